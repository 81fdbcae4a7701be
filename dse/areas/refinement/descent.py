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
SLOW = 0.1  # a step that gains more than this share of the last one's gain
# Two steps lie on one line if the cosine between them, in the gain matrix's metric, is this large.
PARALLEL = 0.9
MOST_STRETCH = 16.0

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
    was_halved: bool = False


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
        self._last = NewtonStep(0.0, 0.0, 1.0, 0.0)

    def finish(
        self, loss: Loss, whole: Progress, shorten: Callable[[float], float], is_slow: bool
    ) -> NewtonStep:
        """Halve a step until the cost falls. `shorten` takes a share of it, and gives the cost."""
        share = self._secant_share(whole) if is_slow else 1.0
        after = whole.after if share == 1 else shorten(share)
        allowed = whole.before * (1 + 1e-9) + 1e-9
        excused = loss == Loss.SQUARES and whole.size < SHORT_STEP
        excused &= self.count > self._last_rise + 2
        if excused and after > allowed:
            self._last_rise = self.count
        was_halved = False
        while after > allowed and not excused and share > 0.5**MAX_HALVINGS:
            share, was_halved = share / 2, True
            after = shorten(share)
        self.count += 1
        self._last = NewtonStep(whole.gain, whole.size, share, after, was_halved)
        return self._last

    def _secant_share(self, whole: Progress) -> float:
        """Where only losses fix a flow, the cost's true curvature is κ times that of Gauss-Newton,
        whose steps then swing (κ > 1) or creep (κ < 1) along one line. A share s of the last step
        left 1 − s κ of its slope, and 1 / κ of this one reaches the minimum."""
        last = self._last
        is_parallel = whole.leftover**2 > PARALLEL**2 * last.gain * whole.gain
        if not (is_parallel and whole.gain > SLOW * last.gain > 0 and whole.leftover < last.gain):
            return 1.0
        longest = min(MOST_STRETCH, max(SHORT_STEP / whole.size, 1.0))
        return min(last.share / (1 - whole.leftover / last.gain), longest)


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
        slow, last = step.gain > SLOW * last, step.gain
        is_slight = step.gain < max(REJECT_AT**2, SLIGHT_SHARE * step.cost)
        if converged or (hasty and slow and (is_slight or count > 2 * PATIENCE)):
            break
        if step.was_halved or (count and count % PATIENCE == 0):
            damping = min(max(STIFFEN * damping, LEAST_DAMPING), MOST_DAMPING)
        elif count < PATIENCE:
            damping /= EASE
    if used:
        stepper.undamp()
    return step if converged else None
