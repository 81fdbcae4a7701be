"""From a rough estimate to least squares on the good readings."""

from typing import Any

import numpy as np
from scipy import sparse

from dse.areas.bad_data.thresholds import REJECT_AT, SMEAR
from dse.areas.refinement.descent import CLOSE_GAIN, FINAL_GAIN, least_squares
from dse.arrays import Floats
from dse.coordinator.bad_data import examine
from dse.coordinator.newton import Newton
from dse.protocol import bad_data
from dse.protocol.by_area import column, dealt, summed

MAX_PASSES = 30


def settle_verdicts(newton: Newton, passes: int = MAX_PASSES, most_changes: float = np.inf) -> bool:
    """Change verdicts while that lowers the truncated loss, and no more than `most_changes` would.

    True if the last fit converged.
    """
    solver = newton.solver
    for _ in range(passes):
        close = least_squares(newton, CLOSE_GAIN, hasty=True)
        count = summed(changes := examine(solver)).count
        if not count and not close:
            close = least_squares(newton, CLOSE_GAIN)
            count = summed(changes := examine(solver)).count
        if not count:
            return bool((close and close.gain < FINAL_GAIN) or least_squares(newton, FINAL_GAIN))
        if count > most_changes:
            return False
        least: Any = _smear(column(changes, "largest"), solver.neighbours)
        leads: Any = solver.leaders(column(changes, "contested"))
        solver.team.scatter(bad_data.TOGGLE, dealt(bad_data.Turn(leads, least), 0 * leads))
    converged = least_squares(newton, FINAL_GAIN) is not None
    examine(solver)
    return converged


def _smear(largest: Floats, neighbours: sparse.csr_array) -> Floats:
    """By area: the gain that a large error in another could feign. It fades with each border."""
    near, far = neighbours.nonzero()
    near, far = near[near != far], far[near != far]
    least, passed = np.zeros(len(largest)), largest
    while SMEAR * passed.max() > REJECT_AT**2:
        passed, source = np.zeros(len(largest)), passed
        np.maximum.at(passed, near, SMEAR * source[far])
        least = np.maximum(least, passed)
    return least * (least > REJECT_AT**2)
