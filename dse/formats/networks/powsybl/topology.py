"""pypowsybl's voltage levels, nodes and switches."""

import cmath
import math
from collections.abc import Iterator
from typing import Any

from dse.formats.networks.powsybl.parts import UNKNOWN, Node, Parts, Switch

Row = dict[str, Any]


def rows(table: Any) -> Iterator[Row]:
    """By id, since pypowsybl's own order can differ from one import to the next."""
    yield from table.sort_index(kind="stable").reset_index().to_dict("records")


def name_of(row: Row) -> str:
    """UCTE-DEF's names arrive as properties."""
    return str(row.get("name") or row.get("elementName") or row.get("geographicalName") or "")


def phasor(kv: Any, degrees: Any, base_kv: float) -> complex:
    """A stored voltage in per unit. Tools store 0 for a dead bus."""
    if not (0 < kv < math.inf and math.isfinite(degrees)):
        return UNKNOWN
    return cmath.rect(kv / base_kv, math.radians(degrees))


class Topology:
    """Adds the nodes and switches to `parts`, and finds the node of each terminal."""

    def __init__(self, model: Any, parts: Parts) -> None:
        self._model, self._parts = model, parts
        self._levels = {row["id"]: row for row in rows(model.get_voltage_levels(True))}
        self._buses = {row["id"]: row for row in rows(model.get_bus_breaker_view_buses(True))}
        self._nodes: dict[tuple[str, int | str], int] = {}
        for id, level in self._levels.items():
            if level["topology_kind"] == "NODE_BREAKER":
                for ends in model.get_node_breaker_topology(id).internal_connections.to_numpy():
                    parts.links.append((self._node(id, ends[0], ""), self._node(id, ends[1], "")))
        for id, bus in self._buses.items():
            if self._levels[level_id := bus["voltage_level_id"]]["topology_kind"] == "BUS_BREAKER":
                node = parts.nodes[self._node(level_id, -1, id)]
                node.kind, node.id, node.name = "bus", id, name_of(bus)
        for row in rows(model.get_switches(True)):
            nodes = [self.place(row, side, str(side), "") for side in (1, 2)]
            kind = row["kind"].lower()
            parts.switches.append(Switch(kind, row["id"], name_of(row), nodes, not row["open"]))

    def place(self, row: Row, side: int, suffix: str, level_suffix: str | None = None) -> int:
        """The node of a terminal, whose columns in `row` end in `suffix`."""
        level = row[f"voltage_level{suffix if level_suffix is None else level_suffix}_id"]
        node = self._node(level, row[f"node{suffix}"], row[f"bus_breaker_bus{suffix}_id"])
        self._parts.node_of[row["id"], side] = node
        return node

    def is_attached(self, row: Row, suffix: str) -> bool:
        """In a node-breaker level it is the switches that say so."""
        level = self._levels[row[f"voltage_level{suffix}_id"]]
        return bool(row[f"connected{suffix}"]) or level["topology_kind"] == "NODE_BREAKER"

    def nodes_of(self, id: str, level: str) -> list[int]:
        """Where equipment stands in a node-breaker level. Slow: for what `place` cannot find."""
        if self._levels[level]["topology_kind"] != "NODE_BREAKER":
            return []
        held = self._model.get_node_breaker_topology(level).nodes["connectable_id"]
        return [self._node(level, number, "") for number in held.index[held == id]]

    def _node(self, level_id: str, number: int, bus_id: str) -> int:
        level, parts = self._levels[level_id], self._parts
        key = level_id, number if level["topology_kind"] == "NODE_BREAKER" else bus_id
        if key not in self._nodes:
            self._nodes[key] = parts.add_node(Node("node", "", "", level_id, level["nominal_v"]))
        if bus := self._buses.get(bus_id):
            node = parts.nodes[self._nodes[key]]
            node.voltage = phasor(bus["v_mag"], bus["v_angle"], node.kv)
            node.topological_node = bus["bus_id"]
            node.takes_power = (
                abs(bus.get("fictitious_p0", 0) + 1j * bus.get("fictitious_q0", 0)) > 0
            )
        return self._nodes[key]
