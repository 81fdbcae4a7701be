"""The network as an undirected graph, and the merging of its buses into clusters."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dse.arrays import Ints
from dse.linalg import forest
from dse.linalg.native import Record, call, indices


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


class Clusters:
    """Groups of buses, as the vertices of a graph. An edge weighs its number of branches."""

    def __init__(self, work: Ints, n_edges: int) -> None:
        """With room for this many edges, which a kernel then fills in."""
        self.work, self._start = work, np.zeros(len(work) + 2, np.int32)
        self._neighbour, self._weight = np.empty(n_edges, np.int32), np.ones(n_edges, np.int32)
        self._record = Record(len(work), self._start, self._neighbour, self._weight, work)

    @classmethod
    def of(cls, work: Ints, near: Ints, far: Ints) -> "Clusters":
        """Each bus by itself. Parallel branches and loops stay as they are until it is `joined`."""
        buses = cls(work.astype(np.int64), 2 * len(near))
        call("list_edges", len(near), indices(near), indices(far), buses._record)
        return buses

    def __len__(self) -> int:
        return len(self.work)

    def matrix(self) -> sparse.csr_array:
        start = self._start[: len(self) + 1]
        edges = self._weight[: start[-1]].astype(np.int64), self._neighbour[: start[-1]], start
        return sparse.csr_array(edges, shape=(len(self), len(self))).sorted_indices()

    def joined(self, near: Ints, far: Ints) -> tuple["Clusters", Ints]:
        """With each near[k] and far[k] merged, and where each cluster has gone."""
        size, label = len(self), forest.components(len(self), near, far)
        count = label.max() + 1
        merged = Clusters(np.zeros(count, np.int64), self._start[size])
        call("contract", self._record, label, merged._record, np.empty(3 * size, np.int32))
        return merged, label

    def with_couplers_joined(self, near: Ints, far: Ints, limit: float) -> tuple["Clusters", Ints]:
        """But for groups that would hold more work than `limit`."""
        merged, label = self.joined(near, far)
        light = merged.work[label[near]] <= limit
        return (merged, label) if light.all() else self.joined(near[light], far[light])

    def with_spurs_joined(self, limit: float) -> tuple["Clusters", Ints]:
        """Radial spurs folded into the bus that feeds them, up to `limit` work a cluster."""
        return self._joined_by("fold_spurs", limit)

    def coarsened(self, limit: float) -> tuple["Clusters", Ints]:
        """Each cluster joined to a neighbour, up to `limit` work. About 40% as many remain."""
        return self._joined_by("choose_hosts", limit)

    def refine(self, area: Ints, least: float, most: float, stiffness: float) -> None:
        """Improve each cluster's `area` in place: see `refine_cut` in graph.c."""
        load = np.bincount(area, self.work).astype(np.int64)
        scratch = np.zeros(4 * len(self) + len(load), np.int32)
        call("refine_cut", self._record, area, load, least, most, stiffness, scratch)

    def _joined_by(self, kernel: str, limit: float) -> tuple["Clusters", Ints]:
        host, scratch = np.empty(len(self), np.int32), np.zeros(3 * len(self), np.int32)
        call(kernel, self._record, limit, self.work.copy(), host, scratch)
        return self.joined(np.arange(len(self), dtype=np.int32), host)
