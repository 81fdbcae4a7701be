"""Least squares with a χ² test, and removal of the largest normalized residuals."""

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from dse.areas.bad_data.identification import CRITICAL
from dse.areas.regression import Regression, Solution, Watcher
from dse.arrays import Bools, Complexes, Floats, Ints
from dse.estimators.wls import least_squares
from dse.grid.chi_squared import FALSE_ALARM, chi_squared_figures

MAX_PASSES = 300
LEAST_THRESHOLD = 3.0
# One pass removes no residual below this share of the largest, which could have smeared that far.
SMEAR = 0.25
INTERFERENCE = 0.2
# Between removals the fit need only be good enough to rank the residuals.
ROUGH_TOLERANCE, ROUGH_ITERATIONS = 0.3, 8


def remove_bad_data(
    regression: Regression, state: Complexes, judged: Bools, watch: Watcher
) -> Solution:
    """If the χ² test fails, remove `judged` rows until no normalized residual stands out."""
    fit = least_squares(regression, state, watch)
    removed, iterations = np.zeros(0, dtype=int), fit.iterations
    judged = np.pad(judged, (0, len(regression.rows) - len(judged)))
    # With many readings, some good ones exceed the textbook's 3.
    threshold = max(LEAST_THRESHOLD, -float(ndtri(FALSE_ALARM / 2 / max(judged.sum(), 1))))
    residuals = _Residuals(regression, fit.state)
    if residuals.pass_test:
        return Solution(fit.state, fit.converged, iterations, removed)
    for _ in range(MAX_PASSES):
        worst = residuals.worst_rows(judged, threshold)
        if not len(worst):
            break
        removed, regression = np.concatenate([removed, worst]), regression.without(worst)
        fit = least_squares(regression, fit.state, watch, ROUGH_TOLERANCE, ROUGH_ITERATIONS)
        iterations += fit.iterations
        residuals = _Residuals(regression, fit.state)
    fit = least_squares(regression, fit.state, watch)
    return Solution(
        fit.state, fit.converged and not len(worst), iterations + fit.iterations, removed
    )


class _Residuals:
    """A fit's residuals in σ. It leaves the gain matrix factored."""

    def __init__(self, regression: Regression, state: Complexes) -> None:
        jacobian, self._regression = regression.jacobian(state), regression
        self._sigma = sigma = regression.working_sigma(jacobian)
        regression.normal.factor(jacobian.data, sigma**-2.0, regression.damping)
        redundancy = 1 - regression.normal.invert()[1] / sigma**2
        self._misfit = misfit = regression.residuals(state) / sigma
        self._redundancy = np.where(redundancy > CRITICAL, redundancy, np.inf)
        freedom = max(round(redundancy[regression.used].sum()), 0)
        self.pass_test = chi_squared_figures(float(misfit @ misfit), freedom)["chi_squared.passed"]

    def worst_rows(self, judged: Bools, threshold: float) -> Ints:
        """The largest normalized residual, and the others that can go at the same time.

        One removal to a fit would take thousands of fits on a large grid. So a residual goes too if
        it is the largest at its buses, and the others that go would hardly change it.
        """
        normalized = judged * np.abs(self._misfit) / np.sqrt(self._redundancy)
        rows = np.flatnonzero(normalized > max(threshold, SMEAR * normalized.max(initial=0)))
        if not len(rows):
            return rows
        peaks = rows[_is_peak(self._regression.model.rows[rows], normalized[rows])]
        apart = np.abs(self._interference(peaks)) < INTERFERENCE * np.abs(self._misfit[peaks])
        return np.union1d(peaks[apart], [normalized.argmax()])

    def _interference(self, rows: Ints) -> Floats:
        """How much of each row's residual the errors of the other rows account for."""
        normal, errors = self._regression.normal, np.zeros(len(self._misfit))
        errors[rows] = self._misfit[rows] / self._redundancy[rows]
        fitted = normal.times(normal.solve(normal.transposed_times(errors / self._sigma)))
        return (errors - fitted / self._sigma - self._misfit)[rows]


def _is_peak(rows: sparse.csr_array, size: Floats) -> Bools:
    """Whether each row's size is the largest among the rows that share a bus with it."""
    at_bus = np.zeros(rows.shape[1])
    np.maximum.at(at_bus, rows.indices, np.repeat(size, np.diff(rows.indptr)))
    return size >= np.maximum.reduceat(at_bus[rows.indices], rows.indptr[:-1])
