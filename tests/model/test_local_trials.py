"""A trial in one area, against the same trial by a whole fit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from dse.areas.model import local_trial
from dse.coordinator.model import trials
from dse.partition.live import LivePart
from dse.protocol import model
from tests.model.grids import CASE, SHUNT_BUS, TRANSFORMER, changed, findings, metered, opened
from tests.results.meter_tables import solve

NO_SHUNT = changed(CASE, "shunt", SHUNT_BUS, 0)
SPUR = 183  # to bus 117


def dead_spur():
    table, _ = metered(opened(CASE, SPUR), bad_share=0)
    zeros = pd.DataFrame({"type": ["vm"], "bus": 117, "value": 0.0, "sigma": 0.004})
    return pd.concat([table, zeros])


def whole_fits(result):
    return (result.convergence.stage == "model").sum()


def test_a_suspicion_takes_no_whole_fit_and_is_the_same(monkeypatch):
    table, _ = metered(NO_SHUNT)
    local = solve(CASE, table, areas=4)
    monkeypatch.setattr(trials, "NARROW", -np.inf)
    whole = solve(CASE, table, areas=4)
    assert whole_fits(local) == 0 < whole_fits(whole)
    assert findings(local) == findings(whole) == {("shunt", SHUNT_BUS + 1, "suspected")}
    assert local.model_errors.evidence[0] == pytest.approx(whole.model_errors.evidence[0], abs=0.05)
    assert local.buses.status.equals(whole.buses.status)
    assert local.measurements.status.equals(whole.measurements.status)
    assert np.allclose(local.buses.vm_std, whole.buses.vm_std, rtol=0.02)


def both_ways(monkeypatch, table, areas=3):
    """For each hypothesis that is tried: its local trial, and its gain by a whole fit."""
    seen = []

    def run(self, candidate):
        local = None
        if self._is_surrounded and self._is_local(candidate):
            local = self._team.scatter(model.TRY_LOCALLY, self._choices(candidate))[candidate.area]
            self._count += 1
        gain = self.fit_with(candidate)
        seen.extend([(local, gain)] * (local is not None))
        return trials.Trial(candidate, self._count, gain)

    monkeypatch.setattr(trials, "NARROW", np.inf)
    monkeypatch.setattr(trials.Trials, "run", run)
    solve(CASE, table, areas=areas)
    return seen


@pytest.mark.parametrize("is_status", [False, True])
def test_a_contained_trial_gains_what_the_whole_fit_does(monkeypatch, is_status):
    seen = both_ways(monkeypatch, dead_spur() if is_status else metered(NO_SHUNT)[0])
    contained = [(local.gain, gain) for local, gain in seen if local.is_contained]
    assert any(local.is_rough for local, _ in seen) == is_status
    assert contained
    assert np.allclose(*zip(*contained, strict=True), atol=0.2)


def test_a_trial_that_moves_the_boundary_is_not_contained(monkeypatch):
    table, _ = metered(changed(CASE, "tap", TRANSFORMER, 1.05 * CASE.tap[TRANSFORMER]))
    held = [local.is_contained for local, _ in both_ways(monkeypatch, table, areas=8)]
    monkeypatch.setattr(local_trial, "CONTAINED", np.inf)
    free = [local.is_contained for local, _ in both_ways(monkeypatch, table, areas=8)]
    assert sum(held) < sum(free)


def test_a_hypothesis_that_would_leave_no_branch_is_not_tried(monkeypatch):
    monkeypatch.setattr(trials, "NARROW", np.inf)
    declined, run = [], local_trial.LocalTrials.run

    def without_branches(self, part, released):
        network = replace(part.held.network, in_service=~np.ones_like(part.held.network.closed))
        declined.append(run(self, LivePart.of(replace(part.held, network=network)), released))

    monkeypatch.setattr(local_trial.LocalTrials, "run", without_branches)
    solve(CASE, metered(NO_SHUNT)[0], areas=1)
    assert declined and not any(declined)
