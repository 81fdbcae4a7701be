"""From an owner for each bus to one record for each area, and back again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dse.arrays import Bools, Ints, Texts, ranges, split
from dse.grid.findings import Finding
from dse.grid.network import Network
from dse.grid.readings import Kind, Readings
from dse.linalg.ordering import NO_NODES
from dse.partition.areas import Areas
from dse.partition.assignment import Assignment, Sites
from dse.partition.bags import Decomposition
from dse.records import BY_BRANCH, BY_BUS, Estimate


@dataclass(frozen=True, eq=False)
class Partition:
    """A network's areas, and where each area's buses and branches lie in the whole."""

    network: Network
    names: tuple[str, ...]
    owner: Ints  # by bus; means nothing at an isolated bus, which no area holds
    labels: Texts  # by bus: the area to report it under, isolated or not
    decomposition: Decomposition | None = None
    held: Bools | None = None  # the branches that areas hold, if not the closed ones

    @cached_property
    def areas(self) -> Areas:
        held = self.network.closed if self.held is None else self.held
        return Areas.of(self.network, self.names, self.owner, held, self.decomposition)

    @cached_property
    def buses(self) -> list[Ints]:
        """By area: the position in `network` of each bus that it holds."""
        return split(self.areas.bus, self.areas.n_buses)

    @cached_property
    def branches(self) -> list[Ints]:
        return split(self.areas.branch, self.areas.n_branches)

    def assign(self, readings: Readings) -> list[tuple[Ints, Readings]]:
        """For each area, its rows of `readings`, and those readings as the area addresses them."""
        assignment = Assignment(self.sites, readings)
        shares, counts = assignment.shares(readings), assignment.counts
        shares = replace(shares, element=shares.element.astype(int))
        places = split(np.arange(len(shares)), counts)
        return [(assignment.rows[own], shares.take(own)) for own in places]

    def deal(self, findings: Sequence[Finding]) -> list[list[Finding]]:
        """Findings on branches, for each area that holds the branch, as it addresses them."""
        areas, dealt = self.areas, list[list[Finding]]([] for _ in self.names)
        for one in findings:
            for place in np.flatnonzero(areas.branch == one.element):
                area = areas.first_branch.searchsorted(place, "right") - 1
                dealt[area].append(replace(one, element=int(place - areas.first_branch[area])))
        return dealt

    def gather(self, parts: Estimate, rows: Ints, n_readings: int) -> Estimate:
        """The whole from the areas' estimates, which `parts` holds side by side as `areas` does.

        Each quantity comes from the area that owns its bus. `rows` are those of its first readings.
        """
        areas, whole = self.areas, Estimate.blank(self.network, n_readings)
        buses = areas.bus[areas.owned]
        for name in BY_BUS:
            getattr(whole, name)[buses] = getattr(parts, name).take(areas.owned)
        for name, owns in zip(BY_BRANCH, areas.owns_end, strict=True):
            getattr(whole, name)[areas.branch[owns]] = getattr(parts, name)[owns]
        whole.fill(parts, NO_NODES, NO_NODES, rows)
        findings = {}  # both areas have those on a tie
        for one in parts.findings:
            place = (areas.bus if one.at_bus else areas.branch)[one.element]
            findings[one.parameter, place, one.verdict] = replace(one, element=int(place))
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
        return replace(self, owner=owner, held=holdable)

    @cached_property
    def sites(self) -> Sites:
        network, areas, number = self.network, self.areas, np.arange(len(self.names))
        sites = Sites(network.n_buses, network.n_branches, len(number))
        position = ranges(0 * number, areas.n_owned)
        sites.place(Kind.VM, areas.bus[areas.owned], np.repeat(number, areas.n_owned), position)
        holder, position = np.repeat(number, areas.n_branches), ranges(0 * number, areas.n_branches)
        for kind, owns in zip((Kind.P_FROM, Kind.P_TO), areas.owns_end, strict=True):
            sites.place(kind, areas.branch[owns], holder[owns], position[owns])
        return sites
