"""The entries of W = v vᴴ that an area keeps, as one real vector x.

x holds W[i, i] for each bus, then Re W[i, j] and Im W[i, j] for each pair of buses.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from dse.arrays import Complexes, Floats, Ints
from dse.linalg.native import call, indices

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
        codes = np.sort(_code(n_buses, first, second)[first != second])
        return cls(n_buses, *np.divmod(codes[codes > np.append(-1, codes[:-1])], n_buses))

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
        return np.array([self.near, self.far, real, real + 1]).T.copy()

    def pair(self, first: Ints, second: Ints) -> Ints:
        """The pair that joins each two buses. They must be distinct, and kept."""
        return self._codes.searchsorted(_code(self.n_buses, first, second))

    @cached_property
    def _codes(self) -> Ints:
        return self.near * self.n_buses + self.far

    def lift(self, squares: Floats, products: Complexes) -> Floats:
        """x, from the diagonal of W and its entry for each pair."""
        return np.concatenate([squares, np.ascontiguousarray(products, complex).view(float)])

    def products(self, x: Floats) -> Complexes:
        """W[near, far], by pair."""
        return np.array(x[self.n_buses :], float).view(complex)

    def entries(self, x: Floats, row: Ints, column: Ints) -> Complexes:
        """W[row, column], for index arrays of one shape."""
        product = np.append(self.products(x), 0)[self.pair(row, column)]
        return np.where(row == column, x[row], np.where(row < column, product, product.conj()))

    def ratios(self, x: Floats) -> Complexes:
        """v[near] / v[far] by pair, as far as a W that is not of rank one has such a ratio."""
        squares = np.maximum(x[: self.n_buses], LEAST_SQUARED_MAGNITUDE)
        products = self.products(x)
        products[products == 0] = 1
        return products * (np.sqrt(squares[self.near] / squares[self.far]) / np.abs(products))

    def rows(
        self, table: sparse.csr_array, left: Ints, right: Ints, factor: Complexes
    ) -> sparse.csr_array:
        """The matrix that takes x to Re(factor u[left] conj(u[right])), where u = table v."""
        lengths = np.diff(table.indptr).astype(np.int64)
        room = 2 * int(lengths[left] @ lengths[right])
        starts, columns = np.empty(len(left) + 1, np.int32), np.empty(room, np.int32)
        data, pair_starts = np.empty(room), np.searchsorted(self.near, np.arange(self.n_buses + 1))
        count = call(
            "lift_products",
            *(self.n_buses, indices(pair_starts), indices(self.far)),
            *(
                indices(table.indptr),
                indices(table.indices),
                table.data.astype(complex, copy=False),
            ),
            *(len(left), indices(left), indices(right), np.ascontiguousarray(factor, complex)),
            *(starts, columns, data),
        )
        if count < 0:
            raise ValueError("a product needs an entry of W that is not kept")
        layout = data[:count].copy(), columns[:count].copy(), starts
        return sparse.csr_array(layout, shape=(len(left), self.size))


def _code(n_buses: int, first: Ints, second: Ints) -> Ints:
    return np.minimum(first, second).astype(np.int64) * n_buses + np.maximum(first, second)
