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
