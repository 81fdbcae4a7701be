"""Array type aliases, and the few idioms that NumPy lacks."""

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
