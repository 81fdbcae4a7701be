"""Weighted least squares by Gauss-Newton."""

import numpy as np
from scipy import sparse

from dse.areas.regression import Regression, Solution, Watcher
from dse.arrays import Complexes, Floats
from dse.grid.model import moved
from dse.linalg.stiff import slack, working_sigma

TOLERANCE = 1e-5  # stop when a step changes no fitted value by more than this many σ
MAX_ITERATIONS = 100
SETTLED = 0.01  # a fit that runs out of iterations has still converged if its last change is less


def least_squares(
    regression: Regression,
    state: Complexes,
    watch: Watcher | None = None,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
) -> Solution:
    """The least-squares state nearest to `state`. What the readings leave open stays near it."""
    newton, secant = NewtonSteps(regression), SecantRule()
    for iteration in range(1, max_iterations + 1):
        residual, jacobian = regression.residuals(state), regression.jacobian(state)
        step = newton.solve(residual, jacobian, regression.rows.sigma)
        if not np.isfinite(step).all():
            return Solution(state, False, iteration)
        state = moved(state, secant.share(step, regression.safe_share(step)) * step)
        if watch:
            watch(float(np.mean(np.abs(residual / newton.working))), rms(step))
        largest = float(np.abs(newton.change / newton.working).max(initial=0))
        if largest < tolerance:
            break
    return Solution(state, largest < max(tolerance, SETTLED), iteration)


class NewtonSteps:
    """Successive Gauss-Newton steps, which carry the multipliers of the stiff rows."""

    def __init__(self, regression: Regression) -> None:
        self._regression, self._carried = regression, np.zeros(len(regression.rows))

    def solve(self, residual: Floats, jacobian: sparse.csr_array, sigma: Floats) -> Floats:
        """Afterwards `change` is the step's effect on each row, and `working` the σ it had."""
        regression, normal = self._regression, self._regression.normal
        self.working = working = working_sigma(sigma, jacobian)
        weights, target = working**-2.0, residual + self._carried
        normal.factor(jacobian.data, regression.gain_weights(weights, residual), regression.damping)
        step = normal.solve(normal.transposed_times(weights * target))
        self.change, stiff = normal.times(step), sigma < working
        self._carried = np.where(stiff, target - self.change, 0)
        self._carried[stiff] *= slack(sigma[stiff], working[stiff])
        return step


class SecantRule:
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
