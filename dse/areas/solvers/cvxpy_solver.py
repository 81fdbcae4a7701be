"""A `ConicProblem` stated in cvxpy: the reference for the direct paths, and the way to others."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from dse.areas.solvers.problem import Affine, ConicProblem, ConicSolution
from dse.errors import InputError

STATUSES: dict[str, Any] = {cp.OPTIMAL: "solved", cp.OPTIMAL_INACCURATE: "inaccurate"}


def statement(problem: ConicProblem, x: cp.Variable) -> cp.Problem:
    def value(affine: Affine) -> Any:
        return affine.matrix @ x + affine.offset

    misfit = value(problem.misfit)
    threshold: Any = problem.threshold  # cvxpy takes any number, though it is annotated as int
    loss = {
        "huber": cp.sum(cp.huber(misfit, threshold)) / 2,
        "wls": cp.sum_squares(misfit) / 2,
        "wlav": cp.norm1(misfit),
    }[problem.loss]
    objective = loss + problem.linear @ x
    if len(problem.shared):
        values, vectors = np.linalg.eigh(problem.penalty)
        root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
        objective += cp.sum_squares(root @ x[problem.shared]) / 2

    constraints: list[cp.Constraint] = []
    if len(problem.cones.offset):
        cones = cp.reshape(value(problem.cones), (4, -1), order="F")
        constraints.append(cp.SOC(cones[0], cones[1:]))
    if problem.blocks is not None:
        constraints += [
            cp.reshape(value(block), (size, size), order="F") >> 0
            for block, size in zip(
                _squares(problem.blocks, problem.block_sizes), problem.block_sizes, strict=True
            )
        ]
    if problem.zero is not None:
        constraints.append(value(problem.zero) == 0)
    if problem.nonnegative is not None:
        constraints.append(value(problem.nonnegative) >= 0)
    return cp.Problem(cp.Minimize(objective), constraints)


def solve_with_cvxpy(problem: ConicProblem, solver: str) -> ConicSolution:
    x = cp.Variable(len(problem.linear))
    stated = statement(problem, x)
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # the status says it
            stated.solve(solver=solver.upper())
    except cp.SolverError:
        return ConicSolution(np.zeros(x.size), "failed", 0)
    step = np.zeros(x.size) if x.value is None else x.value
    return ConicSolution(
        step, STATUSES.get(stated.status, "failed"), stated.solver_stats.num_iters or 0
    )


def require_solver(solver: str, semidefinite: bool) -> None:
    """Raise `InputError` unless cvxpy has this solver, and it takes the cones needed."""
    x = cp.Variable((3, 3), symmetric=True)
    cone = x >> 0 if semidefinite else cp.SOC(x[0, 0], x[1])
    sample = cp.Problem(cp.Minimize(cp.trace(x)), [cone])

    def takes_sample(name: str) -> bool:
        try:
            sample.get_problem_data(name)
        except cp.SolverError:
            return False
        return True

    installed = cp.installed_solvers()
    if solver.upper() in installed and takes_sample(solver.upper()):
        return
    kind = "semidefinite blocks of method sdp" if semidefinite else "second-order cones"
    cause = f"cannot take the {kind}" if solver.upper() in installed else "is not installed"
    usable = ", ".join(["auto", *(name.lower() for name in installed if takes_sample(name))])
    mend = "Use"
    if solver.upper() == cp.ECOS and cp.ECOS not in installed:
        if semidefinite:  # installing it would not help
            cause = f"cannot take the {kind}"
        else:
            mend = "Run: pip install 'dse-grid[ecos]', which may need a C compiler. Or use"
    raise InputError(f"solver: {solver!r} {cause}. {mend} one of: {usable}.")


def _squares(triangles: Affine, sizes: tuple[int, ...]) -> list[Affine]:
    """Each scaled triangle, unpacked into all the entries of its symmetric matrix."""
    squares, start = [], 0
    for size in sizes:
        i, j = np.indices((size, size)).reshape(2, -1)
        rows = start + np.maximum(i, j) * (np.maximum(i, j) + 1) // 2 + np.minimum(i, j)
        unscale = sparse.diags_array(np.where(i == j, 1, np.sqrt(0.5)))
        squares.append(Affine(unscale @ triangles.matrix[rows], unscale @ triangles.offset[rows]))
        start += size * (size + 1) // 2
    return squares
