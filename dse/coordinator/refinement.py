"""From a rough estimate to least squares on the good readings."""

from dataclasses import dataclass

import numpy as np

from dse.areas.fit import Loss
from dse.areas.verdicts import REJECT_AT
from dse.arrays import Floats
from dse.coordinator.joint import Joint, each
from dse.coordinator.newton import Newton, linearize
from dse.coordinator.team import ask
from dse.grid.chi_squared import chi_squared_figures
from dse.linalg.stiff import RESOLUTION

HUBER_THRESHOLD = 2.0
REDESCENDING_SCALES = (8.0, 5.0)
MAX_STEPS = 60
PATIENCE = 6  # steps, after which whatever still swings is held
MAX_PASSES = 30
CLOSE_GAIN = 0.1
# Rejections from which a scan counts as having bad data. Noise alone rejects 1 reading in 16,000.
TAINTED_READINGS, TAINTED_SHARE = 3, 0.002
FINAL_GAIN, FINAL_STEP = 1e-7, 1e-8
# Readings finer than the gain matrix can carry creep toward their fit, by steps of about this size.
CREEP = 3 * RESOLUTION


@dataclass(frozen=True)
class Tally:
    chi_squared: float
    freedom: float
    rejected: float
    judged: float
    overruled_buses: float  # at which most readings are rejected

    def figures(self) -> dict[str, float | int | bool]:
        return chi_squared_figures(self.chi_squared, max(round(self.freedom), 0))


def approach(newton: Newton, n_readings: float, limit: int = MAX_STEPS) -> bool:
    """Huber steps, until one gains little for each reading."""
    return any(
        newton.step(Loss.HUBER, HUBER_THRESHOLD).gain < 0.2 * n_readings for _ in range(limit)
    )


def reject_outliers(newton: Newton) -> bool:
    """Let go of the outliers, then change verdicts while that lowers the truncated loss."""
    for scale in REDESCENDING_SCALES:
        newton.step(Loss.GEMAN_MCCLURE, scale)
    newton.step(Loss.TRUNCATED, REJECT_AT)
    for _ in range(MAX_PASSES):
        is_close = _least_squares(newton, CLOSE_GAIN, hasty=True)
        count, contested = examine(newton.joint).T
        if not count.any() and not is_close:
            _least_squares(newton, CLOSE_GAIN)
            count, contested = examine(newton.joint).T
        if not count.any():
            return _least_squares(newton, FINAL_GAIN)
        has_turn = newton.joint.leaders(contested)
        newton.joint.tell("judge.toggle", each(list(has_turn[:, None] * 1.0)))
    converged = _least_squares(newton, FINAL_GAIN)
    examine(newton.joint)
    return converged


def assess_unrefined(joint: Joint) -> Tally:
    """Variances and verdicts for an estimate that is left as it is."""
    ask(joint.team, "scan.freeze")
    joint.tell("doubt.lag", each(linearize(joint, Loss.SQUARES)))
    examine(joint)
    return conclude(joint)


def examine(joint: Joint) -> Floats:
    return joint.figures("judge.examine", each(joint.covariances()), 2)


def conclude(joint: Joint) -> Tally:
    """Find the buses that a rival explanation would move."""
    steps = joint.solve("doubt.shake")
    for step in ("doubt.pull", "doubt.push"):
        steps = joint.solve(step, each(steps))
    return Tally(*joint.figures("doubt.conclude", each(steps), 5).sum(axis=0))


def doubt_unchecked(joint: Joint, tally: Tally) -> list[str]:
    """In a scan with bad data, a reading that nothing checks is as likely to be bad as any."""
    if tally.rejected < max(TAINTED_READINGS, TAINTED_SHARE * tally.judged):
        return []
    count = int(joint.figures("doubt.widen", each(joint.solve("doubt.unchecked")), 1).sum())
    notice = (
        f"{tally.rejected / tally.judged:.1%} of the readings were rejected, so some of those that "
        f"no other meter checks may be bad too. Buses made uncertain by them: {count:,}."
    )
    return [notice] * bool(count)


def _least_squares(newton: Newton, tolerance: float, hasty: bool = False) -> bool:
    """With `hasty`, give up once steps are small but slow: a wrong verdict is the usual cause."""
    slow, last = False, np.inf
    for count in range(MAX_STEPS):
        if count and count % PATIENCE == 0:
            ask(newton.joint.team, "fit.hold")
        step = newton.step(Loss.SQUARES, afresh=slow)
        if step.gain < tolerance or step.size < (FINAL_STEP if count < PATIENCE else CREEP):
            return True
        slow, last = step.gain > 0.1 * last, step.gain
        if hasty and slow and step.gain < REJECT_AT**2:
            break
    return False
