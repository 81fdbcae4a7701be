"""Wang, Giannakis and Chen's prox-linear least-absolute-value estimator, over the areas.

Each iteration linearizes the readings in the complex voltages and solves their subproblem (9) by
`GraphAdmm`. Its one matrix is factored area by area, so the iterates do not depend on the areas.
A reading's weight is the mean σ over its own, so with equal σ, μ and ρ are the paper's.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from dse.areas.flat_start import SWEEPS
from dse.coordinator.descent import Descent
from dse.coordinator.schur import SchurSolver
from dse.errors import InputError
from dse.protocol import lav
from dse.protocol.by_area import summed
from dse.protocol.wire import EMPTY, NamedArrays
from dse.records import Outcome, Round
from dse.settings import Settings

MU_PER_READING = 100.0  # the default μ / M, which holds a step back only where no reading does
SHRINKAGE = 0.5  # the default ρ shrinks each row by this share of the typical misfit
TOLERANCE = 0.02
STATIONARY = 0.05  # on the slope, so that the short steps of a tiny μ do not pass for convergence
INNER_TOLERANCE = 0.02  # on ADMM's residuals, as a share of the step's effect on the readings
CHECK_EVERY = 5  # inner iterations
OPENING_ITERATIONS = 3


@dataclass(frozen=True)
class SubproblemSolution:
    residual: float  # ADMM's RMS residual, in σ
    change: float  # the RMS change of the fitted values, in σ
    size: float  # RMS, per unit
    slope: float  # the RMS derivative of the weighted sum of misfits by a voltage
    safe_share: float
    iterations: int


class LavStart:
    def __init__(self, settings: Settings, _saved: NamedArrays) -> None:
        self._settings = settings

    def run(self, solver: SchurSolver, outcome: Outcome, progress: Callable[[Round], None]) -> None:
        _prox_linear(solver, self._settings, outcome, progress)

    def snapshot(self) -> NamedArrays:
        return {}


def _prox_linear(
    solver: SchurSolver, settings: Settings, outcome: Outcome, progress: Callable[[Round], None]
) -> None:
    team, subproblems = solver.team, Subproblems(solver, settings)
    _start_flat(solver)
    descent, inner, settled = Descent(TOLERANCE), 0, False
    for number in range(1, settings.lav.max_iterations + 1):
        started = time.perf_counter()
        is_opening = subproblems.has_currents and number <= OPENING_ITERATIONS
        request = lav.Linearization(descent.limit, is_opening)
        descent.observe(summed(team.broadcast(lav.LINEARIZE, request)))
        step = subproblems.solve(descent.typical)
        team.broadcast(lav.MOVE, lav.Share(min(descent.share, step.safe_share)))
        inner += step.iterations
        seconds = time.perf_counter() - started
        outcome.rounds.append(Round("lav", number, descent.cost, step.size, seconds))
        progress(outcome.rounds[-1])
        settled = not is_opening and descent.has_settled(max(step.change, step.residual), step.size)
        settled = settled and step.slope < STATIONARY
        if settled:
            break
    outcome.figures |= {"lav.iterations": number, "lav.inner_iterations": inner}
    if not settled:
        outcome.converged = False
        outcome.notices.append(
            f"lav did not converge in {number} iterations. Raise lav.max_iterations, or leave "
            "lav.mu and lav.rho unset."
        )


class Subproblems:
    """The inner loop of Table I."""

    def __init__(self, solver: SchurSolver, settings: Settings) -> None:
        self._solver, self._settings = solver, settings.lav
        census = summed(solver.team.ask(lav.CENSUS))
        self._n_readings, self._n_entries = max(census.n_readings, 1), max(census.n_entries, 1)
        self.has_currents = bool(census.has_currents)
        if census.has_bounds and not settings.refine:
            raise InputError(
                "method: lav cannot take bounds on a measured quantity. Set refine: true, which "
                "holds them, or remove the bounds."
            )
        mu = settings.lav.mu
        self._mu_per_reading = mu / self._n_readings if mu else MU_PER_READING
        self._scale = self._mu_per_reading * (census.total_sigma / max(census.n_noisy, 1) or 1.0)

    def solve(self, typical_misfit: float) -> SubproblemSolution:
        solver, team, most = self._solver, self._solver.team, self._settings.inner_iterations
        rho = self._settings.rho or 1 / (SHRINKAGE * typical_misfit * self._scale)
        solutions = solver.factor_and_solve(team.keep(lav.POSE, lav.Scaling(self._scale, rho)))
        for iteration in range(1, most + 1):
            solutions = solver.solve(team.keep(lav.ITERATE, solutions))
            if iteration % CHECK_EVERY == 0 or iteration == most:
                step = self._measure(iteration)
                if step.residual <= INNER_TOLERANCE * step.change:
                    break
        return step

    def _measure(self, iterations: int) -> SubproblemSolution:
        replies = self._solver.team.ask(lav.MEASURE)
        sums = summed(replies)
        return SubproblemSolution(
            residual=math.sqrt(sums.residual / self._n_readings) / self._scale,
            change=math.sqrt(sums.change / self._n_readings) / self._scale,
            size=math.sqrt(sums.step / self._n_entries),
            slope=math.sqrt(sums.slope / self._n_entries) / self._mu_per_reading,
            safe_share=min(reply.safe_share for reply in replies),
            iterations=iterations,
        )


def _start_flat(solver: SchurSolver) -> None:
    solutions = solver.factor_and_solve(solver.team.keep(lav.ALIGN, EMPTY))
    for _ in range(SWEEPS):
        solutions = solver.solve(solver.team.keep(lav.TURN, solutions))
