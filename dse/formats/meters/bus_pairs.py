"""The branches that a meter's `from_bus` and `to_bus` may name."""

from itertools import permutations

import numpy as np

from dse.arrays import Ints
from dse.formats.lookup import positions
from dse.grid.network import Network


def file_buses(network: Network) -> Ints:
    """For each bus, the one that the file has it as. They differ where open switches split it."""
    numbers = network.bus_labels.get("file_bus")
    if numbers is None:
        return np.arange(network.n_buses)
    return positions(network.bus_ids, numbers.astype(float))


class BusPairs:
    """Branch ends, sorted by the bus at that end and the bus that it leads to.

    Two buses with no branch of their own may be joined within a device, as the windings of a
    transformer are at its star point. The pair then names the branch at the first bus.
    """

    def __init__(self, network: Network) -> None:
        self._n_buses, count = np.int64(network.n_buses), network.n_branches
        near = np.concatenate([network.from_bus, network.to_bus])
        far, home = np.roll(near, count), file_buses(network)

        def entries(ends: Ints, to: Ints) -> Ints:
            """Rows of a pair's key, its branch, and whether it is that branch's to end."""
            ways = [(near[ends], to), (home[near[ends]], to), (near[ends], home[to])]
            ways = [*ways, (home[near[ends]], home[to])] if "file_bus" in labels else ways[:1]
            keys = np.concatenate([self._key(*way) for way in ways])
            return np.stack([keys, *np.tile([ends % count, ends // count], len(ways))])

        labels = network.bus_labels
        direct = entries(np.arange(2 * count), far)
        inside = np.isin(network.bus_ids, network.internal_buses)
        inside &= labels.get("element_type", "") != "node"
        through = entries(*_across(near, far, np.flatnonzero(inside[far])))
        table = np.hstack([direct, through[:, ~np.isin(through[0], direct[0])]])
        table = table[:, np.lexsort(table[::-1])]
        is_new = np.append(True, np.diff(table[:2]).any(axis=0))[: table.shape[1]]
        self._keys, self.branch, at_to = table[:, is_new]
        self.at_to = at_to.astype(bool)

    def between(self, near: Ints, far: Ints) -> tuple[Ints, Ints]:
        """For each pair, its first entry and the number of them, in the case's order."""
        first = np.searchsorted(self._keys, self._key(near, far))
        return first, np.searchsorted(self._keys, self._key(near, far), side="right") - first

    def _key(self, near: Ints, far: Ints) -> Ints:
        return np.asarray(near * self._n_buses + far)


def _across(near: Ints, far: Ints, inward: Ints) -> tuple[Ints, Ints]:
    """Each end that leads into a device, with each other bus that the device reaches."""
    ends_by_middle: dict[int, list[int]] = {}
    for end in inward.tolist():
        ends_by_middle.setdefault(far[end], []).append(end)
    pairs = [pair for ends in ends_by_middle.values() for pair in permutations(ends, 2)]
    one, other = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    return one, near[other]
