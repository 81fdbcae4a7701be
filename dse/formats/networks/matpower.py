"""MATPOWER's case tables as a Network."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dse.arrays import Bools, Complexes, Floats, Ints, Texts
from dse.errors import InputError
from dse.formats import limits
from dse.formats.lookup import is_repeat, is_whole, positions
from dse.formats.networks.matlab import Script
from dse.formats.text import read_text
from dse.grid.network import Dispatch, Network

PQ, PV, REFERENCE, ISOLATED = 1, 2, 3, 4

# The leading columns of each table, by MATPOWER's names. Later columns are not read.
_COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT",
    # Our own: the per-unit admittance at each end of a branch, beyond j BR_B / 2.
    "branch_shunt": "G_FROM B_FROM G_TO B_TO",
    # Our own: buses inside a device, at which no power ever enters.
    "internal_bus": "BUS_I",
}
_THREE_PHASE_TABLES = ("bus3p", "line3p", "buslink")

LineFinder = Callable[[str, int], int | None]


@dataclass(frozen=True)
class _Table:
    """One of a case's tables. Its checks name the row and the line."""

    name: str
    rows: Floats
    source: str
    line: LineFinder

    def raw(self, column: str) -> Floats:
        return self.rows[:, _COLUMNS[self.name].split().index(column)]

    def __getitem__(self, column: str) -> Floats:
        self.refuse(~np.isfinite(self.raw(column)), column, "is not finite. Give a number")
        return self.raw(column).copy()

    def pair(self, real: str, imaginary: str) -> Complexes:
        return self[real] + 1j * self[imaginary]

    def whole(self, column: str) -> Ints:
        self.refuse(~is_whole(self[column]), column, "is not a whole number. Give one")
        return self[column].astype(np.int64)

    def buses(self, column: str, bus_ids: Ints) -> Ints:
        found = positions(bus_ids, self[column])
        self.refuse(found < 0, column, "is not in mpc.bus. Add that bus or mend the number")
        return found

    def refuse(self, wrong: Bools, column: str, cause: str) -> None:
        if wrong.any():
            row = int(np.argmax(wrong))
            line = self.line(self.name, row)
            place = self.source if line is None else f"{self.source}, line {line}"
            value = f"{column} {self.raw(column)[row]:.15g}"
            raise InputError(f"{place}: mpc.{self.name} row {row + 1}: {value} {cause}.")


def read_matpower(path: Path) -> Network:
    script = Script(read_text(path, limits.NETWORK_BYTES), str(path))
    return network_from_tables(script.fields, path.stem, str(path), script.line)


def network_from_tables(
    case: Mapping[str, Any], name: str, source: str, line: LineFinder = lambda table, row: None
) -> Network:
    """`case` maps MATPOWER's field names to 2-D arrays. `source` and `line` place an error."""
    _check_fields(case, source)
    base_mva = _base_mva(case, source)
    tables = (_table(case, table, source, line) for table in _COLUMNS)
    bus, gen, branch, dcline, extra, internal = tables
    bus_ids = _bus_ids(bus)
    from_bus, to_bus = _branch_ends(branch, bus_ids)
    is_slack = bus["BUS_TYPE"] == REFERENCE
    bus.refuse(is_slack & ~np.isfinite(bus.raw("VA")), "VA", "is not finite. Give an angle")
    connected = [gen.buses("GEN_BUS", bus_ids)]
    connected += [dcline.buses(end, bus_ids) for end in ("F_BUS", "T_BUS")]
    is_passive = (bus.pair("PD", "QD") == 0) & ~is_slack
    is_passive[np.concatenate(connected)] = False
    shunt_from, shunt_to = _branch_shunts(branch, extra)
    ratio = np.where(branch["TAP"] == 0, 1.0, branch["TAP"])
    return Network(
        name=name,
        base_mva=base_mva,
        bus_ids=bus_ids,
        base_kv=bus["BASE_KV"],
        bus_area=bus.whole("BUS_AREA"),
        shunt=bus.pair("GS", "BS") / base_mva,
        bus_in_service=bus["BUS_TYPE"] != ISOLATED,
        is_slack=is_slack,
        slack_angle=np.radians(np.where(is_slack, bus.raw("VA"), 0.0)),
        is_passive=is_passive,
        from_bus=from_bus,
        to_bus=to_bus,
        impedance=branch.pair("BR_R", "BR_X"),
        shunt_from=shunt_from,
        shunt_to=shunt_to,
        tap=ratio * np.exp(1j * np.radians(branch["SHIFT"])),
        in_service=branch["BR_STATUS"] == 1,
        dispatch=_dispatch(bus, gen, dcline, connected, base_mva),
        internal_buses=tuple(bus_ids[internal.buses("BUS_I", bus_ids)].tolist()),
        bus_labels=_bus_labels(case, len(bus_ids)),
    )


