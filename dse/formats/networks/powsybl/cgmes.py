"""What a CGMES model says and pypowsybl's import leaves out."""

import re
from typing import Any

from dse.formats.networks.powsybl.cim import CimModel, CimObject
from dse.formats.networks.powsybl.parts import BASE_MVA, UNKNOWN, Device, Parts, counted
from dse.formats.networks.powsybl.topology import phasor
from dse.grid.equipment import Role

_POWERLESS = (
    *("BusbarSection", "Junction", "SurgeArrester"),
    *("Ground", "GroundDisconnector", "GroundingImpedance", "PetersenCoil"),
)
_FICTITIOUS_SWITCH = "_SW_fict"  # after a terminal's id: how pypowsybl disconnects it


def complete(model: Any, cim: CimModel, parts: Parts) -> None:
    nodes = _terminal_nodes(model, cim, parts)
    _name_nodes(cim, parts, nodes)
    _add_left_out(cim, parts, nodes)
    _take_out_of_service(cim, parts)
    _take_stored_powers(cim, parts)
    for branch in parts.branches:
        changer = cim[branch.changer.id if branch.changer and all(branch.sides) else ""]
        on_second = cim[changer["TransformerEnd"]].number("endNumber") == 2
        branch.shifts_at_end_2 = on_second and changer.type.startswith("PhaseTapChanger")
    for id in cim.terminals:
        for spelling in (cim[id].reference.removeprefix("#"), cim[id]["mRID"]):
            if spelling and spelling != id:
                parts.aliases[spelling] = id
    if not any(terminal["connected"] for terminal in cim.of_type("Terminal")):
        parts.notices.append(
            "The model has no steady-state (SSH) profile, so switches, taps and shunts stand at "
            "their normal positions."
        )


def _terminal_nodes(model: Any, cim: CimModel, parts: Parts) -> dict[str, int]:
    """The node of each of the file's terminals that pypowsybl imported. Also renumbers them."""
    aliases, nodes = model.get_aliases(), {}
    for id, terminal, label in zip(
        aliases.index, aliases["alias"], aliases["alias_type"], strict=True
    ):
        if (
            match := re.fullmatch(r"CGMES\.Terminal(\d|_Boundary)", label)
        ) and terminal in cim.sides:
            side = 2 if match[1] == "_Boundary" else int(match[1])
            if (id, side) in parts.node_of:
                nodes[terminal] = parts.node_of[id, side]
                if cim.sides[terminal][1] != side and cim.sides[terminal][0] == id:
                    parts.file_sides[id, side] = cim.sides[terminal][1]
    numbers = {(id, file_side): side for (id, side), file_side in parts.file_sides.items()}
    for switch in parts.switches:
        terminal = switch.id.removesuffix(_FICTITIOUS_SWITCH)
        if terminal != switch.id and terminal in cim.sides:
            id, side = cim.sides[terminal]
            switch.kind, switch.id, switch.name = "terminal", id, cim[id]["name"]
            switch.side = numbers.get((id, side), side)
            # The file's node is the one on the far side from the equipment.
            own = nodes.get(terminal)
            nodes[terminal] = switch.nodes[switch.nodes[0] == own]
    return dict(sorted(nodes.items()))


def _name_nodes(cim: CimModel, parts: Parts, nodes: dict[str, int]) -> None:
    """Give them the file's topological nodes, with their stored voltages."""
    for node in parts.nodes:
        node.topological_node = node.id if cim[node.id].type == "TopologicalNode" else ""
    for terminal, k in nodes.items():
        node, point = parts.nodes[k], cim[cim[terminal]["ConnectivityNode"]]
        node.topological_node = node.topological_node or cim.topological_node(cim[terminal])
        if node.kind == "node":
            node.id, node.name = point.id, point["name"]
    for node in parts.nodes:
        # pypowsybl makes one level of two that a switch joins, even if two operators own them.
        level = cim[cim[node.id]["ConnectivityNodeContainer"]]
        level = cim[level["VoltageLevel"]] if level.type == "Bay" else level
        if level.type == "VoltageLevel" and node.kind != "boundary":
            node.level = level.id
    stored = {item["TopologicalNode"]: item for item in cim.of_type("SvVoltage")}
    for node in parts.nodes:
        if item := stored.get(node.topological_node):
            node.voltage = phasor(item.number("v"), item.number("angle"), node.kv)
    wanted = {item["AngleRefTopologicalNode"] for item in cim.of_type("TopologicalIsland")} - {""}
    parts.references[:0] = [k for k, n in enumerate(parts.nodes) if n.topological_node in wanted]


def _add_left_out(cim: CimModel, parts: Parts, nodes: dict[str, int]) -> None:
    """Devices of classes that pypowsybl lacks, such as inverters, still put power in."""
    points = {node.id: k for k, node in enumerate(parts.nodes) if node.kind in ("bus", "boundary")}
    for terminal, node in nodes.items():
        points.setdefault(cim[terminal]["ConnectivityNode"], node)
    points.pop("", None)
    known = {id for id, _ in parts.node_of} | {device.id for device in parts.devices}
    known |= {twin[0] for twin in parts.twins}
    lost = []
    for id in sorted(cim.terminals.keys() - known):
        item, own = cim[id], list(cim.terminals[id].values())
        found = [
            points.get(t["ConnectivityNode"], points.get(cim.topological_node(t))) for t in own
        ]
        places = [node for node in found if node is not None]
        if item.type in _POWERLESS or len(own) == 1:
            for node in places[:1]:
                _add_device(parts, item, own[0], node)
        elif len(set(places)) > 1 or (places and len(places) < len(own)):
            lost.append(id)
            for node in places:
                parts.nodes[node].takes_power = True
    if lost:
        parts.notices.append(
            f"pypowsybl did not import {counted('element', lost)} with several terminals. The "
            "power through each counts as an injection at its buses."
        )


def _add_device(parts: Parts, item: CimObject, terminal: CimObject, node: int) -> None:
    role = Role.VOLTAGE_ONLY if item.type in _POWERLESS else Role.INJECTION
    if item.type == "EquivalentInjection" and parts.nodes[node].kind == "boundary":
        return  # a neighbour's: pypowsybl has taken the one of the line's own model
    kind = re.sub("(?<=.)(?=[A-Z])", "_", item.type).lower()
    device = Device(kind, item.id, item["name"], node, role, not terminal.is_false("connected"))
    device.scheduled = complex(item.number("p"), item.number("q")) / BASE_MVA
    parts.devices.append(device)


def _take_out_of_service(cim: CimModel, parts: Parts) -> None:
    """CGMES 3's `inService`. Such a switch conducts nothing, whatever its position."""
    for branch in parts.branches:
        branch.in_service &= not cim[branch.id].is_false("inService")
    for switch in parts.switches:
        switch.closed &= switch.kind == "terminal" or not cim[switch.id].is_false("inService")
    for device in parts.devices:
        device.connected &= not cim[device.id].is_false("inService")


def _take_stored_powers(cim: CimModel, parts: Parts) -> None:
    """pypowsybl gives 0 for a converter's, and has none for a boundary's."""
    stored = {
        cim.sides[flow["Terminal"]]: complex(flow.number("p"), flow.number("q")) / BASE_MVA
        for flow in cim.of_type("SvPowerFlow")
        if flow["Terminal"] in cim.sides
    }
    for device in parts.devices:
        if device.id in cim.terminals:
            device.power = stored.get((device.id, device.side), UNKNOWN)
