"""A symmetric matrix as one triangle: LAPACK's packed form of the lower one."""

import math

import numpy as np

from dse.arrays import Floats, Ints
from dse.linalg.native import call, floats


def packed_length(count: int) -> int:
    return count * (count + 1) // 2


def packed(square: Floats) -> Floats:
    """Only the upper triangle of `square` is read."""
    count = len(square)
    if square.shape != (count, count):
        raise ValueError(f"a matrix of shape {square.shape} is not symmetric")
    triangle = np.empty(packed_length(count))
    call("pack_triangle", count, floats(square), triangle)
    return triangle


def unpacked(triangle: Floats) -> Floats:
    count = math.isqrt(2 * len(triangle))
    if triangle.shape != (packed_length(count),):
        raise ValueError(f"an array of shape {triangle.shape} is no triangle")
    square = np.empty((count, count))
    call("unpack_triangle", count, floats(triangle), square)
    return square


def diagonal_places(count: int) -> Ints:
    columns = np.arange(count)
    return columns * count - columns * (columns - 1) // 2
