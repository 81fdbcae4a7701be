"""Step lengths and stopping for the least-absolute-value methods.

Their minimum is often a flat valley, where the good readings of a bus tie with the bad ones. So
they stop when the fitted values or the cost stand still relative to the noise, and not at a fixed
step size.
"""

import numpy as np

from dse.protocol.lav import Misfit

SMALLEST_STEP = 1e-10  # RMS, per unit: Wang, Giannakis and Chen's rule, which noiseless data meets
SMALLEST_MISFIT = 1e-9
LEAST_GAIN = 2e-5  # of the mean misfit in one iteration, or of σ if that is less


class Descent:
    """Follows the cost from one iteration to the next.

    `tolerance` is the RMS change of the fitted values that counts as none, as a share of the
    typical misfit. The cost's gain is taken over the last `patience` iterations.
    """

    def __init__(self, tolerance: float, patience: int = 10) -> None:
        self._tolerance, self._patience = tolerance, patience
        self.cost = self.typical = 1e100  # in σ: the mean misfit, and the mean without its outliers
        self.share = self._most = 1.0  # of a full step
        self._steady = False
        self._costs: list[float] = []

    @property
    def limit(self) -> float:
        """Where to cut each misfit when next measuring the typical one."""
        return 3 * self.typical

    def observe(self, misfit: Misfit) -> None:
        """Take the misfit of the present state."""
        cost = float(misfit.total / max(misfit.count, 1))
        typical = max(float(misfit.clipped / max(misfit.count, 1)), SMALLEST_MISFIT)
        if cost > self.cost and typical > SMALLEST_MISFIT:
            # The lower ceiling keeps the steps from growing back into the same cycle.
            self.share, self._most = self.share / 4, 0.8 * self._most
        else:
            self.share = min(1.5 * self.share, self._most)
        self._steady = 0.7 < typical / self.typical < 1.5
        self.cost, self.typical = cost, typical
        self._costs.append(cost)

    def has_settled(self, change: float, step: float) -> bool:
        """`change` (in σ) and `step` (per unit) are the RMS sizes of the full step."""
        still = self.share * change < self._tolerance * self.typical
        before, best = min(self._costs[: -self._patience], default=np.inf), min(self._costs)
        level = max(before, self.cost) - best < LEAST_GAIN * self._patience * min(best, 1)
        return step < SMALLEST_STEP or (self._steady and (still or level))
