"""Areas change verdicts alone between joint fits."""

from collections import defaultdict

import numpy as np
import pytest
from scipy import sparse

from dse.areas.bad_data.identification import BadDataIdentification
from dse.areas.refinement import alone
from dse.areas.refinement.gauss_newton import GaussNewton
from dse.coordinator import refinement, scan
from dse.grid.model import build_model
from dse.grid.readings import Kind
from dse.protocol.refinement import Loss
from tests.coordinator.scans import case, scan_of, solve, with_errors


@pytest.fixture
def examined(monkeypatch):
    """By area: its state, variances and verdicts each time that it was examined."""
    seen, examine = defaultdict(list), BadDataIdentification.examine

    def spy(self, covariance):
        changes = examine(self, covariance)
        seen[self].append((self.fit.state.copy(), self.variance, self.fit.accepted.copy()))
        return changes

    monkeypatch.setattr(BadDataIdentification, "examine", spy)  # only the passes made alone
    return seen


@pytest.mark.parametrize("branch", [3, 50, 120])
def test_an_area_alone_foresees_the_joint_fit(monkeypatch, examined, branch):
    monkeypatch.setattr(scan, "release_outliers", lambda newton: None)
    network = case("case118")
    readings = with_errors(scan_of(network).readings, {(Kind.P_FROM, branch): 1.0})
    solve(network, readings, areas=8)
    ((verdicts, passes),) = examined.items()
    state, variance, accepted = passes[-1]
    assert np.count_nonzero(~accepted) == 1
    assert np.abs(state - verdicts.fit.state).max() < 2e-5
    assert np.allclose(variance, verdicts.variance, rtol=5e-3)


def test_joint_passes_are_few_and_end_at_the_least_squares_fit(monkeypatch, examined):
    joint, examine = [], refinement.examine
    monkeypatch.setattr(refinement, "examine", lambda solver: joint.append(1) or examine(solver))
    network = case("case1354pegase")
    readings = scan_of(network, 0.08, seed=1).readings
    estimate, outcome = solve(network, readings, areas=8)
    assert len(joint) <= 3 and sum(map(len, examined.values())) > 3
    assert outcome.figures["boundary_mismatch"] < 1e-12

    accepted = np.abs(np.nan_to_num(estimate.normalized_residual)) < 4
    model = build_model(network, readings.kind, readings.element)
    scale = accepted / readings.sigma
    rows = (sparse.diags_array(scale) @ model.jacobian(estimate.voltage)).tocsc()
    rows = rows[:, np.arange(rows.shape[1]) != 2 * network.references[0]]
    pull = rows.T @ (scale * model.residuals(readings.value, estimate.voltage))
    assert pull @ sparse.linalg.spsolve(rows.T @ rows, pull) < 1e-6


def test_verdicts_settle_jointly_where_an_area_cannot_go_on_alone(monkeypatch):
    network = case("case300")
    readings = scan_of(network, 0.08, seed=2).readings
    expected, _ = solve(network, readings)
    refused = []

    def refuse(matrix):
        refused.append(matrix)
        raise np.linalg.LinAlgError

    monkeypatch.setattr(alone, "_root", refuse)
    estimate, _ = solve(network, readings)
    assert refused
    assert np.array_equal(estimate.meter_status, expected.meter_status)
    assert np.abs(estimate.voltage - expected.voltage).max() < 1e-7


def test_damping_refactors_only_the_areas_that_still_move(monkeypatch):
    refactored, linearize = [], GaussNewton.linearize

    def spy(self, request):
        reduced = linearize(self, request)
        refactored.append(reduced.matrix is not None)
        return reduced

    def settle(newton, *limits):
        converged = settle_verdicts(newton, *limits)
        fit = newton.solver.team._host._endpoints[0]._site._worker.estimator.fit
        fit.accept(fit.accepted & (np.arange(len(fit.accepted)) != 40))
        newton.step(Loss.SQUARES)
        with monkeypatch.context() as patch:
            patch.setattr(GaussNewton, "linearize", spy)
            newton.step(Loss.SQUARES, afresh=True, damping=0.01)
        newton.undamp()
        return converged

    settle_verdicts = refinement.settle_verdicts
    monkeypatch.setattr(refinement, "settle_verdicts", settle)
    network = case("case1354pegase")
    solve(network, scan_of(network, 0.05, seed=1).readings, areas=16)
    assert refactored[0] and sum(refactored[:16]) < 16
