"""From a rough estimate to least squares on the good readings."""

import numpy as np

from dse.areas.bad_data.thresholds import HUBER_THRESHOLD, REDESCENDING_SCALES, REJECT_AT, SMEAR
from dse.coordinator.bad_data import examine
from dse.coordinator.newton import Newton, linearize
from dse.linalg.stiff import RESOLUTION
from dse.protocol import bad_data
from dse.protocol.refinement import Loss

MAX_STEPS = 60
PATIENCE = 6  # steps, after which whatever still swings is damped
LEAST_DAMPING, MOST_DAMPING = 1e-4, 1.0
STIFFEN, EASE = 10.0, 3.0
MAX_PASSES = 30
CLOSE_GAIN = 0.1
FINAL_GAIN, FINAL_STEP = 1e-7, 1e-8
# Readings finer than the gain matrix can carry creep toward their fit, by steps of about this size.
CREEP = 3 * RESOLUTION


def approach(newton: Newton, n_readings: float, limit: int = MAX_STEPS) -> bool:
    """Huber steps, until one gains little for each reading."""
    return any(
        newton.step(Loss.HUBER, HUBER_THRESHOLD).gain < 0.2 * n_readings for _ in range(limit)
    )


def release_outliers(newton: Newton) -> None:
    """Let go of the outliers gradually, and then reject them."""
    for scale in REDESCENDING_SCALES:
        newton.step(Loss.GEMAN_MCCLURE, scale)
    newton.step(Loss.TRUNCATED, REJECT_AT)


def settle_verdicts(newton: Newton, passes: int = MAX_PASSES, most_changes: float = np.inf) -> bool:
    """Change verdicts while that lowers the truncated loss, and no more than `most_changes` would.

    True if the last fit converged.
    """
    solver = newton.solver
    for _ in range(passes):
        is_close = _least_squares(newton, CLOSE_GAIN, hasty=True)
        changes = examine(solver)
        if not any(own.count for own in changes) and not is_close:
            _least_squares(newton, CLOSE_GAIN)
            changes = examine(solver)
        if not any(own.count for own in changes):
            return _least_squares(newton, FINAL_GAIN)
        if sum(own.count for own in changes) > most_changes:
            return False
        largest = max(own.largest for own in changes)
        least = SMEAR * largest if SMEAR * largest > REJECT_AT**2 else 0.0
        leads = solver.leaders(np.array([own.contested for own in changes]))
        solver.team.scatter(bad_data.TOGGLE, [bad_data.Turn(own, least) for own in leads])
    converged = _least_squares(newton, FINAL_GAIN)
    examine(solver)
    return converged


def _least_squares(newton: Newton, tolerance: float, hasty: bool = False) -> bool:
    """Levenberg-Marquardt, damped along the rejected readings and the unobservable voltages.

    Only losses speak of a flow whose readings are all rejected. That is too weak and too curved for
    Gauss-Newton, whose steps there are wild and hold back the whole grid's.

    With `hasty`, give up once steps are small but slow: a wrong verdict is the usual cause.
    """
    slow, last, damping, converged = False, np.inf, 0.0, False
    for count in range(MAX_STEPS):
        used, step = damping, newton.step(Loss.SQUARES, afresh=slow, damping=damping)
        converged = step.gain < tolerance or step.size < (FINAL_STEP if count < PATIENCE else CREEP)
        slow, last = step.gain > 0.1 * last, step.gain
        if converged or (hasty and slow and (step.gain < REJECT_AT**2 or count > 2 * PATIENCE)):
            break
        if step.share < 1 or (count and count % PATIENCE == 0):
            damping = min(max(STIFFEN * damping, LEAST_DAMPING), MOST_DAMPING)
        elif count < PATIENCE:
            damping /= EASE
    if used:  # variances must come from the true gain matrix
        linearize(newton.solver, Loss.SQUARES)
    return converged
