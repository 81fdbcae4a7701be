"""The network as an undirected graph, and the merging of buses that should not be parted."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dse.arrays import Ints


def adjacency(size: int, near: Ints, far: Ints) -> sparse.csr_array:
    """The symmetric matrix that counts the edges between each two different vertices."""
    apart = near != far
    near, far = near[apart], far[apart]
    ends = np.concatenate([near, far]), np.concatenate([far, near])
    return sparse.csr_array((np.ones(2 * len(near), dtype=np.int64), ends), shape=(size, size))


def components(graph: sparse.csr_array) -> tuple[int, Ints]:
    """How many connected pieces a symmetric graph has, and each vertex's piece."""
    # On a symmetric graph the strong components are the same, and need no transpose.
    return connected_components(graph, connection="strong")


@dataclass(frozen=True, eq=False)
class Clusters:
    """Groups of buses, as the weighted vertices of a graph."""

    of_bus: Ints
    work: Ints
    graph: sparse.csr_array  # the number of branches between each two clusters

    def __len__(self) -> int:
        return len(self.work)

    def joined(self, near: Ints, far: Ints) -> "Clusters":
        """Merge cluster near[k] with cluster far[k], for every k."""
        if len(near) == 0:
            return self
        count, label = components(adjacency(len(self), near, far))
        edges = self.graph.tocoo()
        row, column = label[edges.row], label[edges.col]
        apart = row != column
        graph = sparse.csr_array(
            (edges.data[apart], (row[apart], column[apart])), shape=(count, count)
        )
        work = np.bincount(label, self.work, count).astype(np.int64)
        return Clusters(label[self.of_bus], work, graph)


def join_couplers(clusters: Clusters, near: Ints, far: Ints, limit: float) -> Clusters:
    """Merge the ends of couplers, except in groups that would hold more work than `limit`."""
    merged = clusters.joined(near, far)
    light = merged.work[merged.of_bus[near]] <= limit
    return merged if light.all() else clusters.joined(near[light], far[light])


def join_spurs(clusters: Clusters, limit: float) -> Clusters:
    """Fold radial spurs into the bus that feeds them, tips first, up to `limit` work a cluster."""
    graph, work = clusters.graph, clusters.work.copy()
    degree = np.diff(graph.indptr)
    # Once a vertex has one neighbour left, the sum of its neighbours names that neighbour.
    neighbour = graph.astype(bool) @ np.arange(len(clusters))
    tips = np.flatnonzero(degree == 1)
    folded = [tips[:0]]
    while len(tips):
        feeders = neighbour[tips]
        # The last two vertices of a tree are each other's feeder; only one may move.
        tips = tips[(degree[feeders] > 1) | (tips > feeders)]
        tips = _that_fit(tips, neighbour[tips], work, limit)
        feeders = neighbour[tips]
        np.add.at(work, feeders, work[tips])
        np.subtract.at(degree, feeders, 1)
        np.subtract.at(neighbour, feeders, tips)
        folded.append(tips)
        tips = np.unique(feeders[degree[feeders] == 1])
    spurs = np.concatenate(folded)
    return clusters.joined(spurs, neighbour[spurs])


def _that_fit(tips: Ints, feeders: Ints, work: Ints, limit: float) -> Ints:
    """The tips that their feeders have room for, lightest first."""
    order = np.lexsort((work[tips], feeders))
    tips, feeders = tips[order], feeders[order]
    before = np.cumsum(work[tips]) - work[tips]
    siblings = before - before[np.searchsorted(feeders, feeders)]
    return tips[work[feeders] + siblings + work[tips] <= limit]
