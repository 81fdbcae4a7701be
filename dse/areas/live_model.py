"""An area under one model: the part that is live, the readings on it, and their estimator."""

from dataclasses import replace

import numpy as np

from dse.areas.estimator import NO_READINGS, AreaEstimator
from dse.areas.model.carried import Carried, Verdicts
from dse.areas.model.dormant import cost_at_zero
from dse.arrays import Complexes, Floats, Ints
from dse.grid.readings import Readings
from dse.partition.live import LivePart
from dse.protocol.model import Misfit, Noise


class LiveModel:
    """Its arguments and results go by held bus, branch and reading."""

    def __init__(self, part: LivePart, estimator: AreaEstimator) -> None:
        self.part, self.estimator = part, estimator
        self._readings, self._n_pseudo = NO_READINGS, 0
        self.rows = np.zeros(0, int)  # the readings on the live part

    def load(self, readings: Readings, n_pseudo: int) -> None:
        """The last readings are offered as pseudo-measurements."""
        self._readings, self._n_pseudo = readings, n_pseudo
        self.rows, live = self.part.readings(readings)
        self.estimator.load(live, self.rows >= len(readings) - n_pseudo)

    def successor(self, part: LivePart) -> "LiveModel":
        """The same readings under another model."""
        other = LiveModel(part, self.estimator.successor(part.area, part.same_topology(self.part)))
        other.load(self._readings, self._n_pseudo)
        return other

    def begin_afresh(self, noise: Noise, origin: Carried) -> None:
        self.estimator.begin_from(noise, self._state(noise, origin))

    def begin_with_verdicts(self, noise: Noise, origin: Carried) -> None:
        assert origin.verdicts is not None
        accepted = origin.verdicts.accepted[self.rows]
        self.estimator.begin_from(noise, self._state(noise, origin), accepted)

    def begin_trial(self, noise: Noise, baseline: Carried, released: Ints) -> None:
        """A verdict changes only if its residual does, or its reading is `released`."""
        assert baseline.verdicts is not None
        before, is_free = baseline.verdicts.take(self.rows), np.isin(self.rows, released)
        settled = np.where(is_free, np.nan, before.normalized)
        state = self._state(noise, baseline)
        self.estimator.begin_from(noise, state, before.accepted | is_free, settled)

    def carried(self) -> Carried:
        fit = self.estimator.fit
        return Carried.of(self.part, fit.layout, fit.state)

    def measure(self, before: Carried | None) -> tuple[Carried, Misfit]:
        """A reading that the fit no longer sees keeps the verdict and the cost that it had."""
        fit, now, count = self.estimator.fit, self.estimator.verdicts, len(self._readings)
        verdicts = Verdicts(np.ones(count, bool), np.full(count, np.nan), self.dormant_cost())
        verdicts.cost[self.rows] = 0
        if before and before.verdicts:
            verdicts.accepted[self.rows] = before.verdicts.accepted[self.rows]
            verdicts.cost[self.rows] = before.verdicts.cost[self.rows]
        judged = fit.equations.judged
        rows = self.rows[fit.equations.source[judged]]
        verdicts.accepted[rows], verdicts.cost[rows] = fit.accepted[judged], now.cost()[judged]
        verdicts.normalized[rows] = np.nan_to_num(now.normalized())[judged]
        misfit = self.estimator.sums.misfit(verdicts.cost.sum())
        return replace(self.carried(), verdicts=verdicts), misfit

    def dormant_cost(self) -> Floats:
        cost = cost_at_zero(self._readings, self.estimator.noise.scale)
        cost[len(cost) - self._n_pseudo :] = 0
        return cost

    def _state(self, noise: Noise, origin: Carried) -> Complexes:
        return origin.state(self.part, self.estimator.layout_for(noise.tolerance > 0))
