"""How long a step to take, and when to stop: for the whole grid, or for one area alone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dse.areas.bad_data.thresholds import HUBER_THRESHOLD, REDESCENDING_SCALES, REJECT_AT
from dse.linalg.stiff import RESOLUTION
from dse.protocol.refinement import Loss, Progress

MAX_HALVINGS = 12
# Now and then a shorter step may raise the cost: exact rows bend away from their tangents.
SHORT_STEP = 0.06

MAX_STEPS = 60
PATIENCE = 6  # steps, after which whatever still swings is damped
LEAST_DAMPING, MOST_DAMPING = 1e-4, 1.0
STIFFEN, EASE = 10.0, 3.0
CLOSE_GAIN = 0.1
# Slow steps that gain less than a rejection costs are not worth waiting for. The places that cause
# them grow in number with the grid, so neither are those that gain under this share of the cost.
SLIGHT_SHARE = 1e-3
FINAL_GAIN, FINAL_STEP = 1e-7, 1e-8
# Readings finer than the gain matrix can carry creep toward their fit, by steps of about this size.
CREEP = 3 * RESOLUTION


@dataclass(frozen=True)
class NewtonStep:
    gain: float  # the fall of the weighted sum of squares that the linear model promised
    size: float  # the largest change of an angle or a magnitude that it asked for
    share: float  # of it, that was taken
    cost: float  # the weighted sum of squares after it


class Stepper(Protocol):
    def step(
        self, loss: Loss, scale: float = 1.0, afresh: bool = False, damping: float = 0.0
    ) -> NewtonStep:
        """Reweigh, solve and move. A factor that is still good is kept, unless `afresh`."""
        ...

    def undamp(self) -> None:
        """Factor the true gain matrix, from which variances must come."""
        ...


class LineSearch:
    def __init__(self) -> None:
        self.count, self._last_rise = 0, -3

    def finish(self, loss: Loss, whole: Progress, shorten: Callable[[float], float]) -> NewtonStep:
        """Halve a step until the cost falls. `shorten` takes a share of it, and gives the cost."""
        after, allowed = whole.after, whole.before * (1 + 1e-9) + 1e-9
        excused = loss == Loss.SQUARES and whole.size < SHORT_STEP
        excused &= self.count > self._last_rise + 2
        if excused and after > allowed:
            self._last_rise = self.count
        share = 1.0
        while after > allowed and not excused and share > 0.5**MAX_HALVINGS:
            share /= 2
            after = shorten(share)
        self.count += 1
        return NewtonStep(whole.gain, whole.size, share, after)


def approach(
    stepper: Stepper, n_readings: float, limit: int = MAX_STEPS, little: float = 0.2
) -> bool:
    """Huber steps, until one gains `little` for each reading."""
    enough = little * max(n_readings, 1)
    return any(stepper.step(Loss.HUBER, HUBER_THRESHOLD).gain < enough for _ in range(limit))


def release_outliers(stepper: Stepper) -> None:
    """Let go of the outliers gradually, and then reject them."""
    for scale in REDESCENDING_SCALES:
        stepper.step(Loss.GEMAN_MCCLURE, scale)
    stepper.step(Loss.TRUNCATED, REJECT_AT)


def least_squares(stepper: Stepper, tolerance: float, hasty: bool = False) -> NewtonStep | None:
    """Levenberg-Marquardt, damped along the rejected readings and the unobservable voltages.
    Returns the last step if it converged.

    Only losses speak of a flow whose readings are all rejected. That is too weak and too curved for
    Gauss-Newton, whose steps there are wild and hold back the whole grid's.

    With `hasty`, give up once steps are slight but slow: a wrong verdict is the usual cause.
    """
    slow, last, damping = False, np.inf, 0.0
    for count in range(MAX_STEPS):
        used, step = damping, stepper.step(Loss.SQUARES, afresh=slow, damping=damping)
        converged = step.gain < tolerance or step.size < (FINAL_STEP if count < PATIENCE else CREEP)
        slow, last = step.gain > 0.1 * last, step.gain
        is_slight = step.gain < max(REJECT_AT**2, SLIGHT_SHARE * step.cost)
        if converged or (hasty and slow and (is_slight or count > 2 * PATIENCE)):
            break
        if step.share < 1 or (count and count % PATIENCE == 0):
            damping = min(max(STIFFEN * damping, LEAST_DAMPING), MOST_DAMPING)
        elif count < PATIENCE:
            damping /= EASE
    if used:
        stepper.undamp()
    return step if converged else None
