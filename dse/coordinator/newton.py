"""Distributed Gauss-Newton: areas eliminate their interiors, the coordinator solves the boundary.

That is exactly the centralized step, so no area need be observable alone.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from dse.areas.refinement.descent import LineSearch, NewtonStep
from dse.coordinator.schur import SchurSolver
from dse.protocol import refinement
from dse.protocol.boundary import BoundaryValues
from dse.protocol.by_area import column, stacked, summed
from dse.protocol.refinement import PLAIN, Loss, Reweighting
from dse.protocol.team import Kept
from dse.records import Outcome, Round

# Slow steps come from a few places. An area that moves by less than this share of the largest move
# is not one of them, and is spared the factorizations that they need.
AT_REST = 0.01


def fix_rotation(solver: SchurSolver) -> None:
    """Turn each island to its reference's angle, or to its measured angles."""
    pull, total = stacked(solver.team.ask(refinement.ROTATION)).phasor, solver.islands.total
    rotation = refinement.Rotation(np.arctan2(total(pull.imag), total(pull.real)))
    solver.team.scatter(refinement.ROTATE, solver.islands.split(rotation))


def linearize(solver: SchurSolver, request: Reweighting) -> Kept[BoundaryValues]:
    """Each area's part of the step on the boundary."""
    return solver.factor_and_solve(solver.team.keep(refinement.FACTOR, request))


class Newton:
    def __init__(
        self, solver: SchurSolver, outcome: Outcome, progress: Callable[[Round], None]
    ) -> None:
        self.solver, self._outcome, self._progress = solver, outcome, progress
        self._search, self._clock = LineSearch(), time.perf_counter()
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
        at_rest = AT_REST * self._latest[0] if afresh or damping else 0.0
        steps = linearize(self.solver, Reweighting(loss, scale, afresh, damping, at_rest))
        replies = self.solver.team.scatter(refinement.MOVE, steps)
        whole = replace(summed(replies), size=column(replies, "size").max())
        step = self._search.finish(loss, whole, self._shorten, afresh)
        self._latest = step.size * step.share, step.gain
        if not self._is_refitting:
            self._record("refine", self._search.count)
        return step

    def undamp(self) -> None:
        linearize(self.solver, PLAIN)

    def _shorten(self, share: float) -> float:
        replies = self.solver.team.broadcast(refinement.SHORTEN, refinement.StepLength(share))
        return summed(replies).after

    def _record(self, stage: str, number: int) -> None:
        size, gain = self._latest
        started, self._clock = self._clock, time.perf_counter()
        record = Round(stage, number, size, float(np.sqrt(abs(gain))), self._clock - started)
        self._outcome.rounds.append(record)
        self._progress(record)
