"""Distributed Gauss-Newton: areas eliminate their interiors, the coordinator solves the boundary.

That is exactly the centralized step, so no area need be observable alone.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from dse.coordinator.islands import stacked, summed
from dse.coordinator.schur import SchurSolver
from dse.protocol import refinement
from dse.protocol.boundary import BoundaryValues
from dse.protocol.refinement import Loss, Reweighting
from dse.protocol.team import Kept
from dse.records import Outcome, Round

MAX_HALVINGS = 12
# Now and then a shorter step may raise the cost: exact rows bend away from their tangents.
SHORT_STEP = 0.06


@dataclass(frozen=True)
class NewtonStep:
    gain: float  # the fall of the weighted sum of squares that the linear model promised
    size: float  # the largest change of an angle or a magnitude that it asked for
    share: float  # of it, that was taken


def fix_rotation(solver: SchurSolver) -> None:
    """Turn each island to its reference's angle, or to its measured angles."""
    pull, total = stacked(solver.team.ask(refinement.ROTATION)).phasor, solver.islands.total
    rotation = refinement.Rotation(np.arctan2(total(pull.imag), total(pull.real)))
    solver.team.scatter(refinement.ROTATE, solver.islands.split(rotation))


def linearize(
    solver: SchurSolver, loss: Loss, scale: float = 1.0, afresh: bool = False, damping: float = 0.0
) -> Kept[BoundaryValues]:
    """Each area's part of the step on the boundary."""
    request = Reweighting(loss, scale, afresh, damping)
    return solver.factor_and_solve(solver.team.keep(refinement.FACTOR, request))


class Newton:
    def __init__(
        self, solver: SchurSolver, outcome: Outcome, progress: Callable[[Round], None]
    ) -> None:
        self.solver, self._outcome, self._progress = solver, outcome, progress
        self._count, self._last_rise, self._clock = 0, -3, time.perf_counter()
        self._n_refits, self._is_refitting = 0, False
        self._latest = 0.0, 0.0  # the last step's size and gain

    @contextmanager
    def as_one_round(self) -> Iterator[None]:
        """A search makes hundreds of steps, so each of its fits is recorded by its last one."""
        self._is_refitting = True
        yield
        self._is_refitting, self._n_refits = False, self._n_refits + 1
        self._record("model", self._n_refits)

    def step(
        self, loss: Loss, scale: float = 1.0, afresh: bool = False, damping: float = 0.0
    ) -> NewtonStep:
        """Reweigh, solve and move. Areas keep a factor that is still good, unless `afresh`."""
        team = self.solver.team
        replies = team.scatter(
            refinement.MOVE, linearize(self.solver, loss, scale, afresh, damping)
        )
        total, size = summed(replies), max(reply.size for reply in replies)
        after, allowed = total.after, total.before * (1 + 1e-9) + 1e-9
        excused = loss == Loss.SQUARES and size < SHORT_STEP and self._count > self._last_rise + 2
        if excused and after > allowed:
            self._last_rise = self._count
        length = 1.0
        while after > allowed and not excused and length > 0.5**MAX_HALVINGS:
            length /= 2
            after = summed(team.broadcast(refinement.SHORTEN, refinement.StepLength(length))).after
        self._count, self._latest = self._count + 1, (size * length, total.gain)
        if not self._is_refitting:
            self._record("refine", self._count)
        return NewtonStep(total.gain, size, length)

    def _record(self, stage: str, number: int) -> None:
        size, gain = self._latest
        started, self._clock = self._clock, time.perf_counter()
        record = Round(stage, number, size, float(np.sqrt(abs(gain))), self._clock - started)
        self._outcome.rounds.append(record)
        self._progress(record)
