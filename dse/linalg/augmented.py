"""Normal equations whose long rows stay rows.

A row of n entries fills an n × n block of JᵀWJ. Kept apart, as a variable of its own in

    [ G₀   Rᵀ ]      with G₀ from the short rows and R the long ones times √W,
    [ R   −I  ]

it costs n entries. That matrix is quasi-definite, so it has an LDLᵀ factor in any order.
"""

import numpy as np
from scipy import sparse

from dse.arrays import Floats, Ints
from dse.linalg.cholesky import Cholesky
from dse.linalg.native import call, floats
from dse.linalg.normal import FixedPattern

LONGEST_SHORT_ROW = 7


class AugmentedEquations(FixedPattern):
    """The solves of `NormalEquations`, without its inverse."""

    def __init__(self, pattern: sparse.csr_array, boundary: Ints) -> None:
        super().__init__(pattern)
        lengths, size = np.diff(pattern.indptr), pattern.shape[1]
        is_long = lengths > LONGEST_SHORT_ROW
        self._long_rows, self._long_lengths = np.flatnonzero(is_long), lengths[is_long]
        entry_is_long = np.repeat(is_long, lengths)
        self._short, self._long = np.flatnonzero(~entry_is_long), np.flatnonzero(entry_is_long)
        self._extra = np.zeros(len(self._long_rows))

        own = size + np.repeat(np.arange(len(self._extra)), self._long_lengths)
        links = np.stack([own, pattern.indices[self._long]], axis=1)
        columns = np.concatenate([pattern.indices[self._short], links.ravel()])
        starts = np.cumsum(np.concatenate([[0], lengths * ~is_long, np.full(len(links), 2)]))
        shape = len(starts) - 1, size + len(self._extra)
        blocks = sparse.csr_array((np.ones(len(columns), bool), columns, starts), shape=shape)
        self.cholesky = Cholesky(blocks, boundary, n_negative=len(self._extra))
        self._link_places = self.cholesky.last_pairs(3 * len(links))[1::3].astype(np.intp)
        self.close = self.cholesky.close

    def factor(self, data: Floats, weights: Floats, diagonal: Floats | None = None) -> Floats:
        factor = self.cholesky
        self._hold(data, weights)
        factor.values.fill(0)
        short = self.data[self._short]
        call("assemble", factor.record, factor.rows, len(weights), short, floats(weights))
        roots = np.repeat(np.sqrt(weights[self._long_rows]), self._long_lengths)
        factor.values[self._link_places] = roots * self.data[self._long]
        given = np.zeros(self.shape[1]) if diagonal is None else diagonal
        return factor.factor(np.concatenate([given, self._extra - 1]))

    def solve(self, rhs: Floats) -> Floats:
        return self.cholesky.solve(np.concatenate([rhs, self._extra]))[: self.shape[1]]

    def reduce(self, rhs: Floats) -> Floats:
        return self.cholesky.reduce(np.concatenate([rhs, self._extra]))

    def expand(self, boundary_solution: Floats) -> Floats:
        return self.cholesky.expand(boundary_solution)[: self.shape[1]]
