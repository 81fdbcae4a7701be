"""Weighted normal equations JᵀWJ, refactored on one pattern as J and W change."""

import numpy as np
from scipy import sparse

from dse.arrays import Floats, Ints
from dse.linalg.cholesky import Cholesky
from dse.linalg.native import call, floats, indices
from dse.linalg.ordering import NO_NODES


class FixedPattern:
    """Products with any J that has this pattern (no duplicate entries in a row)."""

    def __init__(self, pattern: sparse.csr_array) -> None:
        self.shape = pattern.shape
        self._rows = self.shape[0], indices(pattern.indptr), indices(pattern.indices)
        self.data = np.zeros(len(pattern.indices))  # of the J last factored

    def times(self, x: Floats, data: Floats | None = None) -> Floats:
        """J x, by default for the J last factored."""
        out = np.empty(self.shape[0])
        call("times", *self._rows, self.data if data is None else floats(data), floats(x), out)
        return out

    def transposed_times(self, y: Floats, data: Floats | None = None) -> Floats:
        """Jᵀ y, by default for the J last factored."""
        out, data = np.zeros(self.shape[1]), self.data if data is None else floats(data)
        call("transposed_times", *self._rows, data, floats(y), out)
        return out

    def rows(self, chosen: Ints) -> Floats:
        """These rows of the J last factored, dense."""
        matrix = sparse.csr_array((self.data, self._rows[2], self._rows[1]), shape=self.shape)
        return np.asarray(matrix[chosen].toarray())

    def _hold(self, data: Floats, weights: Floats) -> None:
        if data.shape != self.data.shape or weights.shape != self.shape[:1]:
            raise ValueError("the entries or the weights do not match the pattern")
        self.data = floats(data)


class NormalEquations(FixedPattern):
    """G = JᵀWJ + diagonal.

    With a `boundary`, the system is one area's part of a larger one: `factor` and `reduce` give its
    share of the boundary system, and `expand` and `invert` take the boundary's answer back.
    Neighbouring rows with the same columns are assembled together, so group them.
    """

    def __init__(self, pattern: sparse.csr_array, boundary: Ints = NO_NODES) -> None:
        super().__init__(pattern)
        self.cholesky = Cholesky(pattern, boundary)
        self.close, self.solve = self.cholesky.close, self.cholesky.solve
        self.reduce, self.expand = self.cholesky.reduce, self.cholesky.expand
        self.inverse: Floats | None = None  # laid out as the factor's values

    def factor(self, data: Floats, weights: Floats, diagonal: Floats | None = None) -> Floats:
        """Factor for J's entries `data`; return the Schur complement on the boundary."""
        factor = self.cholesky
        self._hold(data, weights)
        factor.values.fill(0)
        call("assemble", factor.record, factor.rows, len(weights), self.data, floats(weights))
        return factor.factor(diagonal)

    def invert(self, boundary_covariance: Floats | None = None) -> tuple[Floats, Floats]:
        """The diagonals of G⁻¹ and of J G⁻¹ Jᵀ, from the selected inverse."""
        variances, self.inverse = self.cholesky.invert(boundary_covariance, self.inverse)
        row_variances = np.empty(self.shape[0])
        call("row_variances", self.cholesky.rows, self.data, self.inverse, row_variances)
        return variances, row_variances
