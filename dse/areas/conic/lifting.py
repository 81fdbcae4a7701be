"""The entries of W = v vᴴ that an area keeps, as one real vector x.

x holds W[i, i] for each bus, then Re W[i, j] and Im W[i, j] for each pair of buses.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from dse.arrays import Complexes, Floats, Ints, ranges

# Squared magnitudes are raised to this before anything is divided by them.
LEAST_SQUARED_MAGNITUDE = 1e-4


@dataclass(frozen=True, eq=False)
class Lifting:
    """Pair k joins buses near[k] < far[k]. Pairs are distinct and sorted."""

    n_buses: int
    near: Ints
    far: Ints

    @classmethod
    def of(cls, n_buses: int, first: Ints, second: Ints) -> "Lifting":
        """One pair for each two distinct buses that are listed together, however often."""
        codes = np.unique(_code(n_buses, first, second)[first != second])
        return cls(n_buses, codes // n_buses, codes % n_buses)

    @property
    def n_pairs(self) -> int:
        return len(self.near)

    @property
    def size(self) -> int:
        return self.n_buses + 2 * self.n_pairs

    @cached_property
    def columns(self) -> Ints:
        """By pair: where x holds W[near, near], W[far, far], Re W[near, far], Im W[near, far]."""
        real = self.n_buses + 2 * np.arange(self.n_pairs)
        return np.stack([self.near, self.far, real, real + 1], axis=1)

    def pair(self, first: Ints, second: Ints) -> Ints:
        """The pair that joins each two buses. They must be distinct, and kept."""
        codes = _code(self.n_buses, self.near, self.far)
        return np.searchsorted(codes, _code(self.n_buses, first, second))

    def lift(self, squares: Floats, products: Complexes) -> Floats:
        """x, from the diagonal of W and its entry for each pair."""
        return np.concatenate([squares, np.stack([products.real, products.imag], axis=1).ravel()])

    def products(self, x: Floats) -> Complexes:
        """W[near, far], by pair."""
        return x[self.n_buses :: 2] + 1j * x[self.n_buses + 1 :: 2]

    def entries(self, x: Floats, row: Ints, column: Ints) -> Complexes:
        """W[row, column], for index arrays of one shape."""
        product = np.append(self.products(x), 0)[self.pair(row, column)]
        return np.where(row == column, x[row], np.where(row < column, product, product.conj()))

    def ratios(self, x: Floats) -> Complexes:
        """v[near] / v[far] by pair, as far as a W that is not of rank one has such a ratio."""
        squares = np.maximum(x[: self.n_buses], LEAST_SQUARED_MAGNITUDE)
        phase = np.exp(1j * np.angle(self.products(x)))
        return np.sqrt(squares[self.near] / squares[self.far]) * phase

    def rows(self, left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
        """The matrix that takes x to Re((left v) conj(right v)), row by row."""
        n_left, n_right = np.diff(left.indptr), np.diff(right.indptr)
        counts = n_left * n_right
        row = np.repeat(np.arange(len(counts)), counts)
        a, b = np.divmod(ranges(np.zeros_like(counts), counts), n_right[row])
        a, b = a + left.indptr[row], b + right.indptr[row]
        i, j, factor = left.indices[a], right.indices[b], left.data[a] * right.data[b].conj()
        off = i != j
        column = np.where(off, self.n_buses + 2 * self.pair(i, j), i)
        data = np.concatenate([factor.real, (factor.imag * np.sign(i - j))[off]])
        where = np.concatenate([row, row[off]]), np.concatenate([column, column[off] + 1])
        return sparse.csr_array((data, where), shape=(len(counts), self.size))


def _code(n_buses: int, first: Ints, second: Ints) -> Ints:
    return np.minimum(first, second).astype(np.int64) * n_buses + np.maximum(first, second)
