"""The buses and branches that a reduction leaves, in an order that depends on the ids alone."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from dse.formats.networks.powsybl.parts import UNKNOWN, Branch, Node, Parts, Switch
from dse.formats.networks.powsybl.reduction import Reduction

# A bus is named after the first of these that it holds. From `boundary` on, they are numbered last.
_KINDS = ("bus", "busbar_section", "node", "boundary", "star_point", "open_end")


class Layout:
    def __init__(self, parts: Parts, operators: dict[str, str]) -> None:
        self.parts, self.reduction = parts, Reduction(parts)
        named = self._named_buses()

        def order(bus: int) -> tuple[object, ...]:
            node = named[bus]
            late = max(_KINDS.index(node.kind), 2)
            return (
                late,
                operators.get(node.level, ""),
                _natural(node.level),
                _natural(node.id),
                node.name,
            )

        roots = sorted(named, key=order)
        self.buses = [named[root] for root in roots]
        position = {root: k for k, root in enumerate(roots)}
        self.bus_of = [position.get(self.reduction.bus(k), -1) for k in range(len(parts.nodes))]

        kept = [switch for switch in parts.switches if switch not in self.reduction.reduced]
        self.branches = [
            replace(b, nodes=[self.bus_of[k] for k in b.nodes]) for b in parts.branches
        ]
        self.branches += [self._coupler(switch) for switch in kept]
        self.branch_of: dict[object, int] = {
            part: k for k, part in enumerate([*parts.branches, *kept])
        }
        self._split_loops()

    def _named_buses(self) -> dict[int, Node]:
        """For each bus that holds anything, a node with the best name and voltage of its own."""
        parts, reduction = self.parts, self.reduction
        held: dict[int, list[Node]] = defaultdict(list)
        for k, node in enumerate(parts.nodes):
            if not reduction.is_cut_off(k):
                held[reduction.bus(k)].append(node)
        feeders: dict[int, list[Branch | Switch]] = defaultdict(list)
        for branch in parts.branches:
            for k in branch.nodes:
                feeders[reduction.bus(k)].append(branch)
        tenants: dict[int, list[tuple[str, str]]] = defaultdict(list)
        for device in parts.devices:
            bus = reduction.bus(device.node)
            tenants[bus].append((device.id, device.name))
            if device.kind == "busbar_section":
                node = parts.nodes[device.node]
                held[bus].append(replace(node, kind=device.kind, id=device.id, name=device.name))
        for switch in parts.switches:
            for k in [] if switch in reduction.reduced else switch.nodes:
                feeders[reduction.bus(k)].append(switch)

        named = {}
        for bus, nodes in held.items():
            best = replace(min(nodes, key=lambda n: (_KINDS.index(n.kind), not n.id, n.id)))
            neighbours = tenants[bus] + [(part.id, part.name) for part in feeders[bus]]
            if best.kind == "node" and not neighbours:
                continue
            if not best.id:  # XIIDM's nodes have none
                best.id, best.name = neighbours[0]
            best.takes_power = any(node.takes_power for node in nodes)
            voltages = [node.voltage for node in [best, *nodes] if node.voltage == node.voltage]
            best.voltage = voltages[0] if voltages else UNKNOWN
            topological = (node.topological_node for node in nodes)
            best.topological_node = best.topological_node or max(topological)
            named[bus] = best
        return named

    def _coupler(self, switch: Switch) -> Branch:
        nodes = [self.bus_of[node] for node in switch.nodes]
        coupler = Branch(switch.kind, switch.id, switch.name, nodes, 0j, in_service=switch.closed)
        return replace(coupler, sides=(switch.side, 0)) if switch.side else coupler

    def _split_loops(self) -> None:
        """A branch may leave a bus and return to it, but a Network's needs two buses."""
        for branch in [branch for branch in self.branches if branch.nodes[0] == branch.nodes[1]]:
            bus, branch.nodes[1] = branch.nodes[1], len(self.buses)
            self.buses.append(replace(self.buses[bus], kind="open_end", takes_power=False))
            self.buses[-1].id, self.buses[-1].name = branch.id, branch.name
            link = Branch("terminal", branch.id, branch.name, [bus, branch.nodes[1]], 0j)
            self.branches.append(replace(link, sides=(branch.sides[1], 0)))

    def bus_numbers(self) -> np.ndarray:
        """PSS/E's own, which pypowsybl writes as B101. Otherwise they count from 1."""
        own = [bus.id for bus in self.buses if bus.kind in _KINDS[:3]]
        if not own or not all(re.fullmatch(r"B[1-9]\d{0,8}", id) for id in own):
            return np.arange(1, len(self.buses) + 1)
        numbers = np.array([int(id[1:]) for id in own])
        return np.append(numbers, numbers.max() + 1 + np.arange(len(self.buses) - len(own)))


def _natural(id: str) -> tuple[int, str]:
    """So that VL9 comes before VL10."""
    return len(id), id
