"""What each utility gains: its estimate from its own data alone, beside the federation's.

Alone, a utility still has its tie lines and its own meters on them, with the far ends as unknowns.
This needs the pooled case, so it is a study for a planner, and no part of a federated run.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dse.analysis.scoring import bus_errors, rms
from dse.arrays import Bools, Floats, Ints
from dse.errors import InputError
from dse.formats.csv_writer import Table
from dse.formats.meters.rows import TYPE_NAMES
from dse.formats.scenario.load import Scenario
from dse.grid.readings import AT_BUS, Readings
from dse.grid.simulate import Scan, simulate
from dse.grid.simulation import ModelErrors
from dse.records import BusStatus, Estimate, MeterStatus
from dse.results.tables import status_names
from dse.runs.scans import open_scans
from dse.runs.session import Session

Row = dict[str, str | int | float]
TIE_METER_COLUMNS = (
    "draw",
    "utility",
    "type",
    "branch",
    "is_bad",
    "status_alone",
    "status_together",
)


@dataclass(frozen=True, eq=False)
class Draw:
    label: str  # a seed, or a recorded scan's time
    readings: Readings
    truth: Scan | None


def draws(scenario: Scenario, count: int) -> Iterator[Draw]:
    """A simulation under `count` seeds from its own on, or a file's first `count` scans."""
    if spec := scenario.simulate:
        if spec.model_errors != ModelErrors():
            raise InputError("dse gain compares on one model: remove simulate.model_errors.")
        for seed in range(spec.seed, spec.seed + count):
            scan = simulate(scenario.network, replace(spec, seed=seed))
            yield Draw(str(seed), scan.readings, scan)
        return
    scans = open_scans(scenario)
    for number, time in enumerate(scans.times[:count] or [""]):
        table = scans.load(number)[0]
        yield Draw(time, table.readings.take(table.usable), None)


class GainStudy:
    """`add` each draw. The joint estimate is the pooled one on the same areas."""

    def __init__(self, scenario: Scenario) -> None:
        self._joint = Session(scenario.network, scenario.settings)
        self.partition = self._joint.partition
        settings = replace(
            scenario.settings, areas=1, zero_injection="none", pseudo_measurements=False
        )
        self._alone = [Session(area.network, settings) for area in self.partition.areas]
        self.utilities: list[Row] = []  # for each draw and utility
        self.tie_meters: list[Row] = []  # each that is bad, or that either estimate doubts
        self.notices: list[str] = []  # one for each solve that did not converge

    def add(self, draw: Draw) -> None:
        joint = self._solve(self._joint, draw.readings, f"{draw.label} together")
        shares = self.partition.assign(draw.readings + self._joint.zero_injections)
        for k, (rows, readings) in enumerate(shares):
            name = self.partition.names[k]
            alone = self._solve(self._alone[k], readings, f"{draw.label} {name} alone")
            start: Row = {"draw": draw.label, "utility": name}
            buses = self._compare_buses(k, alone, joint, draw.truth)
            on_tie = np.isin(readings.element, self.partition.areas[k].tie_lines)
            on_tie &= ~AT_BUS[readings.kind]
            verdicts = alone.meter_status[on_tie], joint.meter_status[rows[on_tie]]
            bad = None if draw.truth is None else draw.truth.bad[rows[on_tie]]
            self.utilities.append(start | buses | _count_catches(*verdicts, bad))
            doubted = _doubted(draw.readings.take(rows[on_tie]), *verdicts, bad)
            self.tie_meters += [start | row for row in doubted]

    def _solve(self, session: Session, readings: Readings, which: str) -> Estimate:
        estimate, outcome = session.solve(readings)
        if not outcome.converged:
            self.notices.append(f"Draw {which} did not converge. {' '.join(outcome.notices)}")
        return estimate

    def _compare_buses(self, k: int, alone: Estimate, joint: Estimate, truth: Scan | None) -> Row:
        """Errors are over the own buses that both estimate, each after its own best rotation."""
        area, buses = self.partition.areas[k], self.partition.buses[k]
        own = np.arange(len(buses)) < area.n_owned
        scored = own & np.isfinite(alone.voltage) & np.isfinite(joint.voltage[buses])
        row: Row = {"buses": area.n_owned}
        for way, estimate, at in (("alone", alone, slice(None)), ("together", joint, buses)):
            voltage, status = (
                np.where(scored, estimate.voltage[at], np.nan),
                estimate.bus_status[at],
            )
            errors = bus_errors(area.network, voltage, truth.state[buses]) if truth else np.zeros(0)
            row |= {
                f"error_{way}": _rms(errors),
                f"vm_std_{way}": _rms(estimate.vm_std[at][scored]),
                f"uncertain_{way}": int(np.sum(status[own] == BusStatus.UNCERTAIN)),
                f"unobservable_{way}": int(np.sum(status[own] == BusStatus.UNOBSERVABLE)),
            }
        return row


def _rms(values: Floats) -> float:
    return np.nan if (size := rms(values)) is None else size


def _count_catches(alone: Ints, joint: Ints, bad: Bools | None) -> Row:
    """With a truth to go by, only a meter that really is bad can be caught."""
    guilty = np.ones(len(alone), bool) if bad is None else bad
    by_itself, together = guilty & (alone == MeterStatus.BAD), guilty & (joint == MeterStatus.BAD)
    return {
        "tie_meters": len(alone),
        "bad_tie_meters": np.nan if bad is None else int(bad.sum()),
        "caught_alone": int(by_itself.sum()),
        "caught_together": int(together.sum()),
        "caught_only_together": int(np.sum(together & ~by_itself)),
    }


def _doubted(readings: Readings, alone: Ints, joint: Ints, bad: Bools | None) -> Iterator[Row]:
    doubted = np.isin([alone, joint], (MeterStatus.BAD, MeterStatus.SUSPECT)).any(axis=0)
    names = status_names(MeterStatus, np.stack([alone, joint]))
    for k in np.flatnonzero(doubted if bad is None else doubted | bad):
        yield {
            "type": TYPE_NAMES[readings.kind[k]],
            "branch": int(readings.element[k]) + 1,
            "is_bad": "" if bad is None else str(bad[k]).lower(),
            "status_alone": names[0, k],
            "status_together": names[1, k],
        }


def as_table(rows: list[Row], columns: tuple[str, ...] = ()) -> Table:
    return {name: np.array([row[name] for row in rows]) for name in columns or rows[0]}


def by_utility(rows: list[Row], names: tuple[str, ...]) -> Table:
    """Median errors and standard deviations over the draws, and total counts."""
    table = {name: column.reshape(-1, len(names)) for name, column in as_table(rows).items()}
    summary = {"utility": np.array(names), "buses": table["buses"][0]}
    size = "vm_std" if np.isnan(table["error_alone"]).all() else "error"
    for name in (f"{size}_alone", f"{size}_together"):
        summary[name] = np.ma.median(np.ma.masked_invalid(table[name]), axis=0).filled(np.nan)
    counts = ["bad_tie_meters", "caught_alone", "caught_together", "caught_only_together"]
    if table["unobservable_alone"].any():
        counts = ["unobservable_alone", "unobservable_together", *counts]
    return summary | {name: table[name].sum(axis=0) for name in counts}
