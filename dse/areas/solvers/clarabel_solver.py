"""A `ConicProblem` in Clarabel's own form: minimize ½ yᵀPy + q · y with b − Ay in a cone."""

from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from dse.areas.solvers.problem import ConicProblem, ConicSolution
from dse.arrays import Floats

STATUSES: dict[str, Any] = {"Solved": "solved", "AlmostSolved": "inaccurate"}

# At Clarabel's own settings, its factorization breaks down on many semidefinite problems whose
# blocks approach rank one, and stalls on most of the others.
SEMIDEFINITE = {"static_regularization_constant": 1e-6, "iterative_refinement_max_iter": 4}
LEAST_SEMIDEFINITE_GAP = 1e-5
LARGEST_GAP = 0.1  # Clarabel does not stop on the central path, so it is given less room
# Shorter steps, more regularization and more refinement: slower, and harder to derail.
CAUTIOUS = {
    "max_iter": 500,
    "max_step_fraction": 0.9,
    "static_regularization_constant": 1e-5,
    "iterative_refinement_max_iter": 30,
}


def solve_with_clarabel(
    problem: ConicProblem, tolerance: float = 1e-8, cautious: bool = False
) -> ConicSolution:
    """`tolerance` is the duality gap that will do, for each row of the misfit."""
    tolerance = min(tolerance, LARGEST_GAP)
    options: dict[str, float] = {
        "verbose": False,
        "max_threads": 1,
        "chordal_decomposition_enable": False,
    }
    if problem.blocks is not None:
        options, tolerance = options | SEMIDEFINITE, max(tolerance, LEAST_SEMIDEFINITE_GAP)
        options["tol_feas"] = min(tolerance / 10, 1e-3)
    settings = clarabel.DefaultSettings()
    settings.tol_gap_abs = tolerance * max(len(problem.misfit.offset), 1)
    for name, value in (options | CAUTIOUS if cautious else options).items():
        setattr(settings, name, value)
    parts = _misfit_parts(problem)
    solver = clarabel.DefaultSolver(
        *_objective(problem, parts), *_constraints(problem, parts), settings
    )
    solution = solver.solve()
    x = np.array(solution.x[: len(problem.linear)])
    return ConicSolution(x, STATUSES.get(str(solution.status), "failed"), solution.iterations)


def _misfit_parts(problem: ConicProblem) -> list[tuple[float, float]]:
    """y is x, then the parts that sum to the misfit. Returns each part's sign and cost per unit.

    Noise costs its square instead. An outlier is the difference of two nonnegative parts.
    """
    slope = problem.threshold if problem.loss == "huber" else 1.0
    noise = [] if problem.loss == "wlav" else [(1.0, 0.0)]
    outlier = [] if problem.loss == "wls" else [(1.0, slope), (-1.0, slope)]
    return noise + outlier


def _objective(
    problem: ConicProblem, parts: list[tuple[float, float]]
) -> tuple[sparse.csc_array, Floats]:
    n, m = len(problem.linear), len(problem.misfit.offset)
    q = np.concatenate([problem.linear, np.repeat([cost for _, cost in parts], m)])
    noise = n + np.arange(0 if problem.loss == "wlav" else m)
    i, j = np.nonzero(problem.penalty)
    row, column = np.append(problem.shared[i], noise), np.append(problem.shared[j], noise)
    data = np.append(problem.penalty[i, j], np.ones(len(noise)))
    upper = row <= column
    return sparse.csc_array((data[upper], (row[upper], column[upper])), shape=(len(q),) * 2), q


def _constraints(
    problem: ConicProblem, parts: list[tuple[float, float]]
) -> tuple[sparse.csc_array, Floats, list[Any]]:
    m = len(problem.misfit.offset)
    n_outlier = 0 if problem.loss == "wls" else 2 * m
    split = sparse.hstack([sign * sparse.eye_array(m) for sign, _ in parts])
    outliers = sparse.eye_array(n_outlier, split.shape[1], k=split.shape[1] - n_outlier)
    rows = [[-problem.misfit.matrix, split], [None, -outliers]]
    offsets = [problem.misfit.offset, np.zeros(n_outlier)]
    cones = [clarabel.ZeroConeT(m), clarabel.NonnegativeConeT(n_outlier)]
    for affine, cones_of in (
        (problem.zero, lambda count: [clarabel.ZeroConeT(count)]),
        (problem.nonnegative, lambda count: [clarabel.NonnegativeConeT(count)]),
        (problem.cones, lambda count: [clarabel.SecondOrderConeT(4)] * (count // 4)),
        (problem.blocks, lambda _: map(clarabel.PSDTriangleConeT, problem.block_sizes)),
    ):
        if affine is not None:
            rows.append([-affine.matrix, None])
            offsets.append(affine.offset)
            cones.extend(cones_of(len(affine.offset)))
    matrix = sparse.block_array(rows, format="csc")
    matrix.eliminate_zeros()
    return matrix, np.concatenate(offsets), cones
