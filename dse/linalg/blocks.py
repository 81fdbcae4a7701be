"""The order and pattern of a factor in 3 × 3 blocks. blocks.h states it, and C kernels use it."""

import numpy as np
from scipy import sparse

from dse.arrays import Ints
from dse.linalg.native import Record, call, indices
from dse.linalg.ordering import minimum_degree

SIDE, TALL = 3, 4  # a node's variables, and its entries in a vector


class BlockPattern:
    """Edge k joins nodes first[k] and second[k]. The last `n_border` nodes end the order."""

    def __init__(self, n_nodes: int, n_border: int, first: Ints, second: Ints) -> None:
        codes = np.sort(np.concatenate([first * n_nodes + second, second * n_nodes + first]))
        node, neighbour = np.divmod(codes[np.diff(codes, prepend=-1) > 0], n_nodes)
        starts = indices(np.searchsorted(node, np.arange(n_nodes + 1)))
        edges = np.ones(len(node), bool), indices(neighbour), starts
        graph = sparse.csr_array(edges, shape=(n_nodes, n_nodes))
        found = minimum_degree(graph, np.arange(n_nodes - n_border, n_nodes))
        self.position = np.empty(n_nodes, np.int32)
        self.position[found.order] = np.arange(n_nodes)

        self.n_blocks = n_nodes + len(found.later)
        if self.n_blocks * SIDE * TALL >= 2**31:
            raise MemoryError("the factor is too large for one area: use more areas")
        sizes = n_nodes + 1, self.n_blocks, n_nodes + 1, 2 * len(found.later)
        arrays = (np.empty(size, np.int32) for size in sizes)
        self.record = Record(n_nodes, n_nodes - n_border, *arrays)
        later = found.starts.astype(np.int64), self.position[found.later]
        call("arrange_blocks", self.record, *later, np.empty(n_nodes, np.int32))
