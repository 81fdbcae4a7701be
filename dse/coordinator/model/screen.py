"""The coordinator's side of the screen for model errors (see `dse.areas.model.screen`)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from dse.areas.model.thresholds import MOST_SHORTLISTED, one_reading_floor
from dse.arrays import Ints
from dse.coordinator.columns import Columns
from dse.coordinator.islands import stacked
from dse.coordinator.model.fitting import Fitting
from dse.errors import PeerError
from dse.linalg.columns import LANES
from dse.protocol import model, sweeps
from dse.protocol.model import N_ENTRIES, TieStiffness

# More would save calls, but each column holds the whole boundary, and five forces on each tie.
COLUMNS_AT_ONCE = 4 * LANES
_NO_TIES = TieStiffness(np.zeros((0, N_ENTRIES, N_ENTRIES)))


@dataclass(frozen=True)
class Candidate:
    """A hypothesis, of which the coordinator knows neither the place nor the value."""

    area: int
    index: int
    gain: float  # as predicted
    price: float
    floor: float
    explains: frozenset[int]
    reaches: frozenset[int]

    @property
    def surplus(self) -> float:
        return self.gain - self.price


def screen(fitting: Fitting, symptoms: list[model.Symptoms]) -> list[Candidate]:
    """Best first."""
    neighbours = sparse.csr_array(fitting.newton.solver.neighbours + fitting.grid.ties.neighbours)
    sources = _probe(fitting, symptoms, neighbours)
    on_ties = _measure(fitting, fitting.team.ask(model.SHORTLIST), neighbours)
    listed = candidates(fitting.team.scatter(model.RANK, on_ties), sources)
    least = one_reading_floor(fitting.misfit.rejected, fitting.n_readings)
    listed = [replace(one, floor=max(one.floor, min(least, one.price))) for one in listed]
    return sorted((one for one in listed if one.gain >= one.floor), key=lambda one: -one.surplus)


def candidates(listed: list[model.Hypotheses], sources: Ints) -> list[Candidate]:
    return [
        Candidate(
            area,
            k,
            own.gain[k],
            own.price[k],
            own.floor[k],
            _set(source, own.explains[k]),
            _set(source, own.reaches[k]),
        )
        for area, (own, source) in enumerate(zip(listed, sources, strict=True))
        for k in range(len(own.gain))
    ]


def _set(source: Ints, padded: Ints) -> frozenset[int]:
    """An area's columns as symptoms."""
    return frozenset(source[padded[padded >= 0]].tolist())


def _probe(fitting: Fitting, symptoms: list[model.Symptoms], neighbours: sparse.csr_array) -> Ints:
    """The first round. Returns the symptom that each area takes each column for."""
    team, solver, joint = fitting.team, fitting.newton.solver, stacked(symptoms)
    columns = Columns.of([len(own.residual) for own in symptoms], neighbours, joint.is_voltmeter)
    tables = columns.own, columns.seen(joint.residual), columns.seen(joint.is_voltmeter)
    for first in range(0, max(columns.own.shape[1], 1), COLUMNS_AT_ONCE):
        batch = (table[:, first : first + COLUMNS_AT_ONCE] for table in tables)
        responses = solver.solve_columns(
            team.keep(model.LOAD, list(map(model.SymptomLoads, *batch)))
        )
        forces = team.keep(model.RESPOND, responses)
        team.scatter(model.TOTAL, team.keep(sweeps.TIE_TOTALS, forces))
    return columns.source


def _measure(
    fitting: Fitting, lists: list[model.Shortlist], neighbours: sparse.csr_array
) -> list[TieStiffness] | TieStiffness:
    """The second round. Returns the S of the listed ties, for the areas that hold them."""
    team, solver, ties = fitting.team, fitting.newton.solver, fitting.grid.ties
    for area, short in enumerate(lists):
        holds = all(0 <= place < len(ties.numbers[area]) for place in short.ties.tolist())
        if not (holds and 0 <= short.n_loads <= N_ENTRIES * MOST_SHORTLISTED):
            raise PeerError(f"{team.describe(area)} described its shortlist wrongly.")
    counts = [short.n_loads + N_ENTRIES * len(short.ties) for short in lists]
    numbered = Columns.of(counts, neighbours).own
    # A tie's loads take the columns of the side that listed it, and both sides put them there.
    loads, listed = numbered.copy(), list[list[tuple[int, int]]]()
    for area, short in enumerate(lists):
        for k, place in enumerate(short.ties.tolist()):
            entry = numbered[area] - short.n_loads - N_ENTRIES * k
            columns = np.flatnonzero((entry >= 0) & (entry < N_ENTRIES))
            listed.append(ties.sides(area, place))
            for side, there in listed[-1]:
                loads[side, columns] = lists[side].n_loads + N_ENTRIES * there + entry[columns]
    shares: list[TieStiffness] = []
    for first in range(0, loads.shape[1], COLUMNS_AT_ONCE):
        requests = list(map(model.Loads, loads[:, first : first + COLUMNS_AT_ONCE]))
        responses = solver.solve_columns(team.keep(model.LOAD_SHORTLIST, requests))
        if listed:
            shares = team.scatter(model.MEASURE, responses)
        else:
            team.keep(model.MEASURE, responses)
    return _totals(fitting, listed, shares) if listed else _NO_TIES


def _totals(
    fitting: Fitting, listed: list[list[tuple[int, int]]], shares: list[TieStiffness]
) -> list[TieStiffness]:
    """`listed` has the sides of each tie, as `Ties.sides` gives them."""
    places: dict[int, list[int]] = {}
    for area, place in sorted({side for sides in listed for side in sides}):
        places.setdefault(area, []).append(place)
    totals = [_NO_TIES] * len(shares)
    for area, own in places.items():
        if len(shares[area].s) != len(own):
            raise PeerError(f"{fitting.team.describe(area)} measured other ties than those listed.")
        totals[area] = TieStiffness(np.zeros_like(shares[area].s))
    for sides in listed:
        total = sum(shares[area].s[places[area].index(place)] for area, place in sides)
        for area, place in sides:
            totals[area].s[places[area].index(place)] = total
    return totals
