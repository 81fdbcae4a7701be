"""Exact and very precise rows, held without wrecking the normal equations.

A row enters the gain matrix with a working σ no finer than floating point can carry. A multiplier
then moves its target, step by step, until the fit is the one for the true σ:

    target = residual + carried                      (the row's right-hand side for this step)
    carried ← slack × (target − row · step)          with slack = 1 − (σ / working σ)²

For any other row the slack is 0 and nothing changes.
"""

import numpy as np
from scipy import sparse

from dse.arrays import Floats

# No row may pin the voltages more finely than this, per unit.
RESOLUTION = 3e-8


def working_sigma(sigma: Floats, rows: sparse.csr_array) -> Floats:
    """`rows` is the Jacobian, or any matrix whose rows are about as large."""
    size = np.maximum.reduceat(np.abs(rows.data), rows.indptr[:-1]) if len(sigma) else sigma
    return np.maximum(sigma, finest_sigma(size))


def finest_sigma(largest_entry: Floats) -> Floats:
    return RESOLUTION * np.maximum(largest_entry, 1e-3)


def slack(sigma: Floats, working: Floats) -> Floats:
    return 1 - (sigma / working) ** 2
