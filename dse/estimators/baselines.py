"""The classical estimators, run in one piece and reported like every other method."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dse.areas.bad_data.thresholds import SHIFTED
from dse.areas.flat_start import flat_start, turned
from dse.areas.refinement.equations import Role
from dse.areas.refinement.rotation import Unrotated
from dse.areas.regression import Regression, Solution, Watcher
from dse.areas.start import AreaScan, InitialEstimate
from dse.areas.worker import AreaWorker
from dse.arrays import Bools, Complexes, Floats
from dse.coordinator.bad_data import assess_unrefined, figures
from dse.coordinator.observability import observe
from dse.coordinator.schur import SchurSolver
from dse.errors import InputError
from dse.estimators.classical_lav import lav_by_irls, lav_by_lp
from dse.estimators.lnr import remove_bad_data
from dse.estimators.wls import NewtonSteps, least_squares
from dse.grid.network import Network
from dse.grid.readings import Readings
from dse.linalg.ordering import NO_NODES
from dse.partition.partitioner import partition
from dse.protocol import refinement, scan
from dse.protocol.model import Noise
from dse.protocol.wire import NamedArrays
from dse.records import BusStatus, Estimate, MeterStatus, Outcome, Reason, Round
from dse.settings import Settings
from dse.transport.local import LocalTeam

OPENING_TOLERANCE = 1.0
DISCOUNT = 100.0  # the factor on the σ of a suspect reading, to see where it has dragged the buses


def run_baseline(
    network: Network,
    readings: Readings,
    settings: Settings,
    progress: Callable[[Round], None],
    n_pseudo: int = 0,
) -> tuple[Estimate, Outcome]:
    method = settings.method
    if readings.bounded:
        raise InputError(
            f"method: {method} cannot take bounds on a measured quantity. "
            "Use socp, sdp or socp-cuts, or remove the bounds."
        )
    whole = partition(network, Settings(areas=1))
    ((rows, local),) = whole.assign(readings)
    outcome, started = Outcome(), []

    def start(area_scan: AreaScan, _saved: NamedArrays) -> _Baseline:
        started.append(_Baseline(area_scan, method, _recorder(method, outcome, progress)))
        return started[0]

    worker = AreaWorker(whole.areas[0], Settings(), start)
    worker.load(local, n_pseudo=int(np.count_nonzero(rows >= len(readings) - n_pseudo)))
    team = LocalTeam([worker])
    solver = SchurSolver(team)
    team.broadcast(scan.COMPARE, scan.Opening(keep_findings=False))
    outcome.notices += observe(solver, with_pseudo=n_pseudo > 0).notices
    team.ask(scan.OBSERVED)
    team.broadcast(scan.START_COLD, Noise())
    team.ask(scan.ADOPT)
    team.broadcast(refinement.ROTATE, refinement.Rotation(np.zeros(len(solver.islands.island))))

    (baseline,) = started
    fit = baseline.solution
    outcome.converged = fit.converged
    if not fit.converged:
        outcome.notices.append(
            f"{method} stopped after {fit.iterations} iterations without converging. "
            "The default method needs no starting guess and withstands bad data."
        )
    outcome.figures |= {"iterations": fit.iterations, "boundary_mismatch": 0.0}
    outcome.figures |= figures(assess_unrefined(solver, fit.converged and fit.removed is not None))
    estimate = baseline.reported(worker.estimate(), worker.estimator.verdicts.variance)
    return whole.gather(estimate, rows, len(readings)), outcome


class _Baseline:
    """A starting method that does all its work at once, on the whole network as one area."""

    stages: Sequence[object] = ()

    def __init__(self, area_scan: AreaScan, method: str, watch: Watcher) -> None:
        layout, readings, observable = area_scan.layout, area_scan.readings, area_scan.observable
        network, references = layout.network, observable.pinned_angles
        start = turned(network, flat_start(network, readings.take(observable.relevant)), references)
        unrotated = Unrotated(area_scan.structure, area_scan.equations, start)
        equations, _ = unrotated.turned(np.zeros(layout.n_components))  # anchored at the start
        kept = np.isin(equations.role, (Role.METER, Role.LAW, Role.PRIOR, Role.ANCHOR))
        self._method, self._source = method, equations.source[kept]
        self._regression = Regression(network, equations.rows.take(kept), references, NO_NODES)
        self.solution = _fit(method, self._regression, start, equations.judged[kept], watch)
        # Least squares gives its own verdicts. LAV's are left to its residuals.
        self._removed = None
        if self.solution.removed is not None:
            self._removed = np.isin(np.arange(len(readings)), self._source[self.solution.removed])

    def initial_estimate(self) -> InitialEstimate:
        return InitialEstimate(self.solution.state, removed=self._removed)

    def snapshot(self) -> NamedArrays:
        return {}

    def reported(self, estimate: Estimate, variance: Floats) -> Estimate:
        """What the method removed is bad, even where an alternative leaves buses in doubt."""
        if self._method == "wls":
            dragged = self._dragged(estimate, variance)
            return replace(
                estimate,
                bus_status=np.where(dragged, BusStatus.UNCERTAIN, estimate.bus_status),
                bus_reason=np.where(dragged, Reason.ALTERNATIVE, estimate.bus_reason),
            )
        if self._removed is None:
            return estimate
        status = np.where(self._removed, MeterStatus.BAD, estimate.meter_status)
        return replace(estimate, meter_status=status)

    def _dragged(self, estimate: Estimate, variance: Floats) -> Bools:
        """The `ok` buses that would move if all the suspect readings lost their weight at once."""
        regression, state = self._regression, self.solution.state
        suspect = np.append(estimate.meter_status == MeterStatus.SUSPECT, False)[self._source]
        is_ok = estimate.bus_status == BusStatus.OK
        if not suspect.any():
            return np.zeros_like(is_ok)
        sigma = regression.rows.sigma.copy()
        sigma[np.flatnonzero(suspect)] *= DISCOUNT
        residual, jacobian = regression.residuals(state), regression.jacobian(state)
        step = NewtonSteps(regression).solve(residual, jacobian, sigma)
        shift = np.abs(step[: 2 * len(is_ok)]).reshape(-1, 2)
        deviation = np.sqrt(np.maximum(variance[: shift.size], 1e-12)).reshape(-1, 2)
        return np.asarray(is_ok & (shift > SHIFTED * deviation).any(axis=1))


def _fit(
    method: str, regression: Regression, state: Complexes, judged: Bools, watch: Watcher
) -> Solution:
    if regression.has_currents:
        state = least_squares(regression.opening(), state, watch, OPENING_TOLERANCE).state
    if method == "wls":
        return replace(least_squares(regression, state, watch), removed=NO_NODES)
    if method == "wls-lnr":
        return remove_bad_data(regression, state, judged, watch)
    return (lav_by_lp if method == "lav-lp" else lav_by_irls)(regression, state, watch)


def _recorder(method: str, outcome: Outcome, progress: Callable[[Round], None]) -> Watcher:
    last = time.perf_counter()

    def record(misfit: float, step: float) -> None:
        nonlocal last
        began, last = last, time.perf_counter()
        outcome.rounds.append(Round(method, len(outcome.rounds) + 1, misfit, step, last - began))
        progress(outcome.rounds[-1])

    return record
