"""Many loads at once, each in one area: which column of a distributed solve carries which.

With a column for each load, the cost would grow with the square of the grid. But a response fades
with distance, so loads in areas that have no neighbour in common may share one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dse.arrays import Bools, Floats, Ints, split
from dse.linalg.columns import LANES
from dse.protocol.by_area import dealt
from dse.protocol.wire import M

# A load on a voltmeter or an angle meter can move a whole island, so up to this many of those keep
# a column to themselves.
MOST_ALONE = 192
# A shared column's response is put down to the nearest load, up to this many areas away.
HOPS = 3


@dataclass(frozen=True, eq=False)
class Columns:
    """By area and column. Loads are numbered area after area, and −1 stands for none."""

    own: Ints  # which of its own loads the area puts there
    source: Ints  # the load to which it should put down the response

    @classmethod
    def of(
        cls, counts: Ints, neighbours: sparse.csr_array, reaches_far: Bools | None = None
    ) -> "Columns":
        """`neighbours` links each area to itself and to those that it touches."""
        area = np.repeat(np.arange(len(counts)), counts)
        load, is_alone = np.arange(len(area)), np.zeros(len(area), bool)
        if reaches_far is not None:
            is_alone[np.flatnonzero(reaches_far)[:MOST_ALONE]] = True
        column, n_alone = np.cumsum(is_alone) - 1, int(is_alone.sum())
        column[~is_alone] = n_alone + _shared(area[~is_alone], neighbours, LANES - n_alone)

        own, source = np.full((2, len(counts), column.max(initial=-1) + 1), -1, np.int32)
        own[area, column], source[area, column] = load - np.searchsorted(area, area), load
        is_unshared = np.bincount(column)[column] == 1
        source[:, column[is_unshared]] = load[is_unshared]
        for _ in range(0 if is_unshared.all() else HOPS):
            beside = np.maximum.reduceat(source[neighbours.indices], neighbours.indptr[:-1])
            source = np.where(source < 0, beside, source)
        return cls(own, source)

    def seen(self, by_load: Floats) -> Floats:
        """By area and column: the value of its source, or 0."""
        return np.append(by_load, np.zeros(1, by_load.dtype))[self.source]


def by_rows(kind: type[M], *tables: Ints | Floats) -> Sequence[M]:
    """A message for each area, of its row in each table."""
    count, width = tables[0].shape
    return dealt(kind(*(table.ravel() for table in tables)), np.full(count, width))


def _shared(area: Ints, neighbours: sparse.csr_array, width: int) -> Ints:
    """A column for the load in each of these areas, which ascend. Up to `width` columns cost an
    area no more than one does, so the loads are spread over at least that many."""
    if len(area) <= width:
        return np.arange(len(area))
    around = split(neighbours.indices, np.diff(neighbours.indptr).tolist())
    heard: list[set[int]] = [set() for _ in around]  # by area: the columns loaded in or beside it
    uses, chosen = [0] * width, []
    for own, count in zip(*np.unique(area, return_counts=True), strict=True):
        near = [heard[other] for other in around[own].tolist()]
        free = sorted(set(range(len(uses))).difference(*near), key=lambda k: (uses[k], k))[:count]
        more = range(len(uses), len(uses) + count - len(free))
        uses += [0] * len(more)
        for column in (*free, *more):
            uses[column] += 1
            chosen.append(column)
        for columns in near:
            columns.update(free, more)
    return np.array(chosen, int)
