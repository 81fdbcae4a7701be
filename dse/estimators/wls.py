"""Weighted least squares by Gauss-Newton."""

from collections.abc import Callable

import numpy as np

from dse.arrays import Complexes, Floats
from dse.estimators.regression import Fit, Regression
from dse.grid.model import moved
from dse.grid.network import Network
from dse.grid.readings import Readings
from dse.linalg.stiff import slack

TOLERANCE = 1e-5  # stop when a step changes no fitted value by more than this many σ
MAX_ITERATIONS = 100
SETTLED = 0.01  # a fit that runs out of iterations has still converged if its last change is less

# Called after each step with the RMS residual in σ, and the step's RMS size in per unit.
Watcher = Callable[[float, float], None]


def gauss_newton(network: Network, readings: Readings, start_state: Complexes) -> Fit:
    """The least-squares state nearest to `start_state`.

    Each island's reference bus keeps its starting angle, unless angles are measured there.
    Whatever the readings do not determine stays near its start.
    """
    return least_squares(Regression(network, readings), start_state)


def least_squares(
    regression: Regression,
    state: Complexes,
    watch: Watcher | None = None,
    tolerance: float = TOLERANCE,
) -> Fit:
    normal, sigma = regression.normal, regression.rows.sigma
    carried, relaxation = np.zeros(len(sigma)), Relaxation()
    for iteration in range(1, MAX_ITERATIONS + 1):
        residual, jacobian = regression.residuals(state), regression.jacobian(state)
        working = regression.working_sigma(jacobian)
        weights, target = working**-2.0, residual + carried
        normal.factor(jacobian.data, regression.gain_weights(weights, residual), regression.damping)
        step = normal.solve(normal.transposed_times(weights * target))
        if not np.isfinite(step).all():
            return Fit(state, False, iteration)
        change = normal.times(step)
        stiff = sigma < working
        carried = np.where(stiff, target - change, 0)
        carried[stiff] *= slack(sigma[stiff], working[stiff])
        state = moved(state, relaxation.share(step, regression.safe_share(step)) * step)
        if watch:
            watch(rms(residual / working), rms(step))
        largest = float(np.abs(change / working).max(initial=0))
        if largest < tolerance:
            break
    return Fit(state, largest < max(tolerance, SETTLED), iteration)


class Relaxation:
    """Shortens steps that swing back and forth, as Gauss-Newton's do when residuals are large.

    A line search on the cost would stall on exact rows, whose second-order errors swamp it. This
    is a secant rule on the steps themselves.
    """

    def __init__(self) -> None:
        self._last: Floats | None = None
        self._share = 1.0

    def share(self, step: Floats, at_most: float) -> float:
        if self._last is not None and self._last.any():
            remaining = float(step @ self._last / (self._last @ self._last))
            self._share /= max(1 - remaining, 0.5)
        self._last, self._share = step, min(max(self._share, 0.01), at_most)
        return self._share


def rms(values: Floats) -> float:
    return float(np.sqrt(values @ values / max(len(values), 1)))
