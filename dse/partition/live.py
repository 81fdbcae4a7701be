"""The part of an area that carries power, and where it lies in all that the area holds."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dse.arrays import Ints
from dse.grid.readings import AT_BUS, Readings
from dse.partition.area import Area


@dataclass(frozen=True, eq=False)
class LivePart:
    held: Area  # with its open branches and isolated buses
    area: Area  # without them
    buses: Ints  # each live bus's position in `held`
    branches: Ints

    @classmethod
    def of(cls, held: Area) -> "LivePart":
        network = held.network
        is_live = network.energized.copy()
        for bag in held.bags:
            is_live[bag[bag >= held.n_owned]] = True
        buses, branches = np.flatnonzero(is_live), np.flatnonzero(network.closed)
        if len(buses) == network.n_buses and len(branches) == network.n_branches:
            return cls(held, held, buses, branches)
        position = np.cumsum(is_live) - 1
        area = Area(
            held.name,
            network.part(buses, branches),
            int(is_live[: held.n_owned].sum()),
            held.key[buses],
            tuple(position[bag[is_live[bag]]] for bag in held.bags),
        )
        return cls(held, area, buses, branches)

    @cached_property
    def bus_position(self) -> Ints:
        """By held bus: its position in the live part, or −1."""
        return _inverse(self.buses, self.held.network.n_buses)

    @cached_property
    def branch_position(self) -> Ints:
        return _inverse(self.branches, self.held.network.n_branches)

    def readings(self, held: Readings) -> tuple[Ints, Readings]:
        """The rows on live parts, and those readings as the live part addresses them."""
        if self.area is self.held:
            return np.arange(len(held)), held
        site = held.element + len(self.bus_position) * ~AT_BUS[held.kind]
        element = np.append(self.bus_position, self.branch_position)[site]
        rows = np.flatnonzero(element >= 0)
        return rows, replace(held, element=element).take(rows)

    def same_model(self, other: "LivePart") -> bool:
        mine, theirs = self.held.network, other.held.network
        names = "in_service", "bus_in_service", "tap", "impedance", "shunt"
        return all(np.array_equal(getattr(mine, name), getattr(theirs, name)) for name in names)

    def same_topology(self, other: "LivePart") -> bool:
        mine, theirs = self.area.network.couplers, other.area.network.couplers
        return np.array_equal(self.branches, other.branches) and np.array_equal(mine, theirs)


def _inverse(chosen: Ints, count: int) -> Ints:
    position = np.full(count, -1)
    position[chosen] = np.arange(len(chosen))
    return position
