"""From an owner for each bus to one record for each area, and back again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dse.arrays import Bools, Ints, Texts, ranges, split
from dse.grid.findings import Finding
from dse.grid.network import Network
from dse.grid.readings import Readings
from dse.linalg.ordering import NO_NODES
from dse.partition.area import Area
from dse.partition.assignment import Assignment, Sites, grouped
from dse.partition.bags import Decomposition
from dse.records import Estimate


@dataclass(frozen=True, eq=False)
class Partition:
    """A network's areas, and where each area's buses and branches lie in the whole."""

    network: Network
    names: tuple[str, ...]
    owner: Ints  # by bus; means nothing at an isolated bus, which no area holds
    labels: Texts  # by bus: the area to report it under, isolated or not
    areas: list[Area]
    buses: list[Ints]  # by area: the position in `network` of each bus it holds
    branches: list[Ints]
    decomposition: Decomposition | None = None

    def assign(self, readings: Readings) -> list[tuple[Ints, Readings]]:
        """For each area, its rows of `readings`, and those readings as the area addresses them."""
        assignment = Assignment(self.sites, readings)
        return list(zip(assignment.rows, assignment.shares(readings), strict=True))

    def deal(self, findings: Sequence[Finding]) -> list[list[Finding]]:
        """Findings on branches, for each area that holds the branch, as it addresses them."""
        return [
            [
                replace(one, element=int(np.searchsorted(branches, one.element)))
                for one in findings
                if one.element in branches
            ]
            for branches in self.branches
        ]

    def gather(
        self, estimates: Sequence[Estimate], rows: Sequence[Ints], n_readings: int | None = None
    ) -> Estimate:
        """Join the areas' estimates. Each quantity comes from the area that owns its bus.

        `rows` are those of `assign`. Give `n_readings` if the last readings may be in no area.
        """
        if n_readings is None:
            n_readings = 1 + max(int(own.max(initial=-1)) for own in rows)
        whole = Estimate.blank(self.network, n_readings)
        findings = {}  # both areas have those on a tie
        for k, (area, part) in enumerate(zip(self.areas, estimates, strict=True)):
            whole.fill(part, self.buses[k][: area.n_owned], NO_NODES, rows[k])
            for one in part.findings:
                place = (self.buses if one.at_bus else self.branches)[k][one.element]
                findings[one.parameter, place, one.verdict] = replace(one, element=int(place))
            near, far = area.network.from_bus < area.n_owned, area.network.to_bus < area.n_owned
            whole.flow_from[self.branches[k][near]] = part.flow_from[near]
            whole.flow_to[self.branches[k][far]] = part.flow_to[far]
        return replace(whole, findings=tuple(findings.values()))

    def with_open_parts(self, among: Bools | bool = True) -> "Partition":
        """The same areas, which also hold the open branches and isolated buses that could be live.

        An isolated bus goes to the owner of a bus that it could be switched to.
        """
        network, owner = self.network, self.owner.copy()
        near, far = network.from_bus, network.to_bus
        holdable = np.ones(network.n_branches, bool) & among
        if np.array_equal(holdable, network.closed):
            return self
        placed = network.energized | (len(self.names) == 1)
        while (edge := holdable & (placed[near] != placed[far])).any():
            inner, outer = np.where(
                placed[near[edge]], [near[edge], far[edge]], [far[edge], near[edge]]
            )
            owner[outer], placed[outer] = owner[inner], True
        owner[~placed] = 0
        # Only its owner would know that a bus out of service had been found live.
        holdable &= network.can_close | (owner[near] == owner[far])
        return build_partition(
            network, self.names, owner, self.labels, self.decomposition, holdable
        )

    @cached_property
    def sites(self) -> Sites:
        network, count = self.network, len(self.areas)
        n, m = network.n_buses, network.n_branches
        area, position = np.full((2, n + 2 * m), -1)
        for k, (buses, own) in enumerate(zip(self.buses, self.areas, strict=True)):
            area[buses[: own.n_owned]], position[buses[: own.n_owned]] = k, np.arange(own.n_owned)
        lengths = np.array([len(own) for own in self.branches])
        branches, holder = np.concatenate(self.branches), np.repeat(np.arange(count), lengths)
        local = ranges(0 * lengths, lengths)
        for offset, ends in ((n, network.from_bus), (n + m, network.to_bus)):
            owns = area[ends[branches]] == holder
            area[offset + branches[owns]], position[offset + branches[owns]] = (
                holder[owns],
                local[owns],
            )
        return Sites(n, count, area.astype(np.int16 if count < 2**15 else int), position)


def members(group: Ints, count: int) -> list[Ints]:
    """The positions that hold each of 0 … count − 1, ascending. Those holding −1 are left out."""
    return split(*grouped(group, count))


def build_partition(
    network: Network,
    names: tuple[str, ...],
    owner: Ints,
    labels: Texts,
    decomposition: Decomposition | None = None,
    held: Bools | None = None,
) -> Partition:
    """Give each area its buses and branches, the far ends of its ties, and its bags' buses.

    The branches that are `held` are by default the closed ones.
    """
    count = len(names)
    held = network.closed if held is None else held
    ends = np.append(network.from_bus[held], network.to_bus[held])
    owned = members(np.where(np.bincount(ends, minlength=network.n_buses), owner, -1), count)
    branches = _branches(network, owner, count, held)
    bags = [[]] * count if decomposition is None else decomposition.by_area(owner, count)
    buses = [
        np.concatenate([owned[k], _overlap(network, owner, k, branches[k], bags[k])])
        for k in range(count)
    ]
    shared = np.bincount(np.concatenate(buses), minlength=network.n_buses) > 1
    key = np.where(shared, np.cumsum(shared) - 1, -1)
    areas, local = [], np.empty(network.n_buses, dtype=np.int64)
    for k, name in enumerate(names):
        local[buses[k]] = np.arange(len(buses[k]))
        part = without_foreign_data(network.part(buses[k], branches[k]), len(owned[k]))
        blocks = tuple(local[bag] for bag in bags[k])
        areas.append(Area(name, part, len(owned[k]), key[buses[k]], blocks))
    return Partition(network, names, owner, labels, areas, buses, branches, decomposition)


def _branches(network: Network, owner: Ints, count: int, held: Bools) -> list[Ints]:
    """Each area's branches, ascending. A tie line is in two areas."""
    near, far = owner[network.from_bus], owner[network.to_bus]
    ends = np.stack([near, np.where(far != near, far, -1)], axis=1)
    ends[~held] = -1
    return [own // 2 for own in members(ends.ravel(), count)]


def _overlap(network: Network, owner: Ints, area: int, branches: Ints, bags: list[Ints]) -> Ints:
    ends = np.concatenate([network.from_bus[branches], network.to_bus[branches]])
    far_ends = np.unique(ends[owner[ends] != area])
    if not bags:
        return far_ends
    bagged = np.concatenate(bags)
    return np.concatenate([far_ends, np.setdiff1d(bagged[owner[bagged] != area], far_ends)])


def without_foreign_data(part: Network, n_owned: int) -> Network:
    """Leave an area knowing of a neighbour's bus no more than a utility in a federation would."""
    own = np.arange(part.n_buses) < n_owned
    return replace(
        part,
        shunt=part.shunt * own,
        is_slack=part.is_slack & own,
        slack_angle=part.slack_angle * own,
        is_passive=part.is_passive & own,
    )
