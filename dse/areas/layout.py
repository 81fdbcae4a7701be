"""An area's state: which entries it owns, which it shares, and how they hang together."""

from functools import cached_property

import numpy as np

from dse.arrays import Bools, Floats, Ints
from dse.grid.admittance import Admittances, admittances
from dse.grid.model import polar_columns
from dse.partition.area import Area
from dse.protocol.observability import NO_CANDIDATE


class AreaLayout:
    """The state is the area's buses, then its couplers. A component is a connected part."""

    def __init__(self, area: Area) -> None:
        self.area, self.network = area, area.network
        network, couplers = area.network, area.network.couplers
        self.size = network.n_buses + len(couplers)
        self.owned = np.arange(area.n_owned)
        self.bus_of_entry = np.r_[: network.n_buses, network.from_bus[couplers]]
        self.component = network.island
        self.n_components = int(self.component.max()) + 1

        buses, on_tie = area.boundary, np.flatnonzero(np.isin(couplers, area.tie_lines))
        self.shared = np.concatenate([buses, network.n_buses + on_tie])
        self.shared_columns = polar_columns(self.shared)
        near, far = network.from_bus[couplers[on_tie]], network.to_bus[couplers[on_tie]]
        ends = np.stack([area.key[near], area.key[far]], axis=1)
        earlier_twins = np.tril((ends[:, None] == ends).all(axis=2), -1).sum(axis=1)
        # What every area calls each shared entry: a bus by its key, a coupler by its ends'.
        self.shared_names = np.concatenate(
            [
                np.column_stack([area.key[buses], np.full((len(buses), 2), -1)]),
                np.column_stack([ends, earlier_twins]),
            ]
        )
        self.shared_component = self.component[np.concatenate([buses, near])]

    @cached_property
    def admittances(self) -> Admittances:
        return admittances(self.network)

    def count(self, buses: Ints, weights: Floats | None = None) -> Floats:
        """How many of these buses lie in each component, or the sum of their weights."""
        return np.bincount(self.component[buses], weights, self.n_components).astype(float)

    def candidates(self, eligible: Bools) -> tuple[Ints, Floats]:
        """Each component's best reference among the eligible owned buses, and its claim.

        A claim is (0 for a slack or else 1, the bus number), and the least one wins.
        """
        buses, network = self.owned[eligible[self.owned]], self.network
        buses = buses[np.lexsort((network.bus_ids[buses], ~network.is_slack[buses]))]
        components, first = np.unique(self.component[buses], return_index=True)
        best, claim = (
            np.zeros(self.n_components, int),
            np.full((self.n_components, 2), NO_CANDIDATE),
        )
        best[components] = buses[first]
        claim[components] = np.column_stack([~network.is_slack, network.bus_ids])[buses[first]]
        return best, claim
