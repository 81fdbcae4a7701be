"""Which solver takes an area's problem, and what is tried when it fails."""

import numpy as np

from dse.areas.solvers.interior_point import InteriorPoint
from dse.areas.solvers.problem import ConicProblem, ConicSolution
from dse.arrays import Floats
from dse.protocol.conic import Route, SolveStats
from dse.settings import Settings


class AreaSolver:
    """Solves one area's problems for one scan, round after round."""

    def __init__(self, settings: Settings) -> None:
        self.name = settings.solver.lower()
        self.structured = InteriorPoint()
        if self.name not in ("auto", "clarabel"):
            from dse.areas.solvers.cvxpy_solver import require_solver

            require_solver(settings.solver, semidefinite=settings.has_psd_bags)

    def solve(self, problem: ConicProblem, tolerance: float) -> tuple[Floats, SolveStats]:
        """The solution, or 0 if every route fails. `tolerance` is a mean gap in χ² units."""
        routes = self._routes(problem)
        for route in routes:
            solution = self._run(route, problem, tolerance)
            failed = solution.status == "failed" or not np.isfinite(solution.x).all()
            if not failed:
                break
        flags = route != routes[0], solution.status == "inaccurate", failed
        x = np.zeros(len(solution.x)) if failed else solution.x
        return x, SolveStats(routes[0], solution.iterations, *flags)

    def _routes(self, problem: ConicProblem) -> tuple[Route, ...]:
        if self.name not in ("auto", "clarabel"):
            return Route.CVXPY, Route.CAUTIOUS
        constrained = problem.graph is None or problem.zero or problem.nonnegative
        if self.name == "auto" and problem.loss == "huber" and not constrained:
            return Route.STRUCTURED, Route.CLARABEL, Route.CAUTIOUS
        return Route.CLARABEL, Route.CAUTIOUS

    def _run(self, route: Route, problem: ConicProblem, tolerance: float) -> ConicSolution:
        if route == Route.STRUCTURED:
            return self.structured.solve(problem, tolerance)
        if route == Route.CVXPY:
            from dse.areas.solvers.cvxpy_solver import solve_with_cvxpy

            return solve_with_cvxpy(problem, self.name)
        from dse.areas.solvers.clarabel_solver import solve_with_clarabel

        return solve_with_clarabel(problem, tolerance, cautious=route == Route.CAUTIOUS)
