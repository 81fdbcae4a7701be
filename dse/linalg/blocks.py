"""The order and pattern of a factor in 3 × 3 blocks. blocks.h states it, and C kernels use it."""

import numpy as np

from dse.arrays import Ints
from dse.linalg.native import Record, call, indices
from dse.linalg.ordering import eliminate

SIDE, TALL = 3, 4  # a node's variables, and its entries in a vector


class BlockPattern:
    """For any sum of dense matrices, one on the variables in each row of `cliques`.

    A variable is TALL × its node + its place there, or −1 for none. The last `n_border` nodes end
    the order as they are.
    """

    def __init__(self, n_nodes: int, n_border: int, cliques: Ints) -> None:
        count, width = cliques.shape
        start, scratch = np.zeros(n_nodes + 2, np.int32), np.empty(n_nodes, np.int32)
        neighbours = np.empty(count * width * (width - 1), np.int32)
        call("link_nodes", n_nodes, count, width, indices(cliques), start, neighbours, scratch)
        found = eliminate(start[:-1], neighbours, np.arange(n_nodes - n_border, n_nodes), widest=1)

        self.n_blocks = len(found.rows)
        if self.n_blocks * SIDE * TALL >= 2**31:
            raise MemoryError("the factor is too large for one area: use more areas")
        self._position = np.empty(n_nodes, np.int32)
        self._position[found.order] = np.arange(n_nodes)
        sizes = self.n_blocks, n_nodes + 1, 2 * (self.n_blocks - n_nodes)
        arrays = indices(found.starts), *(np.empty(size, np.int32) for size in sizes)
        self.record = Record(n_nodes, n_nodes - n_border, *arrays)
        call("arrange_blocks", self.record, self._position.take(found.rows), scratch)

    def ordered(self, *variables: Ints) -> list[Ints]:
        """Where these variables lie in the factor's vectors. −1 stays."""
        table = np.full(TALL * len(self._position) + 1, -1, np.int32)
        table[:-1] = (TALL * self._position[:, None] + np.arange(TALL, dtype=np.int32)).ravel()
        return [table.take(some) for some in variables]
