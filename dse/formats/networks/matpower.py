"""MATPOWER's case tables as a Network."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dse.arrays import Complexes, Ints, Texts
from dse.errors import InputError
from dse.formats import limits
from dse.formats.lookup import is_repeat
from dse.formats.networks.matlab import Script
from dse.formats.networks.matpower_tables import (
    LABEL_FIELDS,
    LineFinder,
    Table,
    read_table,
    unread_table_notices,
)
from dse.formats.text import read_text
from dse.grid.network import Dispatch, Network

PQ, PV, REFERENCE, ISOLATED = 1, 2, 3, 4

_THREE_PHASE_TABLES = ("bus3p", "line3p", "buslink")


def read_matpower(path: Path) -> Network:
    script = Script(read_text(path, limits.NETWORK_BYTES), str(path))
    return network_from_tables(script.fields, path.stem, str(path), script.line)


def network_from_tables(
    case: Mapping[str, Any], name: str, source: str, line: LineFinder = lambda table, row: None
) -> Network:
    """`case` maps MATPOWER's field names to 2-D arrays. `source` and `line` place an error."""
    _check_fields(case, source)
    base_mva = _base_mva(case, source)
    bus, gen, branch, dcline, extra, internal, switch, storage = (
        read_table(case, table, source, line)
        for table in [
            "bus",
            "gen",
            "branch",
            "dcline",
            "branch_shunt",
            "internal_bus",
            "switch",
            "storage",
        ]
    )
    bus_ids = _bus_ids(bus)
    from_bus, to_bus = _branch_ends(branch, bus_ids)
    is_slack = bus["BUS_TYPE"] == REFERENCE
    bus.refuse(is_slack & ~np.isfinite(bus.raw("VA")), "VA", "is not finite. Give an angle")
    connected = [gen.buses("GEN_BUS", bus_ids)]
    connected += [dcline.buses(end, bus_ids) for end in ("F_BUS", "T_BUS")]
    connected.append(storage.buses("STORAGE_BUS", bus_ids))
    is_passive = (bus.pair("PD", "QD") == 0) & ~is_slack
    is_passive[np.concatenate(connected)] = False
    shunt_from, shunt_to = _branch_shunts(branch, extra)
    ratio = np.where(branch["TAP"] == 0, 1.0, branch["TAP"])
    network = Network(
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
        dispatch=_dispatch(bus, gen, dcline, storage, connected, base_mva),
        internal_buses=tuple(bus_ids[internal.buses("BUS_I", bus_ids)].tolist()),
        bus_labels=_labels(case, "bus", len(bus_ids)),
        notices=unread_table_notices(case),
    )
    network = _with_switches(network, switch)
    labels = _labels(case, "branch", network.n_branches)
    return replace(network, branch_labels={**network.branch_labels, **labels})


def _with_switches(network: Network, switch: Table) -> Network:
    """Each switch is a branch of no impedance, numbered after those of mpc.branch."""
    near, far = (switch.buses(end, network.bus_ids) for end in ("F_BUS", "T_BUS"))
    for column in ("STATE", "STATUS"):
        switch.refuse(~np.isin(switch[column], (0, 1)), column, "is unknown. Use 1 or 0")
    closed = (switch["STATE"] == 1) & (switch["STATUS"] == 1)
    switch.refuse(closed & (near == far), "T_BUS", "is also its F_BUS. Mend the number or open it")
    zeros = np.zeros(len(closed))
    return replace(
        network,
        from_bus=np.append(network.from_bus, near),
        to_bus=np.append(network.to_bus, far),
        impedance=np.append(network.impedance, zeros),
        shunt_from=np.append(network.shunt_from, zeros),
        shunt_to=np.append(network.shunt_to, zeros),
        tap=np.append(network.tap, zeros + 1),
        in_service=np.append(network.in_service, closed),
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


def _bus_ids(bus: Table) -> Ints:
    if len(bus.rows) == 0:
        raise InputError(f"{bus.source}: mpc.bus is empty. Give a row for each bus.")
    bus_ids = bus.whole("BUS_I")
    bus.refuse(bus_ids < 0, "BUS_I", "is negative. Number the buses from 1")
    bus.refuse(is_repeat(bus_ids), "BUS_I", "occurs twice. Give each bus its own number")
    known = np.isin(bus["BUS_TYPE"], (PQ, PV, REFERENCE, ISOLATED))
    bus.refuse(~known, "BUS_TYPE", "is unknown. Use 1 (PQ), 2 (PV), 3 (reference) or 4 (isolated)")
    bus.refuse(bus["BASE_KV"] < 0, "BASE_KV", "is negative. Give the voltage, or 0 if unknown")
    return bus_ids


def _branch_ends(branch: Table, bus_ids: Ints) -> tuple[Ints, Ints]:
    from_bus, to_bus = branch.buses("F_BUS", bus_ids), branch.buses("T_BUS", bus_ids)
    status = branch["BR_STATUS"]
    branch.refuse(~np.isin(status, (0, 1)), "BR_STATUS", "is unknown. Use 1 (closed) or 0 (open)")
    loop = (from_bus == to_bus) & (status == 1)
    branch.refuse(loop, "T_BUS", "is also its F_BUS. Mend the number or open the branch")
    return from_bus, to_bus


def _branch_shunts(branch: Table, extra: Table) -> tuple[Complexes, Complexes]:
    half = 0.5j * branch["BR_B"]
    if len(extra.rows) == 0:
        return half, half
    if len(extra.rows) != len(half):
        raise InputError(f"{extra.source}: mpc.branch_shunt needs one row for each branch.")
    return half + extra.pair("G_FROM", "B_FROM"), half + extra.pair("G_TO", "B_TO")


def _dispatch(
    bus: Table, gen: Table, dcline: Table, storage: Table, connected: list[Ints], base_mva: float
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
    load = bus.pair("PD", "QD")
    np.add.at(load, connected[3], storage.pair("PS", "QS") * (storage["STATUS"] > 0))
    return Dispatch(load / base_mva, generation, regulated, voltage)


def _labels(case: Mapping[str, Any], table: str, count: int) -> dict[str, Texts]:
    return {
        column: np.array([cell.strip() for cell in cells], dtype=object)
        for field, (of, column) in LABEL_FIELDS.items()
        if of == table and isinstance(cells := case.get(field), list) and len(cells) == count
    }
