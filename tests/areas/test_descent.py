"""The step length, on a problem whose Gauss-Newton steps shrink by a known factor λ."""

import numpy as np
import pytest

from dse.areas.refinement.descent import FINAL_GAIN, LineSearch, least_squares
from dse.protocol.refinement import Progress


class LargeResiduals:
    """r = (x + 1, λx² + x − 1), from Fletcher's Practical Methods of Optimization. The rest of a
    large grid adds a cost that hides small rises."""

    def __init__(self, factor):
        self.factor, self.x, self.delta, self.search = factor, 0.01, 0.0, LineSearch()

    def residuals(self, x):
        return np.array([x + 1, self.factor * x**2 + x - 1])

    def step(self, loss, scale=1.0, afresh=False, damping=0.0):
        start, slopes = self.x, np.array([1, 2 * self.factor * self.x + 1])
        pull = -slopes @ self.residuals(start)
        leftover, self.delta = pull * self.delta, pull / (slopes @ slopes)

        def shorten(share):
            self.x = start + share * self.delta
            return 5e5 + (self.residuals(self.x) ** 2).sum()

        whole = Progress(shorten(0), shorten(1), pull * self.delta, abs(self.delta), leftover)
        return self.search.finish(loss, whole, shorten, afresh)

    def undamp(self):
        pass


@pytest.mark.parametrize("factor", [-2.0, -1.34, -0.92, -0.5, 0.5, 0.9])
def test_steps_that_swing_or_creep_end_within_a_few(factor):
    problem = LargeResiduals(factor)
    assert least_squares(problem, FINAL_GAIN)
    assert problem.search.count <= 8 and abs(problem.x) < 1e-3
