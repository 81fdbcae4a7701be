"""A sparse Cholesky factor on a fixed pattern, which can stop short of chosen variables.

No maintained Python library gives a Schur complement and a selected inverse from one factor, and
every distributed step needs both.
"""

import numpy as np
from scipy import sparse

from dse.arrays import Floats, Ints, ranges
from dse.linalg.native import Record, call, floats, gemm_address, indices
from dse.linalg.ordering import eliminate

_WIDEST_PANEL = 32


class Cholesky:
    """Storage and solves for any sum of symmetric blocks, one on each row of `pattern`.

    The `boundary` variables are eliminated last, and only by `close`. The last `n_negative`
    variables have negative pivots.
    """

    def __init__(self, pattern: sparse.csr_array, boundary: Ints, n_negative: int = 0) -> None:
        self.size, self.n_boundary = pattern.shape[1], len(boundary)
        self.n_interior = self.size - self.n_boundary
        start, column = indices(pattern.indptr), indices(pattern.indices)
        repeats = np.zeros(pattern.shape[0], dtype=bool)
        call("find_repeats", len(repeats), start, column, repeats)
        self._analyse(_graph(start, column, ~repeats, self.size), boundary, n_negative)

        lengths = np.diff(start).astype(np.int64)
        counts = lengths * (lengths + 1) // 2
        ends = np.cumsum(counts * ~repeats)
        self._pairs = pairs = np.empty(ends[-1] if len(ends) else 0, np.int32)
        self.rows = Record(len(repeats), start, self.position[column], ends - counts, pairs)
        call("place_pairs", self.record, self.rows, repeats)
        self._diagonal, self._partial = np.zeros(self.size), np.zeros(self.size)
        self.lost_pivots = 0

    def _analyse(self, graph: sparse.csr_array, boundary: Ints, n_negative: int) -> None:
        panels = eliminate(graph, boundary, _WIDEST_PANEL)
        self.order = panels.order.astype(np.intp)
        self.position = np.empty(self.size, np.int32)
        self.position[self.order] = np.arange(self.size)
        widths, heights = np.diff(panels.first), np.diff(panels.starts)
        self.n_panels = len(widths)
        self.n_interior_panels = int(np.searchsorted(panels.first, self.n_interior))
        owner = np.repeat(np.arange(self.n_panels, dtype=np.int64) << 32, heights)
        rows = np.sort(owner | self.position[panels.rows]).astype(np.int32)
        value_start = np.concatenate([[0], np.cumsum(widths * heights)])
        if value_start[-1] >= 2**31:
            raise MemoryError("the factor is too large for one area: use more areas")
        self.values = np.zeros(value_start[-1])
        panel_of = np.repeat(np.arange(self.n_panels, dtype=np.int32), widths)
        self._diagonal_at = value_start[panel_of] + (
            np.arange(self.size) - panels.first[panel_of]
        ) * (heights[panel_of] + 1)
        tallest = heights.max(initial=1)
        scratch = np.empty(2 * tallest**2), np.empty(tallest, np.int32)
        sign = np.where(self.order < self.size - n_negative, 1.0, -1.0)
        layout = panels.first, panels.starts, rows, value_start, panel_of, sign
        self.record = Record(self.size, *layout, self.values, *scratch, gemm_address())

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

    def invert(self, boundary_covariance: Floats | None = None) -> tuple[Floats, Floats]:
        """The inverse's diagonal, and its entries on the factor's pattern laid out as `values`."""
        inverse = np.zeros(len(self.values))
        if self.n_boundary:
            self._add_on_boundary(inverse, floats(boundary_covariance))
        call("invert", self.record, self.n_interior_panels, inverse)
        return inverse[self._diagonal_at][self.position], inverse

    def _add_on_boundary(self, values: Floats, block: Floats) -> None:
        if block.shape != (self.n_boundary, self.n_boundary):
            raise ValueError("a block does not match the boundary")
        call("add_corner", self.record, values, self.n_boundary, floats(block))


def _graph(start: Ints, column: Ints, keep: Ints, size: int) -> sparse.csr_array:
    """Which variables share a row."""
    lengths = np.diff(start)[keep]
    column = column[ranges(start[:-1][keep], lengths)]
    start = indices(np.concatenate([[0], np.cumsum(lengths)]))
    rows = sparse.csr_array((np.ones(len(column), bool), column, start), shape=(len(lengths), size))
    return sparse.csr_array(rows.T.tocsr() @ rows)
