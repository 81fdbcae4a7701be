"""The result tables, as columns of arrays in the user's units."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from dse.arrays import Ints, Texts
from dse.formats.csv_writer import Table
from dse.records import BusStatus, MeterStatus, Reason, Round
from dse.results.solved import SolvedScan

# Whole numbers, which some tables hold as texts, so that a row can have none.
ID_COLUMNS = ("bus", "branch", "from_bus", "to_bus")

_REASONS = {
    Reason.NONE: "",
    Reason.DISCONNECTED: "no closed branch reaches it",
    Reason.DEAD: "its voltmeters, or those that feed it, read zero",
    Reason.UNMETERED: "the meters do not determine it",
    Reason.ALTERNATIVE: "another choice of bad meters fits about as well, and would move it",
    Reason.UNCHECKED: "it rests on a reading that nothing checks, in a scan with bad data",
    Reason.CONTRADICTED: "the fit contradicts its own meters",
    Reason.WIDE: "its standard deviation is too wide to mean anything",
    Reason.UNREFERENCED: "no meter links its angle to the reference bus",
    Reason.UNREFINED: "the unrefined estimate is far from the least-squares fit",
    Reason.PSEUDO: "it rests on pseudo-measurements",
    Reason.MODEL: "a suspected model error is at it, or would move it",
    Reason.WRONG_TYPE: "a whole type of meter does not fit the network",
}


def bus_table(scan: SolvedScan) -> Table:
    network, estimate = scan.network, scan.estimate
    # Multiplying by this empties the rows that have no estimate.
    known = np.where(estimate.bus_status <= BusStatus.UNCERTAIN, 1.0, np.nan)
    vm = known * np.abs(estimate.voltage)
    columns = {
        "bus": network.bus_ids,
        "area": scan.area,
        "vm": vm,
        # Rounded so that a reference angle of 0 does not read as 7e-17.
        "va_deg": known * np.round(np.angle(estimate.voltage, deg=True), 14),
        "p_mw": known * estimate.injection.real * network.base_mva,
        "q_mvar": known * estimate.injection.imag * network.base_mva,
        "status": status_names(BusStatus, estimate.bus_status),
        "vm_std": known * estimate.vm_std,
        "va_std_deg": known * np.degrees(estimate.va_std),
        "vm_kv": np.where(network.base_kv > 0, vm * network.base_kv, np.nan),
    }
    columns |= _renamed(network.bus_labels, taken=[*columns, "time", "reason"])
    columns["reason"] = np.array([_REASONS[reason] for reason in Reason], object)[
        estimate.bus_reason
    ]
    return {name: column[scan.reported] for name, column in columns.items()}


def branch_table(scan: SolvedScan) -> Table:
    network, estimate = scan.network, scan.estimate
    worse_end = np.maximum(*estimate.bus_status[np.stack([network.from_bus, network.to_bus])])
    columns = {
        "branch": np.arange(1, network.n_branches + 1),
        "from_bus": network.bus_ids[network.from_bus],
        "to_bus": network.bus_ids[network.to_bus],
        "p_from_mw": estimate.flow_from.real * network.base_mva,
        "q_from_mvar": estimate.flow_from.imag * network.base_mva,
        "p_to_mw": estimate.flow_to.real * network.base_mva,
        "q_to_mvar": estimate.flow_to.imag * network.base_mva,
        "status": np.where(network.closed, status_names(BusStatus, worse_end), "open"),
    }
    for name in ("p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar"):
        columns[name][worse_end > BusStatus.UNCERTAIN] = np.nan
        columns[name][~network.closed] = 0.0
    return columns | _renamed(network.branch_labels, taken=[*columns, "time"])


def measurement_table(scan: SolvedScan, with_outlier: bool) -> Table:
    measurements, estimate = scan.measurements, scan.estimate
    unit, (_, estimated, residual) = measurements.unit, scan.as_given
    columns = {
        "estimate": estimated,
        "residual": residual,
        "status": status_names(MeterStatus, scan.meter_status),
        "normalized_residual": np.sign(unit) * scan.by_row(estimate.normalized_residual),
        "reason": scan.reason,
    }
    if with_outlier:
        share = 1 if measurements.sums is None else np.nan_to_num(measurements.sums.share, nan=1)
        columns["outlier"] = share * unit * scan.by_row(estimate.outlier)
    return _renamed(measurements.columns, taken=list(columns)) | columns


def convergence_table(rounds: Sequence[Round]) -> Table:
    return {
        "stage": np.array([entry.stage for entry in rounds], dtype=object),
        "round": np.array([entry.number for entry in rounds], dtype=int),
        "primal_residual": np.array([entry.primal_residual for entry in rounds], dtype=float),
        "dual_residual": np.array([entry.dual_residual for entry in rounds], dtype=float),
        "seconds": np.array([entry.seconds for entry in rounds], dtype=float),
    }


def with_time(table: Table, time: str) -> Table:
    """The table with a scan's label as its first column."""
    rest = {name: column for name, column in table.items() if name != "time"}
    return {"time": np.full(len(next(iter(rest.values()))), time, dtype=object)} | rest


def status_names(statuses: type[IntEnum], codes: Ints) -> Texts:
    return np.array([status.name.lower() for status in statuses], dtype=object).take(codes)


def _renamed(columns: Table, taken: list[str]) -> dict[str, Texts]:
    """The user's columns, with `input_` before any heading that one of ours has."""
    renamed = {}
    for name, column in columns.items():
        heading = name
        while heading.lower() in taken or (heading != name and heading in columns):
            heading = f"input_{heading}"
        renamed[heading] = column
    return renamed
