"""Lines, and the halves of lines that end at a boundary node."""

from collections import defaultdict
from typing import Any

from dse.formats.networks.powsybl.cim import CimModel
from dse.formats.networks.powsybl.parts import BASE_MVA, UNKNOWN, Branch, Device, Node, Parts
from dse.formats.networks.powsybl.topology import Row, Topology, name_of, phasor, rows
from dse.grid.equipment import Role


def add_lines(model: Any, topology: Topology, parts: Parts) -> None:
    for row in rows(model.get_lines(True)):
        nodes = [topology.place(row, side, str(side)) for side in (1, 2)]
        shunts = complex(row["g1"], row["b1"]), complex(row["g2"], row["b2"])
        branch = _add_line(parts, row, nodes, *shunts)
        for end in (0, 1):
            if not topology.is_attached(row, str(end + 1)):
                parts.detach(branch, end)


def add_boundary_lines(model: Any, topology: Topology, parts: Parts, cim: CimModel | None) -> None:
    """Each runs to its boundary node. Power enters there only if the neighbour is not modelled."""
    generation = {row["id"]: row for row in rows(model.get_boundary_lines_generation())}
    meeting = defaultdict(list)
    for row in rows(model.get_boundary_lines(True)):
        # Where three lines meet, pypowsybl pairs any two of them, so the file's node comes first.
        node_id = row.get("CGMES.TopologicalNode_Boundary") if cim else None
        node_id = node_id or (row.get("CGMES.ConnectivityNode_Boundary") if cim else None)
        meeting[node_id or row["tie_line_id"] or row["id"]].append(row)
    for id, halves in meeting.items():
        near = [topology.place(row, 1, "") for row in halves]
        first, home = halves[0], parts.nodes[near[0]]
        name = (cim[id]["name"] if cim else "") or first["pairing_key"]
        boundary = parts.add_node(Node("boundary", id, name, home.level, home.kv))
        files = {cim[row["id"]].profile for row in halves} if cim else ()
        is_tie = len(files) > 1 or any(row["paired"] for row in halves)
        if not is_tie:
            stored = phasor(first["boundary_v_mag"], first["boundary_v_angle"], home.kv)
            parts.nodes[boundary].voltage = stored
        for row, node in zip(halves, near, strict=True):
            parts.node_of[row["id"], 2] = boundary
            branch = _add_line(parts, row, [node, boundary], complex(row["g"], row["b"]), 0j)
            branch.lumped_shunt = "boundary"
            if not topology.is_attached(row, ""):
                parts.detach(branch, 0)
            if cim and cim[row.get("CGMES.Terminal_Boundary", "")].is_false("connected"):
                parts.detach(branch, 1)
            _add_equivalent(parts, row, boundary, is_tie, generation.get(row["id"]), cim)
    for row in rows(model.get_tie_lines()):
        for side in (1, 2):
            half = row[f"boundary_line{side}_id"]
            parts.twins.append(
                (row["id"], "" if cim else name_of(row), "tie_line", side, half, 1, 1)
            )


def _add_line(parts: Parts, row: Row, nodes: list[int], near: complex, far: complex) -> Branch:
    """Between two nominal voltages, the change of base is a ratio."""
    near_kv, far_kv = (parts.nodes[node].kv for node in nodes)
    base_ohm = far_kv**2 / BASE_MVA
    impedance, tap = complex(row["r"], row["x"]) / base_ohm, complex(far_kv / near_kv)
    shunts = near * base_ohm, far * base_ohm
    parts.branches.append(Branch("line", row["id"], name_of(row), nodes, impedance, *shunts, tap))
    return parts.branches[-1]


def _add_equivalent(
    parts: Parts, row: Row, node: int, is_tie: bool, generation: Row | None, cim: CimModel | None
) -> None:
    """The injection that stands for the neighbour. On a tie, it is what the line delivers."""
    id = row.get("CGMES.EquivalentInjection", "")
    name, kind = cim[id]["name"] if cim else "", "boundary_injection"
    if is_tie:
        if id:
            parts.twins.append((id, name, kind, 1, row["id"], 2, -1))
        return
    if id and parts.node_of.get((id, 1)) == node:
        return  # parallel lines share one
    parts.node_of[id, 1] = node
    device = Device(kind, id or f"{row['id']} boundary", name, node, Role.INJECTION)
    device.power = UNKNOWN if cim else -complex(row["boundary_p"], row["boundary_q"]) / BASE_MVA
    device.scheduled = complex(row["p0"], row["q0"]) / BASE_MVA
    if generation:
        regulates = generation["voltage_regulator_on"]
        supply = complex(generation["target_p"], 0 if regulates else generation["target_q"])
        device.scheduled -= supply / BASE_MVA
        device.set_point = generation["target_v"] / parts.nodes[node].kv if regulates else None
    parts.devices.append(device)