def _check_fields(case: Mapping[str, Any], source: str) -> None:
    for field in ("bus", "branch", "baseMVA"):
        if field not in case:
            raise InputError(
                f"{source}: this is not a MATPOWER case: it sets no mpc.{field}. "
                "Name a file that sets mpc.baseMVA, mpc.bus and mpc.branch."
            )
    version = case.get("version", "2")
    if np.ravel(version).tolist() not in (["1"], ["2"], [1], [2]):
        raise InputError(
            f"{source}: mpc.version is {version}, and dse reads versions 1 and 2. "
            "Save the case as version 2."
        )
    for field in _THREE_PHASE_TABLES:
        if np.size(case.get(field, ())):
            raise InputError(
                f"{source}: mpc.{field} describes a three-phase network, which dse does not "
                "model. Give its single-phase equivalent."
            )


def _base_mva(case: Mapping[str, Any], source: str) -> float:
    base = case["baseMVA"]
    if not (isinstance(base, np.ndarray) and base.size == 1 and 1e-12 < base.item() < 1e12):
        raise InputError(f"{source}: mpc.baseMVA must be one positive number, such as 100.")
    return float(base.item())


def _table(case: Mapping[str, Any], name: str, source: str, line: LineFinder) -> _Table:
    columns = _COLUMNS[name].split()
    rows = case.get(name, np.zeros((0, 0)))
    if isinstance(rows, np.ndarray) and rows.size == 0:
        rows = np.zeros((0, len(columns)))
    if not isinstance(rows, np.ndarray) or rows.shape[1] < len(columns):
        raise InputError(
            f"{source}: mpc.{name} must be a table of numbers with at least these "
            f"{len(columns)} columns: {', '.join(columns)}."
        )
    return _Table(name, rows, source, line)


def _bus_ids(bus: _Table) -> Ints:
    if len(bus.rows) == 0:
        raise InputError(f"{bus.source}: mpc.bus is empty. Give a row for each bus.")
    bus_ids = bus.whole("BUS_I")
    bus.refuse(bus_ids < 0, "BUS_I", "is negative. Number the buses from 1")
    bus.refuse(is_repeat(bus_ids), "BUS_I", "occurs twice. Give each bus its own number")
    known = np.isin(bus["BUS_TYPE"], (PQ, PV, REFERENCE, ISOLATED))
    bus.refuse(~known, "BUS_TYPE", "is unknown. Use 1 (PQ), 2 (PV), 3 (reference) or 4 (isolated)")
    bus.refuse(bus["BASE_KV"] < 0, "BASE_KV", "is negative. Give the voltage, or 0 if unknown")
    return bus_ids


def _branch_ends(branch: _Table, bus_ids: Ints) -> tuple[Ints, Ints]:
    from_bus, to_bus = branch.buses("F_BUS", bus_ids), branch.buses("T_BUS", bus_ids)
    status = branch["BR_STATUS"]
    branch.refuse(~np.isin(status, (0, 1)), "BR_STATUS", "is unknown. Use 1 (closed) or 0 (open)")
    loop = (from_bus == to_bus) & (status == 1)
    branch.refuse(loop, "T_BUS", "is also its F_BUS. Mend the number or open the branch")
    return from_bus, to_bus


def _branch_shunts(branch: _Table, extra: _Table) -> tuple[Complexes, Complexes]:
    half = 0.5j * branch["BR_B"]
    if len(extra.rows) == 0:
        return half, half
    if len(extra.rows) != len(half):
        raise InputError(f"{extra.source}: mpc.branch_shunt needs one row for each branch.")
    return half + extra.pair("G_FROM", "B_FROM"), half + extra.pair("G_TO", "B_TO")


def _dispatch(
    bus: _Table, gen: _Table, dcline: _Table, connected: list[Ints], base_mva: float
) -> Dispatch:
    """Each end of a DC line is a generator that holds its bus's voltage, as in MATPOWER."""
    running, linked = gen["GEN_STATUS"] > 0, dcline["BR_STATUS"] > 0
    holds = running & np.isin(bus["BUS_TYPE"][connected[0]], (PV, REFERENCE))
    # An estimate never reads the stored solution, so a gap in it must not stop one.
    magnitude, angle = bus.raw("VM"), np.nan_to_num(bus.raw("VA"), posinf=0, neginf=0)
    magnitude = np.where(np.isfinite(magnitude) & (magnitude > 0), magnitude, 1.0)
    generation = np.zeros(len(magnitude), dtype=complex)
    regulated = np.zeros(len(magnitude), dtype=bool)
    for buses, on, power, regulates, set_point in (
        (connected[1], linked, -dcline.pair("PF", "QF").conj(), linked, dcline.raw("VF")),
        (connected[2], linked, dcline.pair("PT", "QT"), linked, dcline.raw("VT")),
        (connected[0], running, gen.pair("PG", "QG"), holds, gen.raw("VG")),
    ):
        np.add.at(generation, buses[on], power[on] / base_mva)
        regulated[buses[regulates]] = True
        given = regulates & np.isfinite(set_point) & (set_point > 0)
        magnitude[buses[given]] = set_point[given]
    voltage = magnitude * np.exp(1j * np.radians(angle))
    return Dispatch(bus.pair("PD", "QD") / base_mva, generation, regulated, voltage)


def _bus_labels(case: Mapping[str, Any], n_buses: int) -> dict[str, Texts]:
    names = case.get("bus_name")
    if not isinstance(names, list) or len(names) != n_buses:
        return {}
    return {"name": np.array([name.strip() for name in names], dtype=object)}
