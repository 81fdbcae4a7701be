"""A trial of a hypothesis in its own area, with the rest of the grid responding linearly.

Chance proposes hypotheses in proportion to the size of the grid, so a whole fit for each would make
the cost grow with the square of it.
"""

import numpy as np

from dse.areas.estimator import required
from dse.areas.live_model import LiveModel
from dse.areas.model.carried import Carried
from dse.areas.model.thresholds import NEARBY, TRIAL_PASSES
from dse.areas.observability import ObservableSet
from dse.areas.refinement.alone import Alone, Outside
from dse.areas.refinement.descent import (
    CLOSE_GAIN,
    FINAL_GAIN,
    approach,
    least_squares,
    release_outliers,
)
from dse.arrays import Floats, Ints
from dse.partition.live import LivePart
from dse.protocol.bad_data import Turn
from dse.protocol.boundary import BoundaryCovariance
from dse.protocol.model import LocalTrial
from dse.protocol.refinement import Rotation

# A shift d of the boundary, whose covariance is C, moves no voltage outside the area by more than
# √(dᵀC⁻¹d) of its standard deviations. Up to this many, the trial has stayed inside.
CONTAINED = 1.0


class LocalTrials:
    """From the baseline's fit, which the area holds when this is made, and which stays as it is."""

    def __init__(self, live: LiveModel, baseline: Carried, covariance: Floats) -> None:
        """Raises `LinAlgError` as `Outside` does."""
        self._live, self._baseline = live.successor(live.part), baseline
        self._noise, self._loss = live.estimator.noise, live.measure(baseline)[1].loss
        self._outside = Outside.of(live.estimator.fit, covariance)

    def run(self, part: LivePart, released: Ints) -> tuple[LocalTrial, Carried] | None:
        """Fit this model. None if only a whole fit can tell what it gains."""
        before = self._live
        if not (len(part.branches) and np.isin(part.buses, before.part.buses).all()):
            return None
        live = before.successor(part)
        estimator, is_rough = live.estimator, live.estimator.needs_analysis
        if is_rough:  # observability is a matter for all areas
            estimator.observable = _as_before(before, live)
        live.begin_trial(self._noise, self._baseline, released)
        estimator.rotate(Rotation(np.zeros(estimator.layout.n_components)))
        alone = Alone(estimator.fit, self._outside)
        try:
            has_converged = _refit(live, alone)
        except np.linalg.LinAlgError:
            return None
        if not has_converged or self._outside.distance(alone.shift) > CONTAINED:
            return None
        fit, misfit = live.measure(self._baseline)
        gain = self._loss - misfit.loss - self._outside.cost(alone.shift)
        return LocalTrial(is_contained=True, is_rough=is_rough, gain=gain), fit


def _as_before(before: LiveModel, live: LiveModel) -> ObservableSet:
    """What was known of the buses and readings that are still live. A new reading is used."""
    seen, kept = required(before.estimator.observable), before.part.bus_position[live.part.buses]

    def moved(buses: Ints) -> Ints:
        position = live.part.bus_position[before.part.buses[buses]]
        return np.asarray(position[position >= 0])

    return ObservableSet(
        frame=seen.frame[kept],
        magnitude_known=seen.magnitude_known[kept],
        relevant=~np.isin(live.rows, before.rows[~seen.relevant]),
        anchors=moved(seen.anchors),
        pinned_angles=moved(seen.pinned_angles),
        pinned_levels=moved(seen.pinned_levels),
        level_guessed=seen.level_guessed[kept],
        local_references=moved(seen.local_references),
    )


def _refit(live: LiveModel, alone: Alone) -> bool:
    """The steps of a whole trial. True if they converged."""
    verdicts = live.estimator.verdicts
    approach(alone, NEARBY)
    release_outliers(alone)
    for _ in range(TRIAL_PASSES):
        least_squares(alone, CLOSE_GAIN)
        verdicts.examine(BoundaryCovariance(alone.covariance()))
        if (changed := verdicts.next_verdicts(Turn(may_contest=True, least_gain=0.0))) is None:
            return least_squares(alone, FINAL_GAIN) is not None
        verdicts.fit.accept(changed[0])
    return False
