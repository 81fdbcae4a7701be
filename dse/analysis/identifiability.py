"""Which errors a meter set can reveal and which it can pin down (Zhu and Giannakis).

The measurement distance D is the fewest readings that can be wrong together and leave no residual.
Any D − 1 errors are then observable, and any (D − 1) // 2 identifiable. All of it is local: it is
worked out on the linear decoupled model of the observability analysis.

A set of readings can hide an error exactly when their rows in a basis of the residual space are
dependent. A few random residual vectors keep every small dependence, with probability 1, so they
stand in for that dense basis: a critical reading's row is zero, and a critical pair's are parallel.
"""

from dataclasses import dataclass
from itertools import combinations
from math import comb

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dse.analysis.observability import decoupled_model
from dse.areas.null_space import DAMPING
from dse.arrays import Bools, Floats, Ints
from dse.grid.network import Network
from dse.grid.readings import Readings
from dse.linalg.normal import NormalEquations

NO_RESIDUAL = 1e-8
PARALLEL = 1e-6
SPARE_VECTORS = 3  # so that two rows are all but never parallel by chance
MAX_CORRECTIONS = 30
# The search for D gives up before it would go through more rows than this. One subset costs as
# much as its block's rows and `SUBSET_COST` more.
SEARCH_BUDGET, SUBSET_COST = 6_000_000, 200


@dataclass(frozen=True, eq=False)
class Identifiability:
    """Readings are named by position. Exact ones count as rows, but cannot be wrong."""

    n_rows: int  # those that tell something of the observable buses
    rank: int
    critical: Ints  # an error in one of these is invisible
    critical_sets: list[Ints]  # any two of one set are a critical pair
    distance: tuple[int, int]  # the least and the most that D can be; equal if it is known
    weakest: Ints  # a set of the upper size that can hide an error, if one was found

    @property
    def distance_bound(self) -> int:
        """The paper's M + 1 − rank H. It is D only if every rank H rows are independent."""
        return self.n_rows + 1 - self.rank

    @property
    def n_critical_pairs(self) -> int:
        return sum(comb(len(members), 2) for members in self.critical_sets)


def observable_errors(distance: int) -> int:
    """K_o."""
    return distance - 1


def identifiable_errors(distance: int) -> int:
    """K_i."""
    return (distance - 1) // 2


def assess(network: Network, readings: Readings) -> Identifiability:
    matrix, rank = decoupled_model(network, readings)
    matrix.eliminate_zeros()
    telling = np.diff(matrix.indptr) > 0
    n_rows = int(telling[: len(readings)].sum())
    fallible = telling & np.pad(readings.sigma > 0, (0, len(telling) - len(readings)))
    rows, space = np.flatnonzero(fallible), _ResidualSpace(matrix)
    sketch = space.sketch(2 + SPARE_VECTORS)[rows]
    critical = rows[np.linalg.norm(sketch, axis=1) < NO_RESIDUAL]
    sets = [rows[members] for members in _parallel_sets(sketch)]
    if len(critical):
        distance, weakest = (1, 1), critical[:1]
    elif sets:
        distance, weakest = (2, 2), sets[0][:2]
    else:
        distance, weakest = _search(matrix, space, fallible, n_rows + 1 - rank)
    return Identifiability(n_rows, rank, critical, sets, distance, weakest)


class _ResidualSpace:
    def __init__(self, matrix: sparse.csr_array) -> None:
        self._normal, (m, n) = NormalEquations(matrix), matrix.shape
        self._normal.factor(matrix.data, np.ones(m), np.full(n, DAMPING))

    def sketch(self, count: int) -> Floats:
        """The residuals of `count` random scans, as columns."""
        scans = np.random.default_rng(0).normal(size=(count, self._normal.shape[0]))
        return np.column_stack([self._residual(scan) for scan in scans])

    def _residual(self, scan: Floats) -> Floats:
        """Fitting the residual again removes the factor's rounding and damping."""
        normal = self._normal
        for _ in range(MAX_CORRECTIONS):
            fitted = normal.times(normal.solve(normal.transposed_times(scan)))
            scan = scan - fitted
            if np.abs(fitted).max(initial=0) < 1e-13:
                break
        return scan


def _parallel_sets(sketch: Floats) -> list[Ints]:
    """The groups of two or more parallel rows, zero rows apart, split one coordinate at a time."""
    size = np.linalg.norm(sketch, axis=1)
    rows = np.flatnonzero(size >= NO_RESIDUAL)
    direction = sketch / np.copysign(np.maximum(size, NO_RESIDUAL), sketch[:, 0])[:, None]
    group = np.zeros(len(rows), dtype=int)
    for coordinate in direction.T:
        order = np.lexsort((coordinate[rows], group))
        rows, group = rows[order], group[order]
        starts = np.ones(len(rows), dtype=bool)
        starts[1:] = (np.diff(group) != 0) | (np.diff(coordinate[rows]) > PARALLEL)
        group = np.cumsum(starts)
        in_company = np.bincount(group)[group] > 1
        rows, group = rows[in_company], group[in_company]
        if not len(rows):
            return []
    return sorted(map(np.sort, np.split(rows, np.flatnonzero(np.diff(group)) + 1)), key=min)


def _search(
    matrix: sparse.csr_array, space: _ResidualSpace, fallible: Bools, bound: int
) -> tuple[tuple[int, int], Ints]:
    """D, given that it exceeds 2. Tries ever larger sets, up to the best that one bus gives."""
    weakest = _at_one_bus(matrix, fallible)
    most, budget = len(weakest) or bound, SEARCH_BUDGET
    blocks = _blocks(matrix, fallible)
    for size in range(3, most + (not len(weakest))):
        budget -= sum(comb(len(rows), size - 2) * (len(rows) + SUBSET_COST) for rows in blocks)
        if budget < 0:
            return (size, most), weakest
        sketch = space.sketch(size + SPARE_VECTORS)
        for rows in blocks:
            if (found := _dependent_rows(sketch[rows], size)) is not None:
                return (size, size), rows[found]
    return (most, most), weakest


def _dependent_rows(sketch: Floats, size: int) -> Ints | None:
    """`size` dependent rows, where no fewer are. Two of them are parallel beside the others."""
    for others in combinations(range(len(sketch) - 2), size - 2):
        later = others[-1] + 1
        complement = np.linalg.svd(sketch[list(others)])[2][len(others) :]
        if pairs := _parallel_sets(sketch[later:] @ complement.T):
            return np.concatenate([others, later + pairs[0][:2]])
    return None


def _at_one_bus(matrix: sparse.csr_array, fallible: Bools) -> Ints:
    """The fewest readings that alone see one angle or one magnitude; none if exact rows see all."""
    columns = sparse.csc_array(matrix != 0)
    counts = np.diff(columns.indptr)
    eligible = np.flatnonzero((counts > 0) & ~(columns.T @ ~fallible))
    if not len(eligible):
        return eligible
    best = eligible[counts[eligible].argmin()]
    return columns.indices[columns.indptr[best] : columns.indptr[best + 1]]


def _blocks(matrix: sparse.csr_array, fallible: Bools) -> list[Ints]:
    """The readings of each island's angles, and of its magnitudes. No smallest set spans two."""
    pattern = sparse.csr_array(matrix != 0)
    block = connected_components(pattern.T @ pattern, directed=False)[1]
    rows = np.flatnonzero(fallible)
    label = block[pattern.indices[pattern.indptr[rows]]]
    order = np.argsort(label, kind="stable")
    return np.split(rows[order], np.flatnonzero(np.diff(label[order])) + 1)
