"""Least squares with a χ² test, and removal of the largest normalized residuals."""

import numpy as np
from scipy.special import ndtri

from dse.areas.verdicts import CRITICAL
from dse.arrays import Bools, Complexes, Floats, Ints
from dse.estimators.regression import Fit, Regression, Watcher
from dse.estimators.wls import least_squares
from dse.grid.chi_squared import FALSE_ALARM, chi_squared_figures

MAX_PASSES = 300
LEAST_THRESHOLD = 3.0
# One pass removes no residual below this share of the largest, which could have smeared that far.
SMEAR = 0.25
# Between removals the fit need only be good enough to rank the residuals.
ROUGH_TOLERANCE, ROUGH_ITERATIONS = 0.3, 8


def remove_bad_data(regression: Regression, state: Complexes, judged: Bools, watch: Watcher) -> Fit:
    """If the χ² test fails, remove `judged` rows until no normalized residual stands out."""
    fit = least_squares(regression, state, watch)
    removed, iterations = np.zeros(0, dtype=int), fit.iterations
    judged = np.pad(judged, (0, len(regression.rows) - len(judged)))
    # With many readings, some good ones exceed the textbook's 3.
    threshold = max(LEAST_THRESHOLD, -float(ndtri(FALSE_ALARM / 2 / max(judged.sum(), 1))))
    normalized, is_clean = _examine(regression, fit.state)
    if is_clean:
        return Fit(fit.state, fit.converged, iterations, removed)
    for _ in range(MAX_PASSES):
        worst = _worst_rows(regression, normalized * judged, threshold)
        if not len(worst):
            break
        removed, regression = np.concatenate([removed, worst]), regression.without(worst)
        fit = least_squares(regression, fit.state, watch, ROUGH_TOLERANCE, ROUGH_ITERATIONS)
        iterations += fit.iterations
        normalized, _ = _examine(regression, fit.state)
    fit = least_squares(regression, fit.state, watch)
    return Fit(fit.state, fit.converged and not len(worst), iterations + fit.iterations, removed)


def _examine(regression: Regression, state: Complexes) -> tuple[Floats, bool]:
    """The sizes of the normalized residuals (0 if critical) and whether the χ² test passes."""
    jacobian, used = regression.jacobian(state), regression.used
    sigma = regression.working_sigma(jacobian)
    regression.normal.factor(jacobian.data, sigma**-2.0, regression.damping)
    redundancy = 1 - regression.normal.invert()[1] / sigma**2
    misfit = regression.residuals(state) / sigma
    test = chi_squared_figures(misfit @ misfit, max(round(redundancy[used].sum()), 0))
    spread = np.sqrt(np.where(redundancy > CRITICAL, redundancy, np.inf))
    return np.abs(misfit) / spread, bool(test["chi_squared.passed"])


def _worst_rows(regression: Regression, normalized: Floats, threshold: float) -> Ints:
    """The rows whose residual is the largest among all that share a bus with them.

    One removal to a fit would take thousands of fits on a large grid, where errors that are far
    apart hardly interact. Of residuals that are equal, as a critical set's are, only one goes.
    """
    suspects = np.flatnonzero(normalized > max(threshold, SMEAR * normalized.max(initial=0)))
    if not len(suspects):
        return suspects
    size, rows = normalized[suspects], regression.model.rows[suspects]
    at_bus = np.zeros(rows.shape[1])
    np.maximum.at(at_bus, rows.indices, np.repeat(size, np.diff(rows.indptr)))
    peaks = np.flatnonzero(size >= np.maximum.reduceat(at_bus[rows.indices], rows.indptr[:-1]))
    peaks = peaks[np.argsort(-size[peaks])]
    return suspects[peaks[np.diff(np.log(size[peaks]), prepend=np.inf) < -1e-4]]
