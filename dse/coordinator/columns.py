"""Many loads at once, each in one area: which column of a distributed solve carries which."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dse.arrays import Floats, Ints

# Up to this many loads, each has a column to itself. Beyond, the cost would grow with the square
# of the grid, so areas that have no neighbour in common share columns.
MOST_EXACT = 192


@dataclass(frozen=True, eq=False)
class Columns:
    """By area and column. Loads are numbered area after area, and −1 stands for none."""

    own: Ints  # which of its own loads the area puts there
    source: Ints  # the load to which it should put down the response

    @classmethod
    def of(cls, counts: Sequence[int], neighbours: sparse.csr_array) -> "Columns":
        """`neighbours` links each area to itself and to those with which it shares a voltage."""
        n, first = len(counts), np.cumsum([0, *counts])
        is_exact = first[-1] <= MOST_EXACT
        near = np.ones((n, n), bool) if is_exact else neighbours.toarray() > 0
        apart = ~near if is_exact else (neighbours @ neighbours).toarray() == 0
        own, source = np.full((2, n, first[-1]), -1, np.int32)
        for area in np.flatnonzero(counts).tolist():
            free = np.flatnonzero((own[~apart[area]] < 0).all(axis=0))[: counts[area]]
            own[area, free] = np.arange(counts[area])
            source[np.ix_(near[area], free)] = first[area] + np.arange(counts[area])
        used = (own >= 0).any(axis=0)
        return cls(own[:, used], source[:, used])

    def seen(self, by_load: Floats) -> list[Floats]:
        """For each area, by column: the value of its source, or 0."""
        return list(np.append(by_load, np.zeros(1, by_load.dtype))[self.source])
