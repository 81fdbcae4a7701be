"""Merges nodes across the switches that cannot split a bus.

A feeder is a branch end or a device that carries power. A closed switch is reduced away if all
that lies behind it is one feeder or none, or if it is in series with a switch that is kept. An open
one is reduced away if it leads to nothing, or is a disconnector beside a switch that is kept.
Two busbar sections are never merged.
"""

from collections import defaultdict
from typing import NamedTuple

from dse.formats.networks.powsybl.parts import Branch, Device, Parts, Switch
from dse.grid.equipment import Role

# Of switches that do the same job, the highest is kept: the one that an operator would work.
_RANK = {"breaker": 3, "load_break_switch": 2, "disconnector": 1, "terminal": 0}
_FIXED = ("bus", "boundary", "star_point")  # the nodes that count as busbar sections


class Port(NamedTuple):
    """One terminal: a part, and the position of the end among its nodes."""

    part: Branch | Device | Switch
    end: int


class Reduction:
    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._parent = list(range(len(parts.nodes)))
        self._feeders: dict[int, list[Port]] = defaultdict(list)
        self._switches: dict[int, list[Switch]] = defaultdict(list)
        # The power into a reduced switch's terminal is that into another terminal, with a sign.
        self._carried: dict[Port, tuple[Port, int]] = {}
        self._cut_off: set[int] = set()
        self.reduced: set[Switch] = set()
        self.opens: dict[Switch, Branch] = {}  # the branch that an open, reduced switch took out

        for first, second in parts.links:
            self._parent[self.bus(first)] = self.bus(second)
        self._busbars = self._collect()
        self._merge_closed()
        # From here on, nodes that are merged need not have one voltage.
        self._live_bus = [self.bus(node) for node in range(len(parts.nodes))]
        self._merge_empty()
        self._open_whole_branches()
        self._drop_parallel()

    def bus(self, node: int) -> int:
        """The node that stands for all those that this one was merged with."""
        parent = self._parent
        while parent[node] != node:
            parent[node] = parent[parent[node]]
            node = parent[node]
        return node

    def is_cut_off(self, node: int) -> bool:
        """Whether an open switch lies between the node and the bus that it was merged into."""
        return self._live_bus[node] in self._cut_off

    def carried(self, port: Port) -> tuple[Port, int] | None:
        """The kept terminal whose power a reduced switch's terminal carries, and the sign."""
        sign = 1
        while port in self._carried:
            port, factor = self._carried[port]
            sign *= factor
        return None if port.part in self.reduced else (port, sign)

    def _collect(self) -> set[int]:
        parts = self._parts
        busbars = {self.bus(k) for k, node in enumerate(parts.nodes) if node.kind in _FIXED}
        for branch in parts.branches:
            for end, node in enumerate(branch.nodes):
                self._feeders[self.bus(node)].append(Port(branch, end))
        for device in parts.devices:
            if device.role != Role.VOLTAGE_ONLY:
                self._feeders[self.bus(device.node)].append(Port(device, 0))
            elif device.kind == "busbar_section":
                busbars.add(self.bus(device.node))
        for switch in parts.switches:
            first, second = map(self.bus, switch.nodes)
            if first == second:
                self.reduced.add(switch)
            else:
                self._switches[first].append(switch)
                self._switches[second].append(switch)
        return busbars

    def _merge_closed(self) -> None:
        waiting = list(self._switches)[::-1]
        while waiting:
            bus = self.bus(waiting.pop())
            if bus in self._busbars:
                continue
            feeders = self._feeders[bus]
            closed = sorted((s for s in self._switches[bus] if s.closed), key=_preference)
            if len(closed) == 1 and len(feeders) <= 1:
                behind = feeders[0] if feeders else None
            elif len(closed) == 2 and not feeders:
                behind = Port(closed[1], self._end_at(closed[1], bus))
            else:
                continue
            near = self._end_at(closed[0], bus)
            is_loop = len({self._far(switch, bus) for switch in closed}) < len(closed)
            if behind and not is_loop:
                self._carried[Port(closed[0], near)] = behind, -1
                self._carried[Port(closed[0], 1 - near)] = behind, 1
            waiting.append(self._merge(bus, closed[0]))

    def _merge_empty(self) -> None:
        """Of open switches in series, as in a bay that is out of service, one is enough."""
        for bus in list(self._switches):
            if self._is_stub(bus) and not self._feeders[bus] and self._switches[bus]:
                first, *others = sorted(self._switches[bus], key=_preference)
                onward = [s for s in others if self._far(s, bus) != self._far(first, bus)]
                self._merge_across_open(bus, first, onward[-1:])

    def _open_whole_branches(self) -> None:
        """A branch that is open at both ends is one open branch between its own buses."""
        for branch in self._parts.branches:
            ends = [self.bus(node) for node in branch.nodes]
            stubs = [bus for bus in ends if self._is_stub(bus) and len(self._feeders[bus]) == 1]
            # A dangling line that is open at home is not fed from abroad.
            dangles = branch.lumped_shunt == "boundary" and self._is_dangling(ends[1])
            branch.in_service &= len(stubs) + (dangles and ends[1] not in stubs) < 2
            for bus in [] if branch.in_service else stubs:
                if self._switches[bus]:
                    best = max(self._switches[bus], key=_preference)
                    self.opens[best] = branch
                    self._merge_across_open(bus, best, [])

    def _drop_parallel(self) -> None:
        """No reading could tell such a switch's closing from that of the one beside it."""
        joined = set()
        kept = [switch for switch in self._parts.switches if switch not in self.reduced]
        for switch in sorted(kept, key=lambda s: (s.closed, *_preference(s)), reverse=True):
            ends = frozenset(map(self.bus, switch.nodes))
            if ends in joined and not switch.closed and switch.kind == "disconnector":
                self.reduced.add(switch)
            joined.add(ends)

    def _is_stub(self, bus: int) -> bool:
        is_free = self.bus(bus) == bus and bus not in self._busbars
        return is_free and not any(switch.closed for switch in self._switches[bus])

    def _is_dangling(self, bus: int) -> bool:
        return sum(isinstance(port.part, Branch) for port in self._feeders[bus]) == 1

    def _merge_across_open(self, bus: int, across: Switch, kept: list[Switch]) -> None:
        for switch in [s for s in self._switches[bus] if s is not across and s not in kept]:
            self._drop(switch)
        self._cut_off.add(bus)
        self._merge(bus, across)

    def _merge(self, bus: int, across: Switch) -> int:
        """Make `bus` part of the one at the switch's other end, and return that."""
        target = self._far(across, bus)
        for switch in [s for s in self._switches[bus] if self._far(s, bus) == target]:
            self._drop(switch)
        self._parent[bus] = target
        self._feeders[target] += self._feeders.pop(bus, [])
        self._switches[target] += self._switches.pop(bus)
        return target

    def _drop(self, switch: Switch) -> None:
        self.reduced.add(switch)
        for node in switch.nodes:
            self._switches[self.bus(node)].remove(switch)

    def _end_at(self, switch: Switch, bus: int) -> int:
        return int(self.bus(switch.nodes[1]) == bus)

    def _far(self, switch: Switch, bus: int) -> int:
        return self.bus(switch.nodes[1 - self._end_at(switch, bus)])


def _preference(switch: Switch) -> tuple[int, str]:
    return _RANK.get(switch.kind, 1), switch.id
