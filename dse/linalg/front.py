"""One separator of the multifrontal method. It sums its two children's matrices into the front

    [ A  Bᵀ ]      and eliminates A = L Lᵀ, which leaves C − K Kᵀ with K = B L⁻ᵀ.
    [ B  C  ]

Symmetric matrices come and go as packed triangles. Several right-hand sides are rows of an array.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import blas, lapack

from dse.arrays import Floats, Ints
from dse.linalg.native import call, indices
from dse.linalg.triangle import packed, packed_length

# As in cholesky.c: a pivot below this share of its diagonal is rounding error. Its variable is held
# still in solves, and given this variance in the inverse.
LOST_PIVOT, LOST_VARIANCE = 2e-16, 1e6


class Front:
    def __init__(self, codes: Sequence[Ints], limit: int) -> None:
        """`codes` name each child's variables. Those below `limit` are eliminated here."""
        names = np.union1d(*codes)
        self._size, self._n = size, n = len(names), int(np.searchsorted(names, limit))
        self.remaining, self._m = names[n:], size - n
        self._places = [np.searchsorted(names, own) for own in codes]
        self._narrow_places = [indices(own) for own in self._places]
        # The storage is [A; B] and then C, each by columns.
        self._start = np.r_[size * np.arange(n), size * n - n + self._m * np.arange(self._m)]
        self._l = self._k = self._partial = np.zeros(0)
        self._lost: list[int] = []

    def total(self, parts: Sequence[Floats]) -> Floats:
        """The children's values summed, along the last axis."""
        (left, right), total = self._places, np.zeros((*parts[0].shape[:-1], self._size))
        if total.ndim == 1:  # a third of the time
            total[left] = parts[0]
            total[right] += parts[1]
        else:
            total[..., left] = parts[0]
            total[..., right] += parts[1]
        return total

    def factor(
        self, blocks: Sequence[Floats], diagonals: Sequence[Floats]
    ) -> tuple[Floats, Floats]:
        """The Schur complement, and what the areas' own diagonals sum to on its variables."""
        storage, panel, c = self._storage(np.zeros)
        for places, block in zip(self._narrow_places, blocks, strict=True):
            if block.shape != (packed_length(len(places)),):
                raise ValueError("a block does not match its keys")
            call("extend_add", len(places), places, block, self._start, storage)
        n, diagonal = self._n, self.total(diagonals)
        if n:
            self._l, self._lost = _cholesky(panel[:n], LOST_PIVOT * np.abs(diagonal[:n]))
        if n and self._m:
            self._k = blas.dtrsm(1.0, self._l, panel[n:], side=1, lower=1, trans_a=1)
            self._k[:, self._lost] = 0
            c = blas.dsyrk(-1.0, self._k, 1.0, c, lower=1, overwrite_c=1)
        return packed(c.T), diagonal[n:]

    def reduce(self, sides: Sequence[Floats]) -> Floats:
        """The right-hand side that goes with the Schur complement."""
        total, n = self.total(sides), self._n
        if not (n and total.size):
            self._partial = total[..., :n]
            return total[..., n:]
        self._partial = self._divided(total[..., :n], transposed=False)
        if self._lost:
            self._partial[..., self._lost] = 0
        return total[..., n:] - self._partial @ self._k.T if self._m else total[..., n:]

    def expand(self, outer: Floats) -> list[Floats]:
        """Each child's solution for the last `reduce`, given that of the remaining variables."""
        own = self._partial
        if own.size:
            own = self._divided(own - outer @ self._k if self._m else own, transposed=True)
        return self._parts(own, outer)

    def collect(self, parts: Sequence[Floats]) -> Floats:
        """`reduce` as if the matrix were the identity, so that `spread` gives the plain sums."""
        total = self.total(parts)
        self._partial = total[..., : self._n]
        return total[..., self._n :]

    def spread(self, outer: Floats) -> list[Floats]:
        return self._parts(self._partial, outer)

    def invert(self, outer: Floats) -> list[Floats]:
        """Each child's block of the inverse Z, given the remaining variables' block Z_C.

        With W = K L⁻¹, Z_B = −Z_C W and Z_A = A⁻¹ − Wᵀ Z_B.
        """
        n, (storage, panel, c) = self._n, self._storage(np.empty)
        if outer.shape != (packed_length(self._m),):
            raise ValueError("a block does not match its keys")
        call("unpack_triangle", self._m, outer, False, c.T)
        if n:
            panel[:n] = lapack.dpotri(self._l, lower=1)[0]
        if n and self._m:
            w = blas.dtrsm(1.0, self._l, self._k, side=1, lower=1)
            panel[n:] = z_b = blas.dsymm(-1.0, c, w, lower=1)
            panel[:n] -= blas.dgemm(1.0, w, z_b, trans_a=1)
        blocks = [np.empty(packed_length(len(places))) for places in self._places]
        for places, block in zip(self._narrow_places, blocks, strict=True):
            call("extract", len(places), places, self._start, storage, block)
        return blocks

    def _storage(self, make: Callable[[int], Floats]) -> tuple[Floats, Floats, Floats]:
        n, m, split = self._n, self._m, self._n * self._size
        storage = make(split + m * m)
        return storage, storage[:split].reshape(n, n + m).T, storage[split:].reshape(m, m).T

    def _divided(self, sides: Floats, transposed: bool) -> Floats:
        """L⁻¹ or L⁻ᵀ times each."""
        if sides.ndim == 1:
            return np.asarray(blas.dtrsv(self._l, sides, lower=1, trans=transposed))
        return np.asarray(blas.dtrsm(1.0, self._l, sides.T, lower=1, trans_a=transposed).T)

    def _parts(self, own: Floats, outer: Floats) -> list[Floats]:
        self._partial = np.zeros(0)
        whole = np.concatenate([own, outer], axis=-1)
        return [whole.take(places, axis=-1) for places in self._places]


def _cholesky(matrix: Floats, least: Floats) -> tuple[Floats, list[int]]:
    """L from the lower triangle, and the pivots that did not exceed `least`."""
    factor, failed = lapack.dpotrf(matrix, lower=1)
    if not failed and (factor.diagonal() ** 2 > least).all():
        return factor, []
    factor, lost = np.zeros_like(matrix, order="F"), []
    for j in range(len(matrix)):
        column = matrix[j:, j] - factor[j:, :j] @ factor[j, :j]
        if column[0] > least[j]:
            factor[j:, j] = column / np.sqrt(column[0])
        else:
            factor[j, j] = LOST_VARIANCE**-0.5
            lost.append(j)
    return factor, lost
