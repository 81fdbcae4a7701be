"""Array type aliases, and the few idioms that NumPy lacks."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The names document the element type; NumPy's stubs lose it too often for a checker to hold it.
Floats = NDArray[Any]
Complexes = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]
Texts = NDArray[Any]


def ranges(starts: Ints, counts: Ints) -> Ints:
    """Concatenate `arange(start, start + count)` for each pair."""
    ends = np.cumsum(counts)
    return np.repeat(starts - (ends - counts), counts) + np.arange(ends[-1] if len(ends) else 0)


def group_medians(group: Ints, values: Floats, weights: Floats, count: int) -> Floats:
    """The weighted median of each of `count` groups; 0 for one that has no weight."""
    order = np.lexsort((values, group))
    totals = np.bincount(group, weights, count)
    middle = np.searchsorted(np.cumsum(weights[order]), np.cumsum(totals) - totals / 2)
    return np.append(values[order], 0.0)[np.where(totals > 0, middle, -1)]


def split(array: NDArray[Any], counts: Sequence[int] | Ints) -> list[NDArray[Any]]:
    """Consecutive pieces of these lengths. `np.split` takes ten times as long over each."""
    counts = counts.tolist() if isinstance(counts, np.ndarray) else counts
    return [array[end - n : end] for n, end in zip(counts, accumulate(counts), strict=True)]


def distinct_rows(rows: Ints) -> Ints:
    """Each row's place among the distinct ones. `np.unique(axis=0)` takes ten times as long."""
    order, place = np.lexsort(rows.T[::-1]), np.zeros(len(rows), int)
    place[order[1:]] = np.cumsum(np.diff(rows[order], axis=0).any(axis=1))
    return place
