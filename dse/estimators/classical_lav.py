"""Least absolute value by successive linear programs, and by reweighted least squares.

Both minimize Σ |residual| / σ.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from dse.areas.regression import Regression, Solution, Watcher
from dse.arrays import Complexes, Floats
from dse.coordinator.descent import Descent
from dse.estimators.wls import NewtonSteps, rms
from dse.grid.model import moved

LP_TOLERANCE, LP_ITERATIONS = 0.02, 50
# Reweighting converges linearly and slowly, so a small step still leaves some way to go.
IRLS_TOLERANCE, IRLS_ITERATIONS = 0.002, 300
IRLS_FLOOR = 0.01  # no misfit counts as less than this share of the typical one

# From the residuals, the Jacobian and the typical misfit in σ: a step, or None if there is none.
Stepper = Callable[[Floats, sparse.csr_array, float], Floats | None]


def lav_by_lp(regression: Regression, state: Complexes, watch: Watcher) -> Solution:
    def step(residual: Floats, jacobian: sparse.csr_array, _: float) -> Floats | None:
        used = regression.used
        return least_absolute(
            jacobian[used], residual[used], regression.working_sigma(jacobian)[used]
        )

    descent = Descent(LP_TOLERANCE, patience=1)
    return _descend(regression, state, watch, step, descent, LP_ITERATIONS)


def lav_by_irls(regression: Regression, state: Complexes, watch: Watcher) -> Solution:
    newton, sigma = NewtonSteps(regression), regression.rows.sigma

    def step(residual: Floats, jacobian: sparse.csr_array, typical: float) -> Floats:
        misfit = np.abs(residual) / (regression.working_sigma(jacobian) * typical)
        return newton.solve(residual, jacobian, sigma * np.sqrt(np.maximum(misfit, IRLS_FLOOR)))

    return _descend(regression, state, watch, step, Descent(IRLS_TOLERANCE), IRLS_ITERATIONS)


def least_absolute(matrix: sparse.csr_array, target: Floats, sigma: Floats) -> Floats | None:
    """The x that minimizes Σ |target − matrix x| / σ, or None if HiGHS fails.

    It is read off the dual, which has one constraint for each unknown instead of each reading:
    maximize target · y subject to matrixᵀ y = 0 and |y| ≤ 1 / σ.
    """
    from scipy.optimize import linprog

    # HiGHS's tolerances are absolute, so the costs are scaled to about 1.
    unit = max(float(np.mean(np.minimum(np.abs(target), 1))), 1e-14)
    reach = np.median(sigma) / sigma
    result = linprog(
        -target / unit,
        A_eq=matrix.T,
        b_eq=np.zeros(matrix.shape[1]),
        bounds=np.column_stack([-reach, reach]),
        method="highs-ipm",
    )
    return -unit * result.eqlin.marginals if result.success else None


def _descend(
    regression: Regression,
    state: Complexes,
    watch: Watcher,
    stepper: Stepper,
    descent: Descent,
    max_iterations: int,
) -> Solution:
    for iteration in range(1, max_iterations + 1):
        residual, jacobian = regression.residuals(state), regression.jacobian(state)
        working = regression.working_sigma(jacobian)
        descent.observe(regression.misfit(residual, working, descent.limit))
        step = stepper(residual, jacobian, descent.typical)
        if step is None or not np.isfinite(step).all():
            break
        state = moved(state, min(descent.share, regression.safe_share(step)) * step)
        watch(descent.cost, rms(step))
        if descent.has_settled(rms(jacobian @ step / working), rms(step)):
            return Solution(state, True, iteration)
    return Solution(state, False, iteration)
