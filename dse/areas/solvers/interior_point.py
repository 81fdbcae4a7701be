"""A warm-started interior-point solver for the `socp` area problem with the Huber loss.

With r = A x + b the misfits, k the threshold and s = B x + d the cones, it follows the path

    Aᵀ force − Bᵀ y + linear + penalty x = 0          r = force + over − under
    over (k − force) = under (k + force) = μ          s ∘ y = μ e

Everything but x is eliminated row by row (interior_point.c), so each step refactors one normal
matrix on a fixed pattern, no larger than that of a least-squares fit.
"""

import numpy as np
from scipy import sparse

from dse.areas.solvers.problem import ConicProblem, ConicSolution
from dse.arrays import Floats
from dse.linalg.augmented import AugmentedEquations
from dse.linalg.native import Record, call, floats

MAX_STEPS = 80
TO_BOUNDARY = 0.99
COLD_GAP = 100.0
WARM_GAP = 20.0
SLACK_PER_MULTIPLIER = 0.01  # a cone's slack is in p.u., its multiplier in 1 / σ
_METER_FIELDS, _CONE_FIELDS, _Y = 8, 37, slice(4, 8)  # the structs of interior_point.c


class InteriorPoint:
    """Solves one problem after another, all with the pattern of the first."""

    def __init__(self, problem: ConicProblem) -> None:
        misfit, cones = problem.misfit.matrix, problem.cones.matrix
        self._n_meters, n_cones = misfit.shape[0], cones.shape[0] // 4
        columns, self._block_places = _dense_blocks(cones)
        pattern = sparse.csr_array(
            (
                np.zeros(len(misfit.data) + 16 * n_cones),
                np.concatenate([misfit.indices, np.repeat(columns, 4, axis=0).ravel()]),
                np.concatenate(
                    [misfit.indptr, len(misfit.data) + 4 * np.arange(1, 4 * n_cones + 1)]
                ),
            ),
            shape=(self._n_meters + 4 * n_cones, misfit.shape[1]),
        )
        self._system = AugmentedEquations(pattern, problem.shared)
        self._data, self._weights = pattern.data, np.ones(pattern.shape[0])
        self._blocks = np.zeros((n_cones, 4, 4))
        self._meters = np.zeros((self._n_meters, _METER_FIELDS))
        self._cones = np.zeros((n_cones, _CONE_FIELDS))
        arrays = self._meters, self._cones, self._blocks, self._data[len(misfit.data) :]
        self._iterate = Record(self._n_meters, n_cones, *arrays, self._weights)
        self._pairs = max(2 * self._n_meters + n_cones, 1)
        # The cones' last multipliers as forces on x, which no rescaling of a cone changes.
        self.cone_forces: Floats | None = None

    def solve(self, problem: ConicProblem, tolerance: float) -> ConicSolution:
        """`tolerance` bounds the mean complementarity. x = 0 should be the last solution."""
        self._data[: len(problem.misfit.matrix.data)] = problem.misfit.matrix.data
        self._blocks.ravel()[self._block_places] = problem.cones.matrix.data
        with np.errstate(all="ignore"):
            solution = self._follow_path(problem, tolerance, self._start(problem, tolerance))
        self.cone_forces = None
        if solution.status == "solved":
            self.cone_forces = np.einsum("eij,ei->ej", self._blocks, self._cones[:, _Y])
        return solution

    def _start(self, problem: ConicProblem, tolerance: float) -> float:
        gap, multipliers = COLD_GAP, np.zeros((len(self._cones), 4))
        if self.cone_forces is not None:
            gap = max(WARM_GAP, tolerance)
            multipliers = np.linalg.solve(self._blocks.mT, self.cone_forces[..., None])
        self._meters[:], self._cones[:] = 0, 0
        near = floats(problem.misfit.offset), floats(problem.cones.offset), floats(multipliers)
        call("centre", self._iterate, *near, float(problem.threshold), gap, SLACK_PER_MULTIPLIER)
        return gap

    def _follow_path(self, problem: ConicProblem, tolerance: float, gap: float) -> ConicSolution:
        """Mehrotra's predictor-corrector. `unmet` is the share left of the first residuals."""
        x, unmet, first_gap = np.zeros(len(problem.linear)), 1.0, gap
        for count in range(1, MAX_STEPS + 1):
            call("weigh", self._iterate, float(problem.threshold))
            self._system.factor(self._data, self._weights)
            self._system.close(problem.penalty)
            gradient = problem.linear.copy()
            gradient[problem.shared] += problem.penalty @ x[problem.shared]

            _, length, reached = self._step(problem, gradient, goal=0.0, second=0.0)
            goal = max(gap * min(reached / gap, 1.0) ** 3, 0.3 * tolerance)
            step, length, gap = self._step(problem, gradient, goal, second=length)
            if not (np.isfinite(gap) and np.isfinite(step).all() and gap > 0):
                break
            call("advance", self._iterate, length)
            x += length * step
            unmet *= 1 - length
            if gap <= tolerance and unmet <= 0.1 * tolerance / first_gap:
                sound = self._system.cholesky.lost_pivots == 0
                return ConicSolution(x, "solved" if sound else "inaccurate", count)
        return ConicSolution(x, "failed", count)

    def _step(
        self, problem: ConicProblem, gradient: Floats, goal: float, second: float
    ) -> tuple[Floats, float, float]:
        """The Newton step in x, how far it can go, and the mean complementarity there."""
        threshold, load, out = float(problem.threshold), np.empty(len(self._weights)), np.empty(4)
        call("load_rows", self._iterate, load, threshold, float(goal), float(second))
        step = self._system.solve(self._system.transposed_times(load) - gradient)
        call("complete_step", self._iterate, self._system.times(step), out, threshold)
        reach, now, slope, bend = out.tolist()
        length = TO_BOUNDARY / max(reach, TO_BOUNDARY)
        return step, length, (now + length * (slope + length * bend)) / self._pairs


def _dense_blocks(cones: sparse.csr_array) -> tuple[Floats, Floats]:
    """Each cone's four columns, and where each stored entry falls in the 4 × 4 blocks."""
    row = np.repeat(np.arange(cones.shape[0]), np.diff(cones.indptr))
    slots, slot = np.unique(row // 4 * cones.shape[1] + cones.indices, return_inverse=True)
    return (slots % cones.shape[1]).reshape(cones.shape[0] // 4, 4), 4 * row + slot % 4
