"""All of a partition's areas, side by side in one set of arrays."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dse.arrays import Bools, Ints, ranges, split
from dse.grid.network import BRANCH_COLUMNS, BUS_COLUMNS, Network
from dse.partition.area import Area
from dse.partition.assignment import grouped
from dse.partition.bags import Decomposition

_NONE = np.zeros(0, int)


@dataclass(frozen=True, eq=False)
class Areas:
    """Each array holds one area's part after another's, as `Area` describes it."""

    names: tuple[str, ...]
    network: Network  # a branch's ends are positions in its own area
    key: Ints
    # Where each bus and branch lies in the whole network.
    bus: Ints
    branch: Ints
    bag_sizes: Ints
    bag_buses: Ints
    # By area.
    n_buses: Ints
    n_owned: Ints
    n_branches: Ints
    n_bags: Ints

    @classmethod
    def of(
        cls,
        whole: Network,
        names: tuple[str, ...],
        owner: Ints,
        held: Bools,
        decomposition: Decomposition | None,
    ) -> "Areas":
        """Give each area its buses and `held` branches, the far ends of its ties, and its bags."""
        count, n = len(names), whole.n_buses
        near, far = owner[whole.from_bus], owner[whole.to_bus]
        sides = np.stack([np.where(held, near, -1), np.where(held & (far != near), far, -1)], 1)
        order, n_branches = grouped(sides.ravel(), count)
        branch, holder = order >> 1, np.repeat(np.arange(count), n_branches)
        ends = whole.from_bus[branch], whole.to_bus[branch]
        is_held = np.zeros(n, bool)
        is_held[ends[0]] = is_held[ends[1]] = True
        owned, n_owned = grouped(np.where(is_held, owner, -1), count)
        none = _NONE, _NONE, np.zeros(count, int)
        bagged, bag_sizes, n_bags = decomposition.by_area(owner, count) if decomposition else none
        bag_holder = np.repeat(np.repeat(np.arange(count), n_bags), bag_sizes)

        def foreign(buses: Ints, holders: Ints) -> Ints:
            """An area's copy of another's bus goes by area × n + bus."""
            at = np.flatnonzero(owner[buses] != holders)
            return np.asarray(holders[at] * n + buses[at])

        far_ends = np.union1d(foreign(ends[0], holder), foreign(ends[1], holder))
        copies = np.append(far_ends, np.setdiff1d(foreign(bagged, bag_holder), far_ends))
        order, n_copies = grouped(copies // n, count)
        copies, n_buses = copies[order], n_owned + n_copies
        first, position = np.cumsum(n_buses) - n_buses, np.empty(n, int)
        position[owned], places = ranges(0 * first, n_owned), ranges(n_owned, n_copies)
        bus, is_own = np.empty(n_buses.sum(), int), np.ones(n_buses.sum(), bool)
        is_own[ranges(first + n_owned, n_copies)] = False
        bus[is_own], bus[~is_own] = owned, copies % n
        by_code = np.argsort(copies)

        def local(buses: Ints, holders: Ints) -> Ints:
            found, at = position[buses], np.flatnonzero(owner[buses] != holders)
            found[at] = places[by_code[copies[by_code].searchsorted(holders[at] * n + buses[at])]]
            return np.asarray(found)

        part = whole.with_ends(bus, branch, local(ends[0], holder), local(ends[1], holder))
        is_shared = np.bincount(bus, minlength=n) > 1
        key = np.where(is_shared, np.cumsum(is_shared) - 1, -1)[bus]
        return cls(
            *(names, without_foreign_data(part, is_own), key, bus, branch),
            *(bag_sizes, local(bagged, bag_holder), n_buses, n_owned, n_branches, n_bags),
        )

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, area: int) -> Area:
        return self._each[area]

    def __iter__(self) -> Iterator[Area]:
        return iter(self._each)

    @cached_property
    def first_bus(self) -> Ints:
        return np.cumsum(self.n_buses) - self.n_buses

    @cached_property
    def first_branch(self) -> Ints:
        return np.cumsum(self.n_branches) - self.n_branches

    @cached_property
    def owned(self) -> Ints:
        """The places of the buses that are their area's own."""
        return ranges(self.first_bus, self.n_owned)

    @cached_property
    def owns_end(self) -> tuple[Bools, Bools]:
        """By branch: whether its from bus is its area's own, and whether its to bus is."""
        n_owned = np.repeat(self.n_owned, self.n_branches)
        return self.network.from_bus < n_owned, self.network.to_bus < n_owned

    def boundary_keys(self) -> list[Ints]:
        """For each area, the keys of both ends of its ties."""
        ties = np.flatnonzero(self.owns_end[0] != self.owns_end[1])
        first = self.first_bus[self.first_branch.searchsorted(ties, "right") - 1]
        is_end = np.zeros(len(self.key), bool)
        is_end[first + self.network.from_bus[ties]] = True
        is_end[first + self.network.to_bus[ties]] = True
        ends = np.flatnonzero(is_end)
        return split(self.key[ends], np.diff(ends.searchsorted(self.first_bus), append=len(ends)))

    def total_by_bags(self, by_bag: Ints) -> Ints:
        """By area."""
        area = np.repeat(np.arange(len(self)), self.n_bags)
        return np.bincount(area, by_bag, len(self)).astype(int)

    @cached_property
    def _each(self) -> list[Area]:
        pieces: dict[str, Any] = {
            name: split(getattr(self.network, name), counts)
            for names, counts in ((BUS_COLUMNS, self.n_buses), (BRANCH_COLUMNS, self.n_branches))
            for name in names
        }
        bags, keys = iter(split(self.bag_buses, self.bag_sizes)), split(self.key, self.n_buses)
        return [
            Area(
                name,
                replace(self.network, **{column: own[k] for column, own in pieces.items()}),
                int(self.n_owned[k]),
                keys[k],
                tuple(next(bags) for _ in range(self.n_bags[k])),
            )
            for k, name in enumerate(self.names)
        ]


def without_foreign_data(part: Network, is_own: Bools) -> Network:
    """Leave an area knowing of a neighbour's bus no more than a utility in a federation would."""
    return replace(
        part,
        shunt=part.shunt * is_own,
        is_slack=part.is_slack & is_own,
        slack_angle=part.slack_angle * is_own,
        is_passive=part.is_passive & is_own,
    )
