"""The coordinator's linear system: a sparse sum of one small dense block from each area."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from dse.arrays import Floats, Ints
from dse.linalg.cholesky import Cholesky
from dse.linalg.native import call, floats
from dse.linalg.ordering import NO_NODES


class BoundarySystem:
    """keys[k] names area k's variables; equal keys are one variable. Lists go by area."""

    def __init__(self, keys: Sequence[Ints]) -> None:
        names, self._variable = np.unique(np.concatenate(keys), return_inverse=True)
        self.size = len(names)
        self._counts = [len(own) for own in keys]
        self._starts = np.concatenate([[0], np.cumsum(self._counts)])
        entries = np.ones(len(self._variable)), self._variable, self._starts
        self._cholesky = Cholesky(sparse.csr_array(entries, shape=(len(keys), self.size)), NO_NODES)

    def factor(self, matrices: Sequence[Floats]) -> None:
        factor = self._cholesky
        factor.values.fill(0)
        for area, (matrix, count) in enumerate(zip(matrices, self._counts, strict=True)):
            if matrix.shape != (count, count):
                raise ValueError("a block does not match its keys")
            call("add_block", factor.record, factor.rows, area, floats(matrix))
        factor.factor()

    def solve(self, right_hand_sides: Sequence[Floats]) -> list[Floats]:
        total = np.bincount(self._variable, np.concatenate(right_hand_sides), self.size)
        solution = self._cholesky.solve(total)[self._variable]
        return [solution[a:b] for a, b in zip(self._starts, self._starts[1:], strict=False)]

    def covariances(self) -> list[Floats]:
        """Each area's block of the inverse."""
        _, inverse = self._cholesky.invert()
        blocks = [np.empty((count, count)) for count in self._counts]
        for area, block in enumerate(blocks):
            call("read_block", self._cholesky.rows, area, inverse, block)
        return blocks
