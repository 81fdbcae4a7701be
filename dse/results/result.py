"""`Result`: what a scan's estimate means to its user."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np

from dse.arrays import Ints, Texts
from dse.errors import InputError
from dse.formats.arguments import require
from dse.formats.csv_writer import Table
from dse.grid.measurements import Measurements
from dse.grid.network import Network
from dse.grid.readings import Readings, zero_injections
from dse.records import BusStatus, Estimate, Outcome, Reason, Round
from dse.results import tables
from dse.results.amended import amended_scan
from dse.results.diagnosis import diagnose
from dse.results.model_errors import model_entries, model_error_table
from dse.results.rejections import is_strained
from dse.results.remarks import meter_remarks, reference_remarks
from dse.results.solved import SolvedScan
from dse.results.suggestions import suggested_meters
from dse.results.summary import Status, Summary, build_summary, scan_findings
from dse.results.verdict import summary_text
from dse.settings import CONIC_METHODS, Settings

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """One scan's estimate. `print(result)` gives the verdict.

    Its public members are `status`, `summary`, `buses`, `branches`, `measurements`, `convergence`,
    `model_errors` and `save`. The tables have the columns of the CSV files, and are built on
    first use.
    """

    summary: Summary
    scan: SolvedScan
    rounds: tuple[Round, ...]
    with_outlier: bool

    @property
    def status(self) -> Status:
        """`converged`; `not_converged`; or `incomplete`, if buses could not be estimated."""
        return cast(Status, self.summary["status"])

    @cached_property
    def buses(self) -> "DataFrame":
        return _frame(self.table("buses"))

    @cached_property
    def branches(self) -> "DataFrame":
        return _frame(self.table("branches"))

    @cached_property
    def measurements(self) -> "DataFrame":
        return _frame(self.table("measurements"))

    @cached_property
    def convergence(self) -> "DataFrame":
        return _frame(self.table("convergence"))

    @cached_property
    def model_errors(self) -> "DataFrame":
        return _frame(self.table("model_errors"))

    def save(
        self, directory: str | PathLike[str], format: Literal["csv", "parquet"] = "csv"
    ) -> None:
        """Write the tables, summary.json and report.html, replacing earlier results as a set."""
        from dse.results.files import TABLE_FORMATS, write_result

        require(directory, str | PathLike, "directory", "a path")
        if not isinstance(format, str) or format not in TABLE_FORMATS:
            raise InputError(f"format is {format!r}, but it must be `csv` or `parquet`.")
        write_result(self, Path(directory), table_format=format)

    def table(self, name: str) -> Table:
        match name:
            case "buses":
                table = tables.bus_table(self.scan)
            case "branches":
                table = tables.branch_table(self.scan)
            case "measurements":
                table = tables.measurement_table(self.scan, self.with_outlier)
            case "model_errors":
                table = model_error_table(self.scan)
            case _:
                table = tables.convergence_table(self.rounds)
        return tables.with_time(table, self.summary["time"]) if "time" in self.summary else table

    def __str__(self) -> str:
        return summary_text(self.summary)

    def __repr__(self) -> str:
        return f"<Result {self.status}: {self.summary['buses']['total']} buses>"


def build_result(
    network: Network,
    measurements: Measurements,
    estimate: Estimate,
    outcome: Outcome,
    area_names_by_bus: Texts,
    settings: Settings,
    figures: Mapping[str, Any] | None = None,
    time: str | None = None,
    own_buses: Ints | None = None,
    diagnosed_elsewhere: Sequence[str] = (),
    rows: Ints | None = None,
    exact: Readings | None = None,
) -> Result:
    """`estimate` covers these `rows` of `measurements`, by default the usable ones, and was made
    with the zero injections `exact`.

    `figures` are further summary entries by dotted key, such as "ranks", "seconds.solve" or a
    simulation's score. `time` labels a scan of a series. A utility passes `own_buses`, to leave
    out its neighbours', and any diagnosis of theirs, which puts its own estimate in doubt too.
    """
    reported = np.arange(network.n_buses) if own_buses is None else own_buses
    rows = measurements.usable if rows is None else rows
    network, measurements, estimate, dormant = amended_scan(network, measurements, rows, estimate)
    scan = SolvedScan(network, measurements, estimate, area_names_by_bus, reported)
    least_squares = settings.method == "wls" or (settings.loss == "wls" and not settings.refine)
    exact = zero_injections(reported[:0]) if exact is None else exact
    # A tracked scan descends from a cold one that passed. A utility cannot force a cold start.
    is_new = outcome.figures.get("start") != "tracked" or own_buses is not None
    strained = is_new and is_strained(scan, outcome.figures)
    if diagnosis := diagnose(scan, exact, not least_squares, strained) or list(diagnosed_elsewhere):
        # The wrong type may have outvoted the right ones, so no bus can be vouched for.
        doubted = np.maximum(estimate.bus_status, BusStatus.UNCERTAIN)
        reason = np.where(estimate.bus_reason, estimate.bus_reason, Reason.WRONG_TYPE)
        scan = replace(scan, estimate=replace(estimate, bus_status=doubted, bus_reason=reason))
    findings: dict[str, Any] = {
        **({} if time is None else {"time": time}),
        "areas": len(set(area_names_by_bus[network.energized].tolist())),
        "diagnosis": diagnosis,
        **scan_findings(scan),
        **model_entries(scan),
    }
    # A utility's part of the grid is not enough to tell what the whole lacks.
    if own_buses is None and len(findings["unobservable_buses"]):
        findings["suggested_meters"] = suggested_meters(scan.names, scan.readings + exact)
    scale = float(outcome.figures.get("sigma_scale", 1.0))
    notices = [*network.notices, *measurements.notices, *outcome.notices, *dormant]
    notices += reference_remarks(scan) if own_buses is None else ()
    notices += () if diagnosis or least_squares else meter_remarks(scan, scale)
    outcome = replace(outcome, notices=notices, figures={**outcome.figures, **(figures or {})})
    summary = build_summary(outcome, settings, findings)
    # By settings, not by content, so that every scan of a series has the same columns.
    with_outlier = settings.method in CONIC_METHODS and settings.loss == "huber"
    return Result(summary, scan, tuple(outcome.rounds), with_outlier)


def _frame(table: Table) -> "DataFrame":
    import pandas as pd

    frame = pd.DataFrame(dict(table))
    # The input's columns are kept as text, to be echoed; in a DataFrame these should be numbers.
    for name in frame.columns.intersection(tables.ID_COLUMNS):
        if not pd.api.types.is_numeric_dtype(frame[name]):
            numbers = pd.to_numeric(frame[name], errors="coerce")
            frame[name] = numbers.where(numbers % 1 == 0).astype("Int64")
    for name in frame.columns.intersection(["value", "sigma"]):
        frame[name] = pd.to_numeric(frame[name], errors="coerce")
    return frame
