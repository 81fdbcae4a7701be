"""Array type aliases, and the few idioms that NumPy lacks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dse.errors import PeerError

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


def require_shape(sent: Floats, *shape: int) -> None:
    """Refuse an array from the coordinator that NumPy might broadcast instead."""
    if sent.shape != shape:
        raise PeerError(f"the coordinator sent an array of shape {sent.shape} instead of {shape}.")
