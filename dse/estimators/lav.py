"""Wang, Giannakis and Chen's prox-linear least-absolute-value estimator, over the areas.

Each iteration linearizes the readings in the complex voltages and solves their subproblem (9) by
`GraphAdmm`. Its one matrix is factored area by area, so the iterates do not depend on the areas.
A reading's weight is the mean σ over its own, so with equal σ, μ and ρ are the paper's.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dse.coordinator.joint import Joint, each
from dse.coordinator.team import Team, ask
from dse.errors import InputError
from dse.estimators.descent import Descent
from dse.estimators.flat_start import SWEEPS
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
class Step:
    """A subproblem's solution."""

    unrest: float  # ADMM's RMS residual, in σ
    change: float  # the RMS change of the fitted values, in σ
    size: float  # RMS, per unit
    slope: float  # the RMS derivative of the weighted sum of misfits by a voltage
    safe_share: float
    iterations: int


def run_lav(
    team: Team, settings: Settings, outcome: Outcome, progress: Callable[[Round], None]
) -> None:
    joint = Joint(team)
    subproblems = Subproblems(joint, settings)
    _start_flat(joint)
    descent, inner, settled = Descent(TOLERANCE), 0, False
    for number in range(1, settings.lav.max_iterations + 1):
        started = time.perf_counter()
        is_opening = subproblems.has_currents and number <= OPENING_ITERATIONS
        plan = np.array([descent.limit, is_opening])
        descent.observe(joint.figures("lav.linearize", (plan,), 3).sum(axis=0))
        step = subproblems.solve(descent.typical)
        ask(team, "lav.move", (np.array([min(descent.share, step.safe_share)]),))
        inner += step.iterations
        seconds = time.perf_counter() - started
        outcome.rounds.append(Round("lav", number, descent.cost, step.size, seconds))
        progress(outcome.rounds[-1])
        settled = not is_opening and descent.has_settled(max(step.change, step.unrest), step.size)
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

    def __init__(self, joint: Joint, settings: Settings) -> None:
        self._joint, self._settings = joint, settings.lav
        census = joint.figures("lav.census", (), 6).sum(axis=0)
        self._n_readings, n_noisy, self._n_entries = np.maximum(census[:3], 1)
        total_sigma, self.has_currents, has_bounds = census[3:]
        if has_bounds and not settings.refine:
            raise InputError(
                "method: lav cannot take bounds on a measured quantity. Set refine: true, which "
                "holds them, or remove the bounds."
            )
        mu = settings.lav.mu
        self._mu_per_reading = mu / self._n_readings if mu else MU_PER_READING
        self._scale = self._mu_per_reading * (total_sigma / n_noisy or 1.0)

    def solve(self, typical_misfit: float) -> Step:
        joint, most = self._joint, self._settings.inner_iterations
        rho = self._settings.rho or 1 / (SHRINKAGE * typical_misfit * self._scale)
        solutions = joint.factor_and_solve("lav.pose", (np.array([self._scale, rho]),))
        for iteration in range(1, most + 1):
            solutions = joint.solve("lav.iterate", each(solutions))
            if iteration % CHECK_EVERY == 0 or iteration == most:
                step = self._measure(iteration)
                if step.unrest <= INNER_TOLERANCE * step.change:
                    break
        return step

    def _measure(self, iterations: int) -> Step:
        table = self._joint.figures("lav.measure", (), 5)
        unrest, change = np.sqrt(table[:, :2].sum(axis=0) / self._n_readings) / self._scale
        size, slope = np.sqrt(table[:, 2:4].sum(axis=0) / self._n_entries).tolist()
        slope /= self._mu_per_reading
        return Step(float(unrest), float(change), size, slope, table[:, 4].min(), iterations)


def _start_flat(joint: Joint) -> None:
    solutions = joint.factor_and_solve("lav.align")
    for _ in range(SWEEPS):
        solutions = joint.solve("lav.turn", each(solutions))
