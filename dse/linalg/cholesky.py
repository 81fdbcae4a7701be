"""A sparse Cholesky factor on a fixed pattern, which can stop short of chosen variables.

No maintained Python library gives a Schur complement and a selected inverse from one factor, and
every distributed step needs both.
"""

import numpy as np
from scipy import sparse

from dse.arrays import Floats, Ints
from dse.linalg.native import Record, call, floats, gemm_address, indices
from dse.linalg.ordering import Panels, eliminate

_WIDEST_PANEL = 32  # WIDEST in kernels.h


class Cholesky:
    """Storage and solves for any sum of symmetric blocks, one on each row of `pattern`.

    The `boundary` variables are eliminated last, and only by `close`. The last `n_negative`
    variables have negative pivots.
    """

    def __init__(self, pattern: sparse.csr_array, boundary: Ints, n_negative: int = 0) -> None:
        self.size, self.n_boundary = pattern.shape[1], len(boundary)
        self.n_interior = self.size - self.n_boundary
        start, column = indices(pattern.indptr), indices(pattern.indices)
        count, boundary = pattern.shape[0], indices(boundary)
        pair_start = np.empty(count, np.int64)
        self._pairs = np.empty(call("count_pairs", count, start, column, pair_start), np.int32)
        lists = (count, start, column), (1, indices([0, len(boundary)]), boundary)
        is_paired = self.size % 2 == 0 and all(call("come_in_twos", *one) for one in lists)
        block = 2 if is_paired else 1

        nodes, last = self.size // block, boundary[::block] // block
        graph = np.empty(nodes + 1, np.int32), np.empty(2 * len(self._pairs) // block**2, np.int32)
        if call("join_rows", count, start, column, pair_start, nodes, block, *graph):
            raise MemoryError("while ordering a sparse matrix")
        self._arrange(eliminate(*graph, last, _WIDEST_PANEL // block), block, n_negative)
        self.rows = Record(count, start, self.position[column], pair_start, self._pairs)
        call("place_pairs", self.record, self.rows)
        self._diagonal = self._partial = np.zeros(self.size)
        self.lost_pivots = 0

    def _arrange(self, panels: Panels, block: int, n_negative: int) -> None:
        """Lay the factor out, from the panels of its graph. A node has `block` variables."""
        size, first, row_start = self.size, block * panels.first, block * panels.starts
        self.n_panels = count = len(first) - 1
        self.n_interior_panels = int(first.searchsorted(self.n_interior))
        self.order = (block * panels.order[:, None] + np.arange(block)).ravel()
        self.position, panel_of = np.empty((2, size), np.int32)
        self.position[self.order] = variables = np.arange(size)
        rows = np.empty(row_start[-1], np.int32)
        value_start, place_start = np.empty((2, count + 1), np.int64)
        layout = first, panel_of, rows, value_start, place_start
        call("arrange", count, panels.starts, panels.rows, block, self.position, *layout)
        heights = row_start[1:] - row_start[:-1]
        tallest = heights.max(initial=1)
        if value_start[-1] >= 2**31 or tallest >= 2**16:
            raise MemoryError("the factor is too large for one area: use more areas")
        self.values = np.zeros(value_start[-1])
        within = variables - first[panel_of]
        self._diagonal_at = value_start[panel_of] + within * (heights[panel_of] + 1)
        self.record = Record(
            *(size, first, row_start, rows, value_start, panel_of),
            *(np.where(self.order < size - n_negative, 1.0, -1.0), self.values),
            *(np.empty(2 * _WIDEST_PANEL * tallest), gemm_address()),
            *(block, place_start, np.empty(place_start[-1], np.uint16)),
        )
        call("place_updates", self.record, count)

    def last_pairs(self, count: int) -> Ints:
        """Where in `values` the last rows' products fall: each row's lower triangle, by rows."""
        return self._pairs[len(self._pairs) - count :]

    def factor(self, diagonal: Floats | None = None) -> Floats:
        """Eliminate the interior of the matrix in `values`; return the Schur complement."""
        self._diagonal = self.values[self._diagonal_at]
        if diagonal is not None:
            self._diagonal += diagonal[self.order]
            self.values[self._diagonal_at] = self._diagonal
        self.lost_pivots = call("factor", self.record, 0, self.n_interior_panels, self._diagonal)
        return self.schur()

    def schur(self) -> Floats:
        """The last `factor`'s result, until it is closed."""
        schur = np.empty((self.n_boundary, self.n_boundary))
        call("read_corner", self.record, self.values, self.n_boundary, schur)
        return schur

    def close(self, block: Floats) -> None:
        """Add a dense block on the boundary and finish the factor, so that `solve` can be used."""
        self._add_on_boundary(self.values, block)
        span = self.n_interior_panels, self.n_panels
        self.lost_pivots += call("factor", self.record, *span, self._diagonal)

    def reduce(self, rhs: Floats) -> Floats:
        """The right-hand side that goes with the Schur complement."""
        self._partial = floats(rhs)[self.order]
        call("forward", self.record, 0, self.n_interior_panels, self._partial)
        return self._partial[self.n_interior :].copy()

    def expand(self, boundary_solution: Floats) -> Floats:
        """The whole solution for the last `reduce`, given its boundary part."""
        x = self._partial.copy()
        x[self.n_interior :] = boundary_solution
        call("backward", self.record, 0, self.n_interior_panels, x)
        return x[self.position]

    def solve(self, rhs: Floats) -> Floats:
        """Solve with a factor that has no boundary, or that is closed."""
        x = floats(rhs)[self.order]
        call("forward", self.record, 0, self.n_panels, x)
        call("backward", self.record, 0, self.n_panels, x)
        return x[self.position]

    def invert(
        self, boundary_covariance: Floats | None = None, room: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The inverse's diagonal, and its entries on the factor's pattern laid out as `values`.
        They overwrite `room`, if an earlier inverse is given there."""
        inverse = np.empty(len(self.values)) if room is None else room
        if self.n_boundary:
            inverse[self._diagonal_at[self.n_interior] :] = 0
            self._add_on_boundary(inverse, floats(boundary_covariance))
        call("invert", self.record, self.n_interior_panels, inverse)
        return inverse[self._diagonal_at][self.position], inverse

    def _add_on_boundary(self, values: Floats, block: Floats) -> None:
        if block.shape != (self.n_boundary, self.n_boundary):
            raise ValueError("a block does not match the boundary")
        call("add_corner", self.record, values, self.n_boundary, floats(block))
