"""The coordinator's side of the screen for model errors (see `dse.areas.model.screen`)."""

from dataclasses import dataclass, replace

import numpy as np

from dse.areas.model.screen import FIRST_SYMPTOM
from dse.areas.model.thresholds import one_reading_floor
from dse.arrays import Ints
from dse.coordinator.columns import Columns
from dse.coordinator.islands import stacked
from dse.coordinator.model.fitting import Fitting
from dse.protocol import model, sweeps

COLUMNS_AT_ONCE = 48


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
    team, ties = fitting.team, fitting.grid.ties
    neighbours, joint = fitting.newton.solver.neighbours, stacked(symptoms)
    columns = Columns.of([len(own.residual) for own in symptoms], neighbours)
    seen = zip(columns.seen(joint.residual), columns.seen(joint.is_voltmeter), strict=True)
    team.scatter(model.ANNOUNCE, [model.Symptoms(*own) for own in seen])
    everyone = np.tile(np.arange(FIRST_SYMPTOM), (len(symptoms), 1))
    _respond(
        fitting, np.hstack([everyone, np.where(columns.own < 0, -1, FIRST_SYMPTOM + columns.own)])
    )

    lists = team.ask(model.SHORTLIST)
    wanted = ties.totals([own.ties for own in lists])
    numbers = np.unique(
        np.concatenate([own[flags > 0] for own, flags in zip(ties.numbers, wanted, strict=True)])
    )
    on_ties = np.full((len(lists), len(numbers), model.N_ENTRIES), -1)
    for loads, own, flags, short in zip(on_ties, ties.numbers, wanted, lists, strict=True):
        places = np.flatnonzero(flags)
        entries = model.N_ENTRIES * places[:, None] + np.arange(model.N_ENTRIES)
        loads[np.searchsorted(numbers, own[places])] = short.n_loads + entries
    interior = Columns.of([own.n_loads for own in lists], neighbours).own
    _respond(fitting, np.hstack([interior, on_ties.reshape(len(lists), -1)]))

    listed = candidates(team.ask(model.RANK), columns.source)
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


def _respond(fitting: Fitting, loads: Ints) -> None:
    """One distributed solve for each column of `loads`."""
    team, solver = fitting.team, fitting.newton.solver
    for start in range(0, loads.shape[1], COLUMNS_AT_ONCE):
        requests = [model.Loads(own[start : start + COLUMNS_AT_ONCE]) for own in loads]
        responses = solver.solve_columns(team.keep(model.LOAD, requests))
        forces = team.keep(model.RESPOND, responses)
        team.scatter(model.TOTAL, team.keep(sweeps.TIE_TOTALS, forces))
