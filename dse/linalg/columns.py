"""A factor's `reduce` and `expand`, for many right-hand sides at once."""

import numpy as np

from dse.arrays import Floats
from dse.linalg.cholesky import Cholesky
from dse.linalg.native import call


def reduce_many(factor: Cholesky, rhs: Floats) -> tuple[Floats, Floats]:
    """`reduce` for each row of `rhs`: what `expand_many` needs, and the boundary's part."""
    partial = np.ascontiguousarray(rhs[:, factor.order])
    for x in partial:
        call("forward", factor.record, 0, factor.n_interior_panels, x)
    return partial, partial[:, factor.n_interior :]


def expand_many(factor: Cholesky, partial: Floats, boundary_solutions: Floats) -> Floats:
    partial[:, factor.n_interior :] = boundary_solutions
    for x in partial:
        call("backward", factor.record, 0, factor.n_interior_panels, x)
    return np.ascontiguousarray(partial[:, factor.position])
