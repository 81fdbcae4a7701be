"""Which solver takes an area's problem, and what is tried when it fails."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from dse.areas.interior_point import InteriorPoint
from dse.areas.problem import ConicProblem, ConicSolution
from dse.arrays import Floats
from dse.settings import Settings


class Route(IntEnum):
    STRUCTURED = 0  # dse's warm-started interior-point method
    CLARABEL = 1
    CVXPY = 2
    CAUTIOUS = 3  # Clarabel with safer settings


class Receipt(NamedTuple):
    """What an area tells the coordinator of one solve, as numbers. The last three are 0 or 1."""

    route: float  # the first that was tried
    iterations: float
    retried: float
    inaccurate: float
    failed: float


class AreaSolver:
    """Solves one area's problems for one scan, round after round."""

    def __init__(self, settings: Settings) -> None:
        self.name = settings.solver.lower()
        self._structured: InteriorPoint | None = None
        self.warm_start: Floats | None = None  # the structured solver's last cone forces
        if self.name not in ("auto", "clarabel"):
            from dse.areas.cvxpy_solver import require_solver

            require_solver(settings.solver, semidefinite=settings.method == "sdp")

    def solve(self, problem: ConicProblem, tolerance: float) -> tuple[Floats, Receipt]:
        """The solution, or 0 if every route fails. `tolerance` is a mean gap in χ² units."""
        routes = self._routes(problem)
        for route in routes:
            solution = self._run(route, problem, tolerance)
            failed = solution.status == "failed" or not np.isfinite(solution.x).all()
            if not failed:
                break
        flags = route != routes[0], solution.status == "inaccurate", failed
        x = np.zeros(len(solution.x)) if failed else solution.x
        return x, Receipt(routes[0], solution.iterations, *flags)

    def _routes(self, problem: ConicProblem) -> tuple[Route, ...]:
        if self.name not in ("auto", "clarabel"):
            return Route.CVXPY, Route.CAUTIOUS
        constrained = problem.blocks or problem.zero or problem.nonnegative
        if self.name == "auto" and problem.loss == "huber" and not constrained:
            return Route.STRUCTURED, Route.CLARABEL, Route.CAUTIOUS
        return Route.CLARABEL, Route.CAUTIOUS

    def _run(self, route: Route, problem: ConicProblem, tolerance: float) -> ConicSolution:
        if route == Route.STRUCTURED:
            self._structured = self._structured or InteriorPoint(problem)
            self._structured.cone_forces = self.warm_start
            solution = self._structured.solve(problem, tolerance)
            self.warm_start = self._structured.cone_forces
            return solution
        if route == Route.CVXPY:
            from dse.areas.cvxpy_solver import solve_with_cvxpy

            return solve_with_cvxpy(problem, self.name)
        from dse.areas.clarabel_solver import solve_with_clarabel

        return solve_with_clarabel(problem, tolerance, cautious=route == Route.CAUTIOUS)
