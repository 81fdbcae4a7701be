"""An area's state: which entries it owns, which it shares, and how they hang together."""

from functools import cached_property

import numpy as np

from dse.arrays import Bools, Complexes, Floats, Ints
from dse.grid.admittance import Admittances, admittances
from dse.grid.model import polar_columns
from dse.partition.area import Area
from dse.protocol.observability import NO_CANDIDATE


class AreaLayout:
    """The state is the area's buses, then an entry for each `inner` branch: the voltage behind its
    impedance. Those are the couplers or, if `elastic`, all. A component is a connected part."""

    def __init__(self, area: Area, elastic: bool = False) -> None:
        self.area, self.network, self.is_elastic = area, area.network, elastic
        network = area.network
        inner = self.inner = np.arange(network.n_branches) if elastic else network.couplers
        self.size = network.n_buses + len(inner)
        self.owned = np.arange(area.n_owned)
        self.bus_of_entry = np.r_[: network.n_buses, network.from_bus[inner]]
        self.behind_impedance = network.to_bus.copy()  # by branch: that voltage's entry
        self.behind_impedance[inner] = np.arange(network.n_buses, self.size)
        self.component = network.island
        self.n_components = int(self.component.max()) + 1

        buses, ties = area.boundary, area.tie_lines
        ties = ties[self.behind_impedance[ties] >= network.n_buses]
        self.shared = np.concatenate([buses, self.behind_impedance[ties]])
        self.shared_columns = polar_columns(self.shared)
        # What every area calls each shared entry: a bus by its key, a branch by its ends'.
        bus_names = np.column_stack([area.key[buses], np.full((len(buses), 2), -1)])
        self.shared_names = np.concatenate([bus_names, area.names_of(ties)])
        self.shared_component = self.component[self.bus_of_entry[self.shared]]

    @cached_property
    def admittances(self) -> Admittances:
        return admittances(self.network, inner=self.inner)

    def series_current(self, state: Complexes) -> Complexes:
        network = self.network
        drop = state[network.from_bus] / network.tap - state[self.behind_impedance]
        return np.asarray(network.admittance * drop)

    def count(self, buses: Ints, weights: Floats | None = None) -> Floats:
        """How many of these buses lie in each component, or the sum of their weights."""
        return np.bincount(self.component[buses], weights, self.n_components).astype(float)

    def candidates(self, eligible: Bools) -> tuple[Ints, Floats]:
        """Each component's best reference among the eligible owned buses, and its claim.

        A claim is (0 for a slack or else 1, the bus number), and the least one wins.
        """
        buses = self._by_claim[eligible[self._by_claim]][::-1]  # the best is assigned last
        best = np.full(self.n_components, -1)
        best[self.component[buses]] = buses
        claim = np.column_stack([~self.network.is_slack[best], self.network.bus_ids[best]])
        return np.maximum(best, 0), np.where(best[:, None] < 0, NO_CANDIDATE, claim)

    @cached_property
    def _by_claim(self) -> Ints:
        network, owned = self.network, self.owned
        return np.lexsort((network.bus_ids[owned], ~network.is_slack[owned]))
