"""Normal equations in the entries of W, solved by the network's own structure.

x holds an entry for each bus, then two for each pair of buses. A row lies on one pair (a flow), or
on a bus and its pairs (an injection: a *star*). A star would fill a dense block of JᵀWJ, so it
stays a variable of its own in the quasi-definite

    [ G₀    Rᵀ  ]      with G₀ from the other rows, and R the stars.
    [ R   −W⁻¹ ]

Each pair's two entries are eliminated first. That leaves three variables a bus, its entry and its
two stars, on the graph of the network. Shared entries come last, as a dense border.
"""

import numpy as np
from scipy import sparse

from dse.arrays import Floats, Ints
from dse.linalg.blocks import SIDE, TALL, BlockPattern
from dse.linalg.native import Record, call, floats, indices
from dse.linalg.scratch import Scratch

# These mirror pair_equations.h.
UNSUITABLE = -1
_PLACES, _PIVOT_FIELDS = 36, 15


class PairGraph:
    """The buses and pairs of x. It keeps the last pattern that was asked of it."""

    def __init__(self, n_buses: int, near: Ints, far: Ints) -> None:
        self.n_buses, self.ends = n_buses, indices(np.stack([near, far], axis=1))
        self.size = n_buses + 2 * len(near)
        self._last: PairPattern | None = None

    def pattern(self, shared: Ints) -> "PairPattern":
        if self._last is None or not np.array_equal(self._last.shared, shared):
            self._last = PairPattern(self.n_buses, self.ends, shared)
        return self._last


class PairPattern:
    """Where each variable and each pair's products lie in the factor."""

    def __init__(self, n_buses: int, ends: Ints, shared: Ints) -> None:
        self.shared, self.n_pairs, n = shared, len(ends), n_buses
        self.size, n_border = n + 2 * len(ends), -(-len(shared) // SIDE)
        self.n_nodes = n + n_border
        # By entry of x: TALL × its node + its place there, or −1 if it is eliminated with its pair.
        entry = np.full(self.size, -1, np.int32)
        entry[:n] = TALL * np.arange(n) + SIDE - 1
        node, place = np.divmod(np.arange(len(shared)), SIDE)
        entry[shared] = TALL * (n + node) + place
        of_pair = entry[n:].reshape(-1, 2)
        if ((of_pair[:, 0] < 0) != (of_pair[:, 1] < 0)).any():
            raise ValueError("an entry of W is shared without its other part")

        bus_at = TALL * np.arange(n, dtype=np.int32)[:, None] + np.arange(SIDE, dtype=np.int32)
        bus_at[:, -1] = entry[:n]
        pair_at = np.concatenate([bus_at.take(ends, axis=0).reshape(-1, 2 * SIDE), of_pair], axis=1)
        blocks = BlockPattern(self.n_nodes, n_border, pair_at)
        self.n_blocks = blocks.n_blocks
        bus_at, pair_at = blocks.ordered(bus_at, pair_at)
        places = np.empty((len(ends), _PLACES), np.int32)
        pairs = Record(n, len(ends), len(shared), ends, indices(shared), bus_at, pair_at, places)
        self.records = pairs, blocks.record
        call("place_pair_entries", *self.records)


class Reduction:
    """JᵀWJ + a 4 × 4 matrix on each pair + a diagonal, reduced to the shared entries."""

    def __init__(self, pattern: PairPattern) -> None:
        self._pattern, self._scratch = pattern, Scratch()
        self._factor = (
            np.zeros((pattern.n_blocks, SIDE, TALL)),
            np.zeros((pattern.n_pairs, _PIVOT_FIELDS)),
        )

    def factor(
        self, rows: sparse.csr_array, weights: Floats, by_pair: Floats, diagonal: Floats
    ) -> Floats:
        """The Schur complement on the shared entries."""
        pattern = self._pattern
        shapes = rows.shape, by_pair.shape, diagonal.shape
        if shapes != ((len(weights), pattern.size), (pattern.n_pairs, 4, 4), (pattern.size,)):
            raise ValueError("the terms do not match the pattern")
        schur = np.empty((len(pattern.shared),) * 2)
        terms = (
            by_rows(rows),
            floats(weights),
            np.array(by_pair, float, order="C"),
            floats(diagonal),
        )
        status = self._scratch.call(
            "reduce_to_shared", *pattern.records, *terms, *self._factor, schur
        )
        if status == UNSUITABLE:
            raise ValueError("a row is neither on one pair nor one of a bus's two stars")
        return schur

    def expand(self, shared: Floats) -> Floats:
        """The x of least cost that has these shared entries."""
        pattern = self._pattern
        if len(shared) != len(pattern.shared):
            raise ValueError("the entries do not match the pattern")
        x, vector = np.zeros(pattern.size), np.zeros(TALL * pattern.n_nodes)
        call("follow_shared", *pattern.records, *self._factor, floats(shared), vector, x)
        return x


def by_rows(matrix: sparse.csr_array) -> Record:
    """As the kernels' `Sparse`."""
    arrays = indices(matrix.indptr), indices(matrix.indices), floats(matrix.data)
    return Record(matrix.shape[0], *arrays)
