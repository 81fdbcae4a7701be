"""Distributed Gauss-Newton: areas eliminate their interiors, the coordinator solves the boundary.

That is exactly the centralized step, so no area need be observable alone.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dse.areas.fit import Loss
from dse.arrays import Floats
from dse.coordinator.joint import Joint, each
from dse.records import Outcome, Round

MAX_HALVINGS = 12
# Now and then a shorter step may raise the cost: exact rows bend away from their tangents.
SHORT_STEP = 0.02


@dataclass(frozen=True)
class Step:
    gain: float  # the fall of the weighted sum of squares that the linear model promised
    size: float  # the largest change of an angle or a magnitude


def linearize(joint: Joint, loss: Loss, scale: float = 1.0, afresh: bool = False) -> list[Floats]:
    """Each area's part of the step on the boundary."""
    return joint.factor_and_solve("fit.factor", (np.array([loss, scale, afresh]),))


class Newton:
    def __init__(self, joint: Joint, outcome: Outcome, progress: Callable[[Round], None]) -> None:
        self.joint, self._outcome, self._progress = joint, outcome, progress
        self._count, self._last_rise, self._clock = 0, -3, time.perf_counter()

    def step(self, loss: Loss, scale: float = 1.0, afresh: bool = False) -> Step:
        """Reweigh, solve and move. Areas keep a factor that is still good, unless `afresh`."""
        joint = self.joint
        steps = linearize(joint, loss, scale, afresh)
        table = joint.figures("fit.move", each(steps), 4)
        before, after, gain = table[:, :3].sum(axis=0)
        size, allowed = table[:, 3].max(), before * (1 + 1e-9) + 1e-9
        excused = loss == Loss.SQUARES and size < SHORT_STEP and self._count > self._last_rise + 2
        if excused and after > allowed:
            self._last_rise = self._count
        length = 1.0
        while after > allowed and not excused and length > 0.5**MAX_HALVINGS:
            length /= 2
            after = joint.figures("fit.shorten", (np.array([length]),), 4)[:, 1].sum()
        self._record(size * length, gain)
        return Step(gain, size)

    def _record(self, size: float, gain: float) -> None:
        self._count += 1
        started, self._clock = self._clock, time.perf_counter()
        record = Round(
            "refine", self._count, size, float(np.sqrt(abs(gain))), self._clock - started
        )
        self._outcome.rounds.append(record)
        self._progress(record)
