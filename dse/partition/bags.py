"""The tree decomposition whose bags are the PSD blocks of `sdp`."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dse.arrays import Bools, Ints, ranges
from dse.grid.network import Network
from dse.linalg.ordering import minimum_degree
from dse.partition.assignment import grouped
from dse.partition.graph import adjacency
from dse.records import Outcome


@dataclass(frozen=True, eq=False)
class Decomposition:
    """A network's maximal bags, as PSD blocks of a bounded size."""

    # Blocks × buses. Blocks of two buses are left out: every branch has a cone in any case.
    blocks: sparse.csr_array
    bag_sizes: Ints  # of the maximal bags, before any was covered by smaller blocks
    max_bag: int

    @property
    def oversized(self) -> int:
        return int(np.count_nonzero(self.bag_sizes > self.max_bag))

    def describe(self, outcome: Outcome) -> None:
        """Add the bags to a scan's summary, and say if the relaxation that it used was weakened."""
        if self.oversized and outcome.figures.get("admm.rounds"):
            outcome.notices.append(
                f"{self.oversized:,} of {len(self.bag_sizes):,} bags exceed max_bag "
                f"({self.max_bag}) and were covered by smaller blocks, a weaker relaxation."
            )
        outcome.figures |= {
            "bags.count": len(self.bag_sizes),
            "bags.largest": int(self.bag_sizes.max(initial=0)),
            "bags.covered_by_smaller_blocks": self.oversized,
        }

    def split(self) -> list[Ints]:
        """Each block's buses."""
        return np.split(self.blocks.indices, self.blocks.indptr[1:])[:-1]

    def by_area(self, owner: Ints, count: int) -> tuple[Ints, Ints, Ints]:
        """Give each block to the area that owns most of its buses, which keeps overlap small.

        Returns the blocks' buses and sizes, area after area, and each area's number of blocks.
        """
        starts = self.blocks.indptr
        block = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        pairs, votes = np.unique(block * count + owner[self.blocks.indices], return_counts=True)
        pairs = pairs[np.lexsort((-votes, pairs // count))]
        winner = pairs[np.unique(pairs // count, return_index=True)[1]] % count
        order, counts = grouped(winner, count)
        sizes = np.diff(starts)[order]
        return self.blocks.indices[ranges(starts[order], sizes)], sizes, counts


def decompose(network: Network, max_bag: int) -> Decomposition:
    """Eliminate buses by minimum degree. A bus's bag is itself and its neighbours at that time.

    Where a bag exceeds `max_bag`, the bus keeps only the neighbours that it is most tied to. The
    others of the bag get their blocks when their own turn comes.
    """
    n = network.n_buses
    graph = adjacency(n, network.from_bus[network.closed], network.to_bus[network.closed])
    elimination = minimum_degree(graph)
    order, counts = elimination.order.astype(np.int64), np.diff(elimination.starts)
    turn = np.argsort(order)
    # From here on a bus goes by its turn, and each pair is a bus with a later neighbour.
    bus, later = np.repeat(np.arange(n), counts), turn[elimination.later]
    maximal = _maximal(bus, later, counts, np.ones(n, dtype=bool)) & (counts > 0)

    fits = counts < max_bag
    kept = _closest(bus, later, graph[order][:, order], fits, max_bag - 1)
    heads = np.flatnonzero(_maximal(bus, later, counts, fits) & (counts.clip(max=max_bag - 1) > 1))
    rows = np.concatenate([bus[kept], heads])
    columns = order[np.concatenate([later[kept], heads])]
    blocks = sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape=(n, n))
    return Decomposition(blocks[heads], counts[maximal] + 1, max_bag)


def _maximal(bus: Ints, later: Ints, counts: Ints, whole: Bools) -> Bools:
    """The bags inside no `whole` bag. Only a child in the elimination tree can hold one."""
    parent = np.full(len(counts), len(counts))
    np.minimum.at(parent, bus, later)
    children = np.flatnonzero((counts > 0) & whole)
    covering = children[counts[children] == counts[parent[children]] + 1]
    return np.bincount(parent[covering], minlength=len(counts)) == 0


def _closest(bus: Ints, later: Ints, graph: sparse.csr_array, fits: Bools, room: int) -> Ints:
    """The pairs to keep, `room` to a bus.

    Branches come first, then pairs that a whole bag also holds, since only an entry of W that two
    blocks have in common can close a cycle.
    """
    if fits.all():
        return np.arange(len(bus))
    whole = fits[bus]
    bags = sparse.csr_array((np.ones(whole.sum()), (bus[whole], later[whole])), shape=graph.shape)
    together = sparse.csr_array(bags.T @ bags)
    order = np.lexsort((later, together[bus, later] == 0, graph[bus, later] == 0, bus))
    return order[np.arange(len(bus)) - np.searchsorted(bus, bus) < room]
