"""Gauss-Newton in one area alone, with the rest of the grid responding linearly.

The covariance C of an area's boundary is the inverse of S + E, where S is the area's own Schur
complement and E stands for all the others. So a shift d of the boundary costs them dᵀE d − 2 fᵀd,
where their pull f balanced the area's own in the last joint step.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from dse.areas.refinement.descent import LineSearch, NewtonStep
from dse.areas.refinement.gauss_newton import GaussNewton
from dse.arrays import Floats
from dse.protocol.boundary import BoundaryValues, ReducedSystem
from dse.protocol.refinement import PLAIN, Loss, Progress, Reweighting, StepLength


@dataclass(frozen=True, eq=False)
class Outside:
    """The rest of the grid, as it acts on an area's boundary."""

    information: Floats  # C⁻¹
    stiffness: Floats  # E
    pull: Floats  # f

    @classmethod
    def of(cls, fit: GaussNewton, covariance: Floats) -> "Outside":
        """Raises `LinAlgError` where rounding hides what the rest of the grid knows."""
        own, last = fit.system.cholesky.schur(), fit.last_move
        information, delta = _inverse(_root(covariance)), last.delta[fit.layout.shared_columns]
        stiffness = information - own
        pull = own @ delta - last.problem.rhs + (1 - last.share) * (stiffness @ delta)
        return cls(information, stiffness, pull)

    def cost(self, shift: Floats) -> float:
        return float(shift @ (self.stiffness @ shift - 2 * self.pull))

    def distance(self, shift: Floats) -> float:
        """In standard deviations of the boundary."""
        return float(np.sqrt(abs(shift @ self.information @ shift)))


class Alone:
    """Its steps raise `LinAlgError` as `Outside` does."""

    def __init__(self, fit: GaussNewton, outside: Outside) -> None:
        self._fit, self._search = fit, LineSearch()
        self._outside, self._pull = outside.stiffness, outside.pull.copy()
        self._root = np.zeros((0, 0))  # of S + E
        self.shift, self._delta = np.zeros((2, len(self._pull)))  # d: of all steps, and the last

    def step(
        self, loss: Loss, scale: float = 1.0, afresh: bool = False, damping: float = 0.0
    ) -> NewtonStep:
        delta = self._linearize(Reweighting(loss, scale, afresh, damping)).rhs + self._pull
        if len(delta):
            delta = lapack.dpotrs(self._root, delta, lower=True)[0]
        fit, resistance = self._fit, self._outside @ delta
        slope, bend = float(self._pull @ delta), float(resistance @ delta)

        def shorten(share: float) -> float:
            return fit.shorten(StepLength(share)).after + share * (share * bend - 2 * slope)

        own = fit.move(BoundaryValues(delta))
        after, leftover = own.after + bend - 2 * slope, own.leftover + self._pull @ self._delta
        whole = Progress(own.before, after, own.gain + slope, own.size, float(leftover))
        step, self._delta = self._search.finish(loss, whole, shorten, afresh), delta
        self._pull -= step.share * resistance
        self.shift += step.share * delta
        return step

    def undamp(self) -> None:
        self._linearize(PLAIN)

    def covariance(self) -> Floats:
        return _inverse(self._root)

    def _linearize(self, request: Reweighting) -> ReducedSystem:
        reduced = self._fit.linearize(request)
        if reduced.matrix is not None:
            self._root = _root(reduced.matrix + self._outside)
        return reduced


def _root(matrix: Floats) -> Floats:
    """The lower Cholesky factor."""
    root, failed = lapack.dpotrf(matrix.T, lower=True) if len(matrix) else (matrix, 0)
    if failed:
        raise np.linalg.LinAlgError("the boundary's matrix is not positive definite")
    return np.asarray(root)


def _inverse(root: Floats) -> Floats:
    lower = lapack.dpotri(root, lower=True)[0] if len(root) else root
    inverse = lower + lower.T
    inverse.flat[:: len(root) + 1] /= 2
    return np.asarray(inverse.T)
