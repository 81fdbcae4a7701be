"""A warm-started interior-point solver for the `socp` area problem with the Huber loss.

With r = A x + b the misfits, k the threshold and s = B x + d the cones, it follows the path

    Aᵀ force − Bᵀ y + linear + penalty x = 0          r = force + over − under
    over (k − force) = under (k + force) = μ          s ∘ y = μ e

Everything but x is eliminated row by row (barriers.h), so each step (interior_point.c) refactors
one matrix on the graph of the network (pair_equations.py). It keeps only the cones' multipliers.
"""

from typing import Literal

import numpy as np

from dse.areas.solvers.pair_equations import UNSUITABLE, by_rows
from dse.areas.solvers.problem import ConicProblem, ConicSolution
from dse.arrays import Floats
from dse.linalg.native import Record, floats
from dse.linalg.scratch import Scratch

# Where on the path a solve starts, in χ² units. A warm start at 5 saves hardly a step, and
# over ten networks its slowest solve took 29 steps instead of 13.
COLD_GAP, WARM_GAP = 100.0, 15.0
_STATUSES: dict[int, Literal["solved", "inaccurate", "failed"]] = {
    0: "solved",
    1: "inaccurate",
    2: "failed",
    UNSUITABLE: "failed",
}


class InteriorPoint:
    """Solves one problem after another, all with the same cones."""

    def __init__(self) -> None:
        self._scratch = Scratch()
        self.multipliers: Floats | None = (
            None  # of the cones beyond their prices, in the last solve
        )

    def solve(self, problem: ConicProblem, tolerance: float) -> ConicSolution:
        """`tolerance` bounds the mean complementarity. x = 0 should be the last solution."""
        graph, cones, shared, penalty = (
            problem.graph,
            problem.cones,
            problem.shared,
            problem.penalty,
        )
        assert graph is not None and cones.matrix.nnz == 16 * len(graph.ends)
        x, diagonal, count = np.zeros(graph.size), np.zeros(graph.size), np.zeros(1, np.int64)
        if np.count_nonzero(penalty) == np.count_nonzero(penalty.diagonal()):
            diagonal[shared], shared = penalty.diagonal(), shared[:0]  # which spares the border
        prices = np.zeros(len(cones.offset)) if problem.prices is None else problem.prices
        gap, multipliers = COLD_GAP, prices.copy()
        if self.multipliers is not None:
            gap, multipliers = max(WARM_GAP, tolerance), prices + self.multipliers

        terms = problem.misfit.offset, cones.matrix.data, cones.offset, problem.linear
        code = self._scratch.call(
            "follow_central_path",
            *graph.pattern(shared).records,
            by_rows(problem.misfit.matrix),
            Record(*map(floats, (*terms, diagonal, penalty))),
            *map(float, (problem.threshold, gap, tolerance)),
            *(x, multipliers, count),
        )
        status = _STATUSES[code]
        self.multipliers = multipliers - prices if status == "solved" else None
        return ConicSolution(x, status, int(count[0]))
