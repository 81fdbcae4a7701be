"""The classical estimators, run in one piece and reported like every other method."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dse.areas.doubts import SHIFTED
from dse.areas.equations import Role
from dse.areas.fit import Loss
from dse.areas.worker import AreaWorker
from dse.arrays import Bools, Complexes
from dse.coordinator.joint import Joint
from dse.coordinator.local import LocalTeam
from dse.coordinator.newton import linearize
from dse.coordinator.observability import observe
from dse.coordinator.refinement import Tally, assess_unrefined, conclude, examine
from dse.coordinator.team import ask
from dse.errors import InputError
from dse.estimators.classical_lav import lav_by_irls, lav_by_lp
from dse.estimators.flat_start import flat_start, turned
from dse.estimators.lnr import remove_bad_data
from dse.estimators.regression import Fit, Regression, Watcher
from dse.estimators.wls import NewtonSteps, least_squares
from dse.grid.network import Network
from dse.grid.readings import Readings
from dse.linalg.ordering import NO_NODES
from dse.partition.partitioner import partition
from dse.records import BusStatus, Estimate, MeterStatus, Outcome, Round
from dse.settings import Settings

OPENING_TOLERANCE = 1.0
DISCOUNT = 100.0  # the factor on the σ of a suspect reading, to see where it has dragged the buses


def run_baseline(
    network: Network, readings: Readings, settings: Settings, progress: Callable[[Round], None]
) -> tuple[Estimate, Outcome]:
    method = settings.method
    if readings.bounded:
        raise InputError(
            f"method: {method} cannot take bounds on a measured quantity. "
            "Use socp, sdp or socp-cuts, or remove the bounds."
        )
    whole = partition(network, Settings(areas=1))
    ((rows, local),) = whole.assign(readings)
    worker = _BaselineWorker(whole.areas[0], Settings())
    worker.load(local)
    joint = Joint(LocalTeam([worker]))
    ask(joint.team, "scan.observe")
    outcome = Outcome(notices=observe(joint).notices)
    ask(joint.team, "scan.observed")

    fit = worker.solve(method, _recorder(method, outcome, progress))
    outcome.converged = fit.converged
    if not fit.converged:
        outcome.notices.append(
            f"{method} stopped after {fit.iterations} iterations without converging. "
            "The default method needs no starting guess and withstands bad data."
        )
    outcome.figures |= {"iterations": fit.iterations, "boundary_mismatch": 0.0}
    is_least_squares = fit.converged and fit.removed is not None
    tally = _assess_least_squares(joint) if is_least_squares else assess_unrefined(joint)
    outcome.figures |= tally.figures()
    return whole.gather([worker.estimate()], [rows], len(readings)), outcome


class _BaselineWorker(AreaWorker):
    """The whole network as one area, whose estimate comes from a baseline."""

    def solve(self, method: str, watch: Watcher) -> Fit:
        """Fit what is observable, and take the result as the estimate that is to be assessed."""
        network, visible = self.area.network, self.visibility
        start = flat_start(network, self.readings.take(visible.relevant))
        start = turned(network, start, visible.pinned_angles)
        assessed = self._load_fit()
        assessed.state, equations = start, assessed.equations
        # This also sets the rows that hold the unobservable buses at the start.
        assessed.rotate(np.zeros(self.layout.n_pieces))
        kept = np.isin(equations.role, (Role.METER, Role.LAW, Role.PRIOR, Role.ANCHOR))
        regression = Regression(network, equations.rows.take(kept), visible.pinned_angles, NO_NODES)
        fit = _fit(method, regression, start, equations.role[kept] == Role.METER, watch)
        assessed.state = fit.state
        self._method_name, self._regression = method, regression
        self._source, self._state = equations.source[kept], fit.state
        if fit.removed is not None:
            # Least squares gives its own verdicts. LAV's are left to its residuals.
            self._outliers[:] = 0
            self._outliers[equations.source[kept][fit.removed]] = np.inf
        return fit

    def estimate(self) -> Estimate:
        """What the method removed is bad, even where a rival explanation leaves buses in doubt."""
        estimate = super().estimate()
        status = np.where(np.isinf(self._outliers), MeterStatus.BAD, estimate.meter_status)
        if self._method_name == "wls":
            estimate.bus_status[self._dragged(estimate)] = BusStatus.UNCERTAIN
        return replace(estimate, meter_status=status, outlier=np.full(len(status), np.nan))

    def _dragged(self, estimate: Estimate) -> Bools:
        """The `ok` buses that would move if all the suspect readings lost their weight at once."""
        regression, state = self._regression, self._state
        suspect = np.append(estimate.meter_status == MeterStatus.SUSPECT, False)[self._source]
        is_ok = estimate.bus_status == BusStatus.OK
        if not suspect.any():
            return np.zeros_like(is_ok)
        sigma = regression.rows.sigma.copy()
        sigma[np.flatnonzero(suspect)] *= DISCOUNT
        residual, jacobian = regression.residuals(state), regression.jacobian(state)
        step = NewtonSteps(regression).solve(residual, jacobian, sigma)
        shift = np.abs(step[: 2 * len(is_ok)]).reshape(-1, 2)
        deviation = np.maximum(np.column_stack([estimate.va_std, estimate.vm_std]), 1e-6)
        return np.asarray(is_ok & (shift > SHIFTED * deviation).any(axis=1))


def _fit(
    method: str, regression: Regression, state: Complexes, judged: Bools, watch: Watcher
) -> Fit:
    if regression.has_currents:
        state = least_squares(regression.opening(), state, watch, OPENING_TOLERANCE).state
    if method == "wls":
        return replace(least_squares(regression, state, watch), removed=NO_NODES)
    if method == "wls-lnr":
        return remove_bad_data(regression, state, judged, watch)
    return (lav_by_lp if method == "lav-lp" else lav_by_irls)(regression, state, watch)


def _assess_least_squares(joint: Joint) -> Tally:
    """Here the normalized residuals mean what they say, so a large one that was kept is suspect."""
    ask(joint.team, "scan.freeze")
    linearize(joint, Loss.SQUARES)
    examine(joint)
    return conclude(joint)


def _recorder(method: str, outcome: Outcome, progress: Callable[[Round], None]) -> Watcher:
    last = time.perf_counter()

    def record(misfit: float, step: float) -> None:
        nonlocal last
        began, last = last, time.perf_counter()
        outcome.rounds.append(Round(method, len(outcome.rounds) + 1, misfit, step, last - began))
        progress(outcome.rounds[-1])

    return record
