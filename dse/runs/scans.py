"""A pooled run's scans, from a file or a simulation, and the result of one of them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from time import perf_counter

import numpy as np

from dse.errors import InputError
from dse.formats.meters.rows import measurements_from_readings
from dse.formats.meters.table import ScanReader
from dse.formats.scenario.load import Scenario
from dse.grid.measurements import Measurements
from dse.grid.readings import AT_BUS
from dse.grid.simulate import Scan, SimulatedSeries
from dse.records import Estimate
from dse.results.result import Result, build_result
from dse.runs.session import Session
from dse.runs.supplements import meter_rows, reported_changes


class RecordedScans:
    """The scans of a measurement file, read as they are needed."""

    def __init__(self, reader: ScanReader) -> None:
        self.times, self.scan_of_row = reader.times, reader.scan_of_row
        self._reader = reader
        self._scans: Iterator[Measurements] | None = None

    def load(self, scan: int) -> tuple[Measurements, Scan | None]:
        """After the first call, `scan` must be the next one."""
        self._scans = self._scans or self._reader.scans(scan)
        return next(self._scans), None


class SimulatedScans:
    """Made one at a time, each with the truth to score it against."""

    def __init__(self, series: SimulatedSeries, units: str) -> None:
        self.times = series.times
        self._series, self._units = series, units

    def load(self, scan: int) -> tuple[Measurements, Scan | None]:
        network, truth = self._series.network, self._series[scan]
        if scan == len(self._series) - 1:
            self._series.forget_equations()
        return measurements_from_readings(network, truth.readings, self._units), truth

    def scan_of_row(self) -> None:
        """The rows are in time order."""


def open_scans(scenario: Scenario) -> RecordedScans | SimulatedScans:
    if scenario.simulate is not None:
        return SimulatedScans(scenario.simulated, scenario.units)
    assert scenario.measurements is not None
    table = scenario.measurements, scenario.network, scenario.units
    return RecordedScans(ScanReader(*table, scenario.time_keys, scenario.tags))


def time_of(measurements: Measurements) -> str | None:
    """The label of the one scan that these rows belong to, if they have a time."""
    if measurements.scan is None or not len(measurements):
        return None
    if measurements.scan.min() != measurements.scan.max():
        raise InputError(
            f"These measurements hold {len(np.unique(measurements.scan))} scans, and an estimate "
            "takes one. Give each of `measurements.scans()` to a dse.Estimator in turn."
        )
    return measurements.times[measurements.scan[0]]


def scan_result(
    session: Session,
    measurements: Measurements,
    track: bool,
    time: str | None,
    truth: Scan | None = None,
    on_solved: Callable[[], None] | None = None,
) -> Result:
    """Solve a scan. The first one's `seconds.solve` has the partitioning.

    None has scoring, nor `on_solved`, which is called once the areas have done their part.
    """
    started, session.setup_seconds = perf_counter() - session.setup_seconds, 0.0
    measurements = replace(measurements)  # so that the caller's own does not keep what this caches
    rows = meter_rows(measurements)
    network, readings = session.network, measurements.readings_in(rows)
    counts = np.where(AT_BUS, network.n_buses, network.n_branches)
    if np.any(readings.element >= counts.take(readings.kind)):
        raise InputError(f"These measurements were read for another network than {network.name}.")
    estimate, outcome = session.solve(readings, track, reported_changes(network, measurements))
    solved = perf_counter()
    if on_solved:
        on_solved()
    figures = None if truth is None else _score(session, truth, estimate)
    started += perf_counter() - solved
    labels, settings = session.partition.labels, session.settings
    result = build_result(
        network,
        measurements,
        estimate,
        outcome,
        labels,
        settings,
        figures,
        time,
        rows=rows,
        exact=session.zero_injections,
    )
    session.may_track = not result.summary["diagnosis"]
    result.summary["seconds"] |= dict.fromkeys(("solve", "total"), perf_counter() - started)
    return result


def _score(session: Session, truth: Scan, estimate: Estimate) -> dict[str, float | None]:
    from dse.analysis.scoring import fit_oracle, score

    oracle = fit_oracle(session.network, truth, session.zero_injections)
    return score(session.network, truth, estimate, oracle)
