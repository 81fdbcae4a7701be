"""From a rough estimate to least squares on the good readings."""

import numpy as np

from dse.areas.bad_data.thresholds import HUBER_THRESHOLD, REDESCENDING_SCALES, REJECT_AT
from dse.coordinator.bad_data import examine
from dse.coordinator.newton import Newton
from dse.linalg.stiff import RESOLUTION
from dse.protocol import bad_data, refinement
from dse.protocol.refinement import Loss

MAX_STEPS = 60
PATIENCE = 6  # steps, after which whatever still swings is held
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


def reject_outliers(newton: Newton) -> bool:
    """Let go of the outliers, then change verdicts while that lowers the truncated loss."""
    solver = newton.solver
    for scale in REDESCENDING_SCALES:
        newton.step(Loss.GEMAN_MCCLURE, scale)
    newton.step(Loss.TRUNCATED, REJECT_AT)
    for _ in range(MAX_PASSES):
        is_close = _least_squares(newton, CLOSE_GAIN, hasty=True)
        changes = examine(solver)
        if not any(own.count for own in changes) and not is_close:
            _least_squares(newton, CLOSE_GAIN)
            changes = examine(solver)
        if not any(own.count for own in changes):
            return _least_squares(newton, FINAL_GAIN)
        leads = solver.leaders(np.array([own.contested for own in changes]))
        solver.team.scatter(bad_data.TOGGLE, [bad_data.Turn(own) for own in leads])
    converged = _least_squares(newton, FINAL_GAIN)
    examine(solver)
    return converged


def _least_squares(newton: Newton, tolerance: float, hasty: bool = False) -> bool:
    """With `hasty`, give up once steps are small but slow: a wrong verdict is the usual cause."""
    slow, last = False, np.inf
    for count in range(MAX_STEPS):
        if count and count % PATIENCE == 0:
            newton.solver.team.ask(refinement.HOLD)
        step = newton.step(Loss.SQUARES, afresh=slow)
        if step.gain < tolerance or step.size < (FINAL_STEP if count < PATIENCE else CREEP):
            return True
        slow, last = step.gain > 0.1 * last, step.gain
        if hasty and slow and step.gain < REJECT_AT**2:
            break
    return False
