"""Which solver takes an area's problem, and what is tried when it fails."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from dse.areas.interior_point import InteriorPoint
from dse.areas.problem import ConicProblem, ConicSolution
from dse.settings import Settings


class Route(IntEnum):
    STRUCTURED = 0  # dse's warm-started interior-point method
    CLARABEL = 1
    CVXPY = 2
    CAUTIOUS = 3  # Clarabel with safer settings


@dataclass(frozen=True, eq=False)
class Attempt:
    solution: ConicSolution  # the last one tried
    first_choice: Route
    retried: bool


class AreaSolver:
    """Solves one area's problems for one scan, round after round."""

    def __init__(self, settings: Settings) -> None:
        self.name = settings.solver.lower()
        self._structured: InteriorPoint | None = None
        if self.name not in ("auto", "clarabel"):
            from dse.areas.cvxpy_solver import require_solver

            require_solver(settings.solver, semidefinite=settings.method == "sdp")

    def solve(self, problem: ConicProblem, tolerance: float) -> Attempt:
        """`tolerance` is the mean complementarity gap that would do, in χ² units."""
        routes = self._routes(problem)
        for route in routes:
            solution = self._run(route, problem, tolerance)
            if not np.isfinite(solution.x).all():
                solution = replace(solution, status="failed")
            if solution.status != "failed":
                break
        return Attempt(solution, routes[0], retried=route != routes[0])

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
            return self._structured.solve(problem, tolerance)
        if route == Route.CVXPY:
            from dse.areas.cvxpy_solver import solve_with_cvxpy

            return solve_with_cvxpy(problem, self.name)
        from dse.areas.clarabel_solver import solve_with_clarabel

        return solve_with_clarabel(problem, cautious=route == Route.CAUTIOUS)
