"""Equipment with one terminal: loads, generators, converters, shunts and busbar sections."""

import math
from typing import Any

import numpy as np

from dse.formats.networks.powsybl.parts import BASE_MVA, Device, Parts, counted
from dse.formats.networks.powsybl.topology import Row, Topology, name_of, rows
from dse.grid.equipment import Role

# pypowsybl's table, and the kind and role of what it holds.
_TABLES = (
    ("loads", "load", Role.INJECTION),
    ("generators", "generator", Role.INJECTION),
    ("batteries", "battery", Role.INJECTION),
    ("static_var_compensators", "static_var_compensator", Role.INJECTION),
    ("vsc_converter_stations", "converter", Role.INJECTION),
    ("lcc_converter_stations", "converter", Role.INJECTION),
    ("shunt_compensators", "shunt", Role.SHUNT),
    ("busbar_sections", "busbar_section", Role.VOLTAGE_ONLY),
    ("grounds", "ground", Role.VOLTAGE_ONLY),
)


def add_devices(model: Any, topology: Topology, parts: Parts) -> None:
    drawn, sections, moved = _converter_powers(model), _sections(model), []
    for table, kind, role in _TABLES:
        for row in rows(getattr(model, f"get_{table}")(True)):
            node = topology.place(row, 1, "")
            device = Device(
                kind, row["id"], name_of(row), node, role, topology.is_attached(row, "")
            )
            parts.devices.append(device)
            kv = parts.nodes[node].kv
            if role == Role.INJECTION:
                device.power = complex(row["p"], row["q"]) / BASE_MVA
                device.scheduled = (drawn.get(row["id"], 0) + _scheduled(kind, row)) / BASE_MVA
                device.set_point = _set_point(row, kv)
            elif role == Role.SHUNT:
                siemens = _shunt(row, sections, abs(parts.nodes[node].voltage) * kv)
                device.admittance = siemens * kv**2 / BASE_MVA
                if siemens != complex(row["g"], row["b"]):
                    moved.append(row["id"])
    _add_detailed_converters(model, topology, parts)
    if moved:
        parts.notices.append(
            "The stored solution's number of sections is used, not the scheduled one, for "
            f"{counted('shunt', moved)}."
        )


def _shunt(row: Row, sections: dict[tuple[str, int], complex], stored_kv: float) -> complex:
    """The admittance in siemens, at the solved number of sections if there is one.

    Some tools write 1 there for "on", so the stored power has the last word.
    """
    scheduled, count = complex(row["g"], row["b"]), row["solved_section_count"]
    if not 0 <= count <= row["max_section_count"] or count == row["section_count"]:
        return scheduled
    solved, stored = sections.get((row["id"], int(count)), 0j), -row["q"] / stored_kv**2
    return scheduled if abs(scheduled.imag - stored) < abs(solved.imag - stored) else solved


def _scheduled(kind: str, row: Row) -> complex:
    """The set points as power into the device, in MVA. A missing one is 0."""
    p, q = np.nan_to_num([row.get(f"{part}0", row.get(f"target_{part}", 0)) for part in "pq"])
    power = complex(p, q)
    return power if kind in ("load", "static_var_compensator") else -power


def _set_point(row: Row, kv: float) -> float | None:
    if not (row.get("voltage_regulator_on") or row.get("regulation_mode") == "VOLTAGE"):
        return None
    if not row.get("regulating", True):
        return None
    return row["target_v"] / kv if row["regulated_bus_id"] == row["bus_id"] else math.nan


def _converter_powers(model: Any) -> dict[str, float]:
    """What each end of an HVDC link is set to draw, in MW and without losses."""
    drawn = {}
    for link in rows(model.get_hvdc_lines()):
        sent = link["target_p"] * (1 if "SIDE_1_RECTIFIER" in link["converters_mode"] else -1)
        drawn[link["converter_station1_id"]], drawn[link["converter_station2_id"]] = sent, -sent
    return drawn


def _sections(model: Any) -> dict[tuple[str, int], complex]:
    """Each shunt's admittance in siemens, by its id and the number of sections that are in."""
    table = {
        (row["id"], row["section"]): complex(row["g"], row["b"])
        for row in rows(model.get_non_linear_shunt_compensator_sections())
    }
    shunts = model.get_shunt_compensators(attributes=["solved_section_count"])
    solved = shunts["solved_section_count"].dropna().to_dict()
    for row in rows(model.get_linear_shunt_compensator_sections()):
        count = int(solved.get(row["id"], 0))
        table[row["id"], count] = count * complex(row["g_per_section"], row["b_per_section"])
    return table


def _add_detailed_converters(model: Any, topology: Topology, parts: Parts) -> None:
    """The converters of a detailed DC model, for which pypowsybl's tables give no node."""
    placed = {id for id, _ in parts.node_of}
    terminals = model.get_terminals()
    for id, own in terminals[~terminals.index.isin(placed)].groupby(level=0):
        for k, end in enumerate(own.itertuples()):
            nodes = topology.nodes_of(id, end.voltage_level_id)[k : k + 1]
            if end.connected and not nodes:  # any of the buses that closed switches join here
                nodes = [j for j, n in enumerate(parts.nodes) if n.topological_node == end.bus_id]
            for node in nodes if len(nodes) > 1 else ():
                parts.nodes[node].takes_power = True
            if len(nodes) == 1:
                parts.devices.append(
                    Device("converter", id, "", nodes[0], Role.INJECTION, side=k + 1)
                )
