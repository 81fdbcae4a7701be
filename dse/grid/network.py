"""The network: buses and π-model branches, in per unit and radians."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dse.arrays import Bools, Complexes, Floats, Ints, Texts
from dse.grid.equipment import Equipment
from dse.grid.tap_changer import TapChanger

# Below this impedance a branch's admittance would swamp its neighbours' in floating point, so it
# is a coupler: its current is a state variable of its own (see `dse.grid.model`).
COUPLER_IMPEDANCE = 1e-5
# The impedance that stands in for a coupler's wherever a finite admittance is needed.
STAND_IN_IMPEDANCE = 1e-4j

# The arrays that every network has.
BUS_COLUMNS = (
    *("bus_ids", "base_kv", "bus_area", "shunt"),
    *("bus_in_service", "is_slack", "slack_angle", "is_passive"),
)
BRANCH_COLUMNS = "from_bus", "to_bus", "impedance", "shunt_from", "shunt_to", "tap", "in_service"


@dataclass(frozen=True, eq=False)
class Dispatch:
    """The case's operating point, by bus. Only simulation and pseudo-measurements read it."""

    load: Complexes
    generation: Complexes
    regulated: Bools  # a generator in service holds |V| here
    voltage: Complexes  # the stored solution, with the set point as |V| where regulated

    @property
    def is_idle(self) -> bool:
        return not (self.load.any() or self.generation.any())


@dataclass(frozen=True, eq=False)
class Network:
    """A grid's topology and parameters. Buses and branches are addressed by position."""

    name: str
    base_mva: float

    bus_ids: Ints  # the user's bus numbers, in the file's order
    base_kv: Floats  # 0 where the case gives none
    bus_area: Ints
    shunt: Complexes  # admittance to ground
    bus_in_service: Bools
    is_slack: Bools
    slack_angle: Floats  # 0 at every other bus
    is_passive: Bools  # no load and no generator

    from_bus: Ints
    to_bus: Ints
    impedance: Complexes
    shunt_from: Complexes  # this end's half of the π, on the series side of the tap
    shunt_to: Complexes
    tap: Complexes  # ratio × exp(j shift), at the from end
    in_service: Bools

    dispatch: Dispatch | None = None
    # The ids of buses inside a device, such as a star point. No power ever enters there.
    internal_buses: tuple[int, ...] = ()
    # Further result columns, such as names or pandapower's element and index.
    bus_labels: Mapping[str, Texts] = field(default_factory=dict)
    branch_labels: Mapping[str, Texts] = field(default_factory=dict)
    # What the reader left out or assumed, as sentences for the summary.
    notices: tuple[str, ...] = ()
    tap_changers: Mapping[int, TapChanger] = field(default_factory=dict)  # by branch position
    equipment: Equipment = field(default_factory=Equipment)

    @property
    def n_buses(self) -> int:
        return len(self.bus_ids)

    @property
    def n_branches(self) -> int:
        return len(self.from_bus)

    @cached_property
    def closed(self) -> Bools:
        """Branches that are in service, between buses that are."""
        return self.in_service & self.can_close

    @cached_property
    def can_close(self) -> Bools:
        """Branches that only their own switch could keep open."""
        return self.bus_in_service[self.from_bus] & self.bus_in_service[self.to_bus]

    @cached_property
    def couplers(self) -> Ints:
        """Closed branches of zero or near-zero impedance."""
        return np.flatnonzero(self.closed & (np.abs(self.impedance) < COUPLER_IMPEDANCE))

    @cached_property
    def is_transformer(self) -> Bools:
        """Branches with a ratio, a shift or a tap changer, or between two voltage levels."""
        found = (self.tap != 1) | (self.base_kv[self.from_bus] != self.base_kv[self.to_bus])
        found[list(self.tap_changers)] = True
        return found

    @cached_property
    def admittance(self) -> Complexes:
        """Each branch's series admittance: 0 if open, the stand-in's for a coupler."""
        impedance = np.where(self.closed, self.impedance, 1.0).astype(complex)
        impedance[self.couplers] = STAND_IN_IMPEDANCE
        return self.closed / impedance

    @cached_property
    def energized(self) -> Bools:
        """Buses with a closed branch. The others are `isolated`."""
        ends = np.concatenate([self.from_bus[self.closed], self.to_bus[self.closed]])
        return np.bincount(ends, minlength=self.n_buses) > 0

    @cached_property
    def island(self) -> Ints:
        """Each bus's connected component."""
        ends = self.from_bus[self.closed], self.to_bus[self.closed]
        graph = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(self.n_buses,) * 2)
        return np.asarray(connected_components(graph, directed=False)[1])

    @cached_property
    def references(self) -> Ints:
        """One bus for each energized island: its lowest-numbered slack, or else lowest bus."""
        order = np.lexsort((self.bus_ids, ~self.is_slack))
        order = order[self.energized[order]]
        return order[np.unique(self.island[order], return_index=True)[1]]

    def part(self, buses: Ints, branches: Ints) -> "Network":
        """The given buses and branches, in the given order, with none of the optional fields."""
        position = np.empty(self.n_buses, dtype=np.int64)  # unfilled, so the cost is the part's
        position[buses] = np.arange(len(buses))
        ends = position[self.from_bus[branches]], position[self.to_bus[branches]]
        return self.with_ends(buses, branches, *ends)

    def with_ends(self, buses: Ints, branches: Ints, from_bus: Ints, to_bus: Ints) -> "Network":
        """`part`, where the branches' new ends are known."""
        columns = {name: getattr(self, name).take(buses) for name in BUS_COLUMNS}
        columns |= {name: getattr(self, name).take(branches) for name in BRANCH_COLUMNS[2:]}
        return Network(self.name, self.base_mva, from_bus=from_bus, to_bus=to_bus, **columns)
