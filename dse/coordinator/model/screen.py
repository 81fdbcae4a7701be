"""The coordinator's side of the screen for model errors (see `dse.areas.model.screen`)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from dse.areas.model.thresholds import MOST_SHORTLISTED, one_reading_floor
from dse.arrays import Ints, ranges
from dse.coordinator.columns import Columns, by_rows
from dse.coordinator.model.fitting import Fitting
from dse.errors import PeerError
from dse.linalg.columns import LANES
from dse.protocol import model, sweeps
from dse.protocol.by_area import column, dealt, lengths, stacked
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


def screen(fitting: Fitting, symptoms: Sequence[model.Symptoms]) -> list[Candidate]:
    """Best first."""
    neighbours = sparse.csr_array(fitting.newton.solver.neighbours + fitting.grid.ties.neighbours)
    sources = _probe(fitting, symptoms, neighbours)
    on_ties = _measure(fitting, fitting.team.ask(model.SHORTLIST), neighbours)
    listed = candidates(fitting.team.scatter(model.RANK, on_ties), sources)
    least = one_reading_floor(fitting.misfit.rejected, fitting.n_readings)
    listed = [replace(one, floor=max(one.floor, min(least, one.price))) for one in listed]
    return sorted((one for one in listed if one.gain >= one.floor), key=lambda one: -one.surplus)


def candidates(listed: Sequence[model.Hypotheses], sources: Ints) -> list[Candidate]:
    return [
        Candidate(
            area,
            k,
            own.gain[k],
            own.price[k],
            own.floor[k],
            _set(sources[area], own.explains[k]),
            _set(sources[area], own.reaches[k]),
        )
        for area in np.flatnonzero(lengths(listed, "gain")).tolist()
        for own in [listed[area]]
        for k in range(len(own.gain))
    ]


def _set(source: Ints, padded: Ints) -> frozenset[int]:
    """An area's columns as symptoms."""
    return frozenset(source[padded[padded >= 0]].tolist())


def _probe(
    fitting: Fitting, symptoms: Sequence[model.Symptoms], neighbours: sparse.csr_array
) -> Ints:
    """The first round. Returns the symptom that each area takes each column for."""
    team, solver, joint = fitting.team, fitting.newton.solver, stacked(symptoms)
    columns = Columns.of(lengths(symptoms, "residual"), neighbours, joint.is_voltmeter)
    tables = columns.own, columns.seen(joint.residual), columns.seen(joint.is_voltmeter)
    for first in range(0, max(columns.own.shape[1], 1), COLUMNS_AT_ONCE):
        batch = (table[:, first : first + COLUMNS_AT_ONCE] for table in tables)
        responses = solver.solve_columns(team.keep(model.LOAD, by_rows(model.SymptomLoads, *batch)))
        forces = team.keep(model.RESPOND, responses)
        team.scatter(model.TOTAL, team.keep(sweeps.TIE_TOTALS, forces))
    return columns.source


def _measure(
    fitting: Fitting, lists: Sequence[model.Shortlist], neighbours: sparse.csr_array
) -> Sequence[TieStiffness] | TieStiffness:
    """The second round. Returns the S of the listed ties, for the areas that hold them."""
    team, solver, ties = fitting.team, fitting.newton.solver, fitting.grid.ties
    n_loads, n_ties = column(lists, "n_loads"), lengths(lists, "ties")
    holders, places = np.repeat(np.arange(len(lists)), n_ties), column(lists, "ties")
    is_wrong = (n_loads < 0) | (n_loads > N_ENTRIES * MOST_SHORTLISTED)
    is_wrong[holders[(places < 0) | (places >= ties.counts[holders])]] = True
    if is_wrong.any():
        raise PeerError(f"{team.describe(int(is_wrong.argmax()))} described its shortlist wrongly.")
    n_loads = n_loads.astype(int)
    numbered = Columns.of(n_loads + N_ENTRIES * n_ties, neighbours).own
    # A tie's loads take the columns of the side that listed it, and both sides put them there.
    loads, listed = numbered.copy(), list[list[tuple[int, int]]]()
    for area, place, k in zip(holders, places, ranges(0 * n_ties, n_ties), strict=True):
        entry = numbered[area] - n_loads[area] - N_ENTRIES * k
        columns = np.flatnonzero((entry >= 0) & (entry < N_ENTRIES))
        listed.append(ties.sides(int(area), place))
        for side, there in listed[-1]:
            loads[side, columns] = n_loads[side] + N_ENTRIES * there + entry[columns]
    shares: Sequence[TieStiffness] = []
    for first in range(0, loads.shape[1], COLUMNS_AT_ONCE):
        requests = by_rows(model.Loads, loads[:, first : first + COLUMNS_AT_ONCE])
        responses = solver.solve_columns(team.keep(model.LOAD_SHORTLIST, requests))
        if listed:
            shares = team.scatter(model.MEASURE, responses)
        else:
            team.keep(model.MEASURE, responses)
    return _totals(fitting, listed, shares) if listed else _NO_TIES


def _totals(
    fitting: Fitting, listed: list[list[tuple[int, int]]], shares: Sequence[TieStiffness]
) -> Sequence[TieStiffness]:
    """`listed` has the sides of each tie, as `Ties.sides` gives them."""
    row = {side: k for k, side in enumerate(sorted({side for own in listed for side in own}))}
    counts = np.bincount([area for area, _ in row], minlength=len(shares))
    if len(wrong := np.flatnonzero(lengths(shares, "s") != counts)):
        raise PeerError(f"{fitting.team.describe(wrong[0])} measured other ties than those listed.")
    measured = column(shares, "s")
    totals = np.zeros_like(measured)
    for sides in listed:
        rows = [row[side] for side in sides]
        totals[rows] = measured[rows].sum(axis=0)
    return dealt(TieStiffness(totals), counts)
