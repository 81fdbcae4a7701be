"""A quick robust fit of a scan in one piece, to try out a change to its readings.

Gauss-Newton with reweighting: Huber's weights until the state is near, then Cauchy's, which let
gross errors go. Fits are compared by the truncated loss Σ min(r² / σ², CAP).
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dse.areas.flat_start import flat_start
from dse.areas.regression import Regression
from dse.arrays import Bools, Complexes, Floats
from dse.estimators.lnr import remove_bad_data
from dse.estimators.wls import NewtonSteps
from dse.grid.admittance import admittances, state_from_buses
from dse.grid.model import build_model, moved
from dse.grid.network import Network
from dse.grid.readings import Readings
from dse.records import MeterStatus
from dse.results.solved import SolvedScan
from dse.results.suspicions import mostly_generating

CAP = 16.0  # in σ²; a reading beyond it is rejected
_KNEE = 2.0  # in σ; where a reading starts to lose weight
_STEPS = 10  # with each kind of weight
_STILL = 0.3  # in σ; a step that changes no reading by more is the last
_NEARLY = 0.1  # the share of rejected readings in a scan that nearly fits
_SMALL = 5000  # readings; with more, a mistake's gain dwarfs that of a few gross errors
_WILD = 20.0  # in σ; a reading this far off needs no closer look
_LIVE = 0.5, 1.5  # p.u.; no grid runs outside this range


@dataclass(frozen=True, eq=False)
class Refit:
    scan: SolvedScan  # with this fit's values, flows and rejections
    loss: float
    is_live: bool  # whether a grid could run at these voltages


def refit(scan: SolvedScan, exact: Readings) -> Refit:
    """`exact` are the zero injections. The scan's estimate is at most a starting point."""
    network, count = scan.network, len(scan.readings)
    readings = replace(scan.readings, lower=None, upper=None) + exact
    regression = Regression(network, readings)
    with np.errstate(all="ignore"):
        state = _best_state(scan, regression, readings)
        misfit = _misfit(regression, state)[:count]
        matrices = admittances(network)
        model = build_model(network, scan.readings.kind, scan.readings.element, matrices)
        estimate = replace(
            scan.estimate,
            voltage=state[: network.n_buses],
            flow_from=state[network.from_bus] * np.conj(matrices.from_end @ state),
            flow_to=state[network.to_bus] * np.conj(matrices.to_end @ state),
            fitted=model.values(state),
            meter_status=np.where(misfit**2 > CAP, MeterStatus.BAD, MeterStatus.OK),
        )
        # Most buses of most grids draw power, so the opposite weighs as one gross error.
        loss = _loss(regression, state) + CAP * mostly_generating(scan)
    return Refit(
        replace(scan, estimate=estimate), loss, bool(_is_dead(network, state).mean() < 0.5)
    )


def _best_state(scan: SolvedScan, regression: Regression, readings: Readings) -> Complexes:
    """From a flat start, since the estimate may be far off. But a flat start can fail too."""
    state = flat_start(scan.network, readings)
    if regression.has_currents:
        state = _descend(regression.opening(), state, 1, steps=2)
    state = _descend(regression, _descend(regression, state, 1), 2)
    voltage = scan.estimate.voltage
    estimated = state_from_buses(
        scan.network, np.where(np.abs(voltage) > 0, voltage, state[: len(voltage)])
    )
    states = [state]
    if _loss(regression, estimated) < _loss(regression, state):
        states += [estimated, _descend(regression, estimated, 2)]
    state = min(states, key=partial(_loss, regression))
    # Where meters are few, a gross error smears over its neighbours, and only normalized residuals
    # find it. That is slow, and decides nothing unless the scan is small and nearly fits.
    misfit = _misfit(regression, state)
    if len(readings) < _SMALL and np.mean(misfit**2 > CAP) < _NEARLY:
        tame = regression.without(np.flatnonzero(misfit > _WILD))
        states.append(remove_bad_data(tame, state, readings.sigma > 0, lambda *_: None).state)
    return min(states, key=partial(_loss, regression))


def _loss(regression: Regression, state: Complexes) -> float:
    """Voltmeters in kV can agree with each other, so an impossible voltage counts too."""
    dead = np.count_nonzero(_is_dead(regression.network, state))
    return float(np.minimum(_misfit(regression, state) ** 2, CAP).sum() + 2 * CAP * dead)


def _is_dead(network: Network, state: Complexes) -> Bools:
    vm = np.abs(state[: network.n_buses][network.energized])
    return np.asarray(~((vm > _LIVE[0]) & (vm < _LIVE[1])))


def _descend(
    regression: Regression, state: Complexes, power: int, steps: int = _STEPS
) -> Complexes:
    """With weights 1 / (1 + (|r| / knee)^power). The knee follows the typical misfit down."""
    newton = NewtonSteps(regression)
    for _ in range(steps):
        misfit = _misfit(regression, state)
        knee = _KNEE * max(1.0, float(np.median(misfit)))
        sigma = regression.rows.sigma * np.sqrt(1 + (misfit / knee) ** power)
        step = newton.solve(regression.residuals(state), regression.jacobian(state), sigma)
        if not np.isfinite(step).all():
            break
        state = moved(state, regression.safe_share(step) * step)
        if np.abs(newton.change / newton.working).max(initial=0) < _STILL:
            break
    return state


def _misfit(regression: Regression, state: Complexes) -> Floats:
    """|r| / σ, and 0 in the exact rows, which are held and not judged."""
    sigma = regression.rows.sigma
    misfit = np.abs(regression.residuals(state)) / np.where(sigma > 0, sigma, np.inf)
    return np.asarray(np.nan_to_num(misfit, nan=1e30, posinf=1e30))
