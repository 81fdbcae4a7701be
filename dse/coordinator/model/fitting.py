"""Fitting one scan again and again, as its model and its noise change."""

import math
from collections.abc import Callable, Sequence

from dse.areas.model.thresholds import NEARBY
from dse.areas.refinement.descent import approach, release_outliers
from dse.coordinator import refinement
from dse.coordinator.model.ties import Ties
from dse.coordinator.newton import Newton, fix_rotation
from dse.coordinator.observability import ObservabilityReport, observe
from dse.coordinator.schur import SchurSolver
from dse.protocol import model, scan
from dse.protocol.by_area import summed
from dse.protocol.model import Misfit, Noise, Origin
from dse.protocol.team import Team
from dse.records import Outcome, Round
from dse.settings import Settings


class Grid:
    """What the coordinator knows of the present model: its boundary and its observability."""

    def __init__(self, team: Team, settings: Settings, federated: bool) -> None:
        self.team, self._federated = team, federated
        self._with_pseudo = settings.pseudo_measurements
        self._solver: SchurSolver | None = None
        self._ties: Ties | None = None
        self.observed: ObservabilityReport | None = None

    @property
    def ties(self) -> Ties:
        assert self._ties is not None
        return self._ties

    def open_scan(self, keep_findings: bool) -> scan.MeterSet:
        meters = summed(self.team.broadcast(scan.COMPARE, scan.Opening(keep_findings)))
        self._ties = self._ties or Ties(self.team)
        return meters

    def solver(self, elastic: bool = False) -> SchurSolver:
        """With `elastic`, every branch's current is a variable."""
        if self._solver is None or self._solver.is_elastic != elastic:
            self._solver = SchurSolver(self.team, elastic)
        return self._solver

    def analyse(self) -> None:
        self.observed = None
        self.observed = observe(self.solver(), self._federated, self._with_pseudo)
        self.team.ask(scan.OBSERVED)

    def remodel(self, proposed: Sequence[model.TieFindings]) -> model.Remodelled:
        """Have the areas apply what they hold pending, with what their neighbours add."""
        result = summed(self.team.scatter(model.REMODEL, self.ties.shared(proposed)))
        if result.needs_analysis:
            self._solver = self.observed = None
        return result

    def forget(self) -> None:
        """After an error, the areas may be anywhere."""
        self._solver = self._ties = self.observed = None


class Fitting:
    """`noise`, `misfit` and `converged` are those of the fit that the areas hold."""

    def __init__(
        self,
        grid: Grid,
        noise: Noise,
        n_readings: int,
        outcome: Outcome,
        progress: Callable[[Round], None],
    ) -> None:
        self.grid, self.team, self.noise, self.n_readings = grid, grid.team, noise, n_readings
        self.newton = Newton(grid.solver(noise.tolerance > 0), outcome, progress)
        self.misfit, self.converged = Misfit(0, 0, 0, 0, 0, 0), True

    def restart(self, noise: Noise, origin: Origin) -> None:
        if self.grid.observed is None:
            self.grid.analyse()
        self.noise, solver = noise, self.grid.solver(noise.tolerance > 0)
        starts = self.team.broadcast(model.REFIT, model.Refit(noise.scale, noise.tolerance, origin))
        self.team.scatter(model.RESUME, solver.owners_values(starts))
        fix_rotation(solver)
        self.newton.solver = solver

    def refit(self, noise: Noise, origin: Origin, passes: int = refinement.MAX_PASSES) -> Misfit:
        """From a fit, its rejected readings come back only by a change of verdict."""
        with self.newton.as_one_round():
            self.restart(noise, origin)
            if origin != Origin.LATEST:
                approach(self.newton, NEARBY if origin == Origin.BASELINE else self.n_readings)
                release_outliers(self.newton)
            return self.settle(passes)

    def return_to_baseline(self) -> Misfit:
        """It is a fit already, and needs no robust steps."""
        with self.newton.as_one_round():
            self.restart(self.noise, Origin.BASELINE)
            return self.settle()

    def settle(self, passes: int = refinement.MAX_PASSES, most_changes: float = math.inf) -> Misfit:
        self.converged = refinement.settle_verdicts(self.newton, passes, most_changes)
        self.misfit = summed(self.team.ask(model.MISFIT))
        return self.misfit

    def decide(self, action: model.Action, trial: int = 0, evidence: float = 0.0) -> None:
        self.team.broadcast(model.DECIDE, model.Decision(action, trial, evidence))
