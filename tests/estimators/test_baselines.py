import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, sparse

from dse.analysis.scoring import score
from dse.areas.flat_start import flat_start
from dse.areas.regression import Regression
from dse.estimators import classical_lav
from dse.estimators.wls import least_squares
from dse.formats.networks.load import load_network
from dse.grid.model import build_model
from dse.grid.simulate import simulate
from dse.grid.simulation import BadData, Simulation
from dse.records import BusStatus

GROSS = Simulation(bad_data=BadData(share=0.05))


def test_wls_and_its_deviations_are_scipys(solve, ieee14):
    readings = simulate(ieee14, Simulation()).readings
    model = build_model(ieee14, readings.kind, readings.element)

    def state(x):
        return x[:14] * np.exp(1j * np.r_[0, x[14:]])

    def misfit(x):
        return model.residuals(readings.value, state(x)) / readings.sigma

    flat = np.r_[np.ones(14), np.zeros(13)]
    best = optimize.least_squares(misfit, flat, jac="3-point", xtol=1e-14, ftol=1e-14, gtol=1e-14)
    std = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    estimate, outcome = solve(ieee14, readings, "wls")
    np.testing.assert_allclose(estimate.voltage, state(best.x), atol=1e-8)
    np.testing.assert_allclose(np.r_[estimate.vm_std, estimate.va_std[1:]], std, rtol=1e-4)
    assert outcome.figures["chi_squared.statistic"] == pytest.approx(2 * best.cost)
    assert outcome.figures["chi_squared.degrees_of_freedom"] == 122 - 27


def test_gauss_newton_leaves_an_unmetered_bus_at_its_start(ieee14):
    scan = simulate(ieee14, Simulation(meters=("p_from", "q_from", "p_to", "q_to")))
    readings = scan.readings.take(scan.readings.element != 13)
    fit = least_squares(Regression(ieee14, readings), scan.state)
    assert fit.converged
    assert fit.state[7] == pytest.approx(scan.state[7])


def test_the_flat_start_follows_phase_shifts(awkward_grid):
    start = flat_start(awkward_grid, simulate(awkward_grid, Simulation()).readings)[:14]
    wanted = np.exp(-1j * np.radians(150) * (awkward_grid.bus_ids >= 6))
    np.testing.assert_allclose(np.delete(start, 7), np.delete(wanted, 7), atol=1e-6)


def test_lnr_removes_hundreds_of_gross_errors_in_few_fits(solve):
    network = load_network("case1354pegase")
    scan = simulate(network, GROSS)
    estimate, outcome = solve(network, scan.readings, "wls-lnr")
    scores = score(network, scan, estimate)
    assert outcome.converged and outcome.figures["iterations"] < scan.bad.sum() / 5
    assert scores["error_ratio_99"] < 1.1
    assert min(scores["precision"], scores["recall"]) > 0.97


def test_the_three_lav_methods_reach_one_cost(solve, ieee118):
    scan, costs = simulate(ieee118, GROSS), []
    for method in ("lav-lp", "lav-irls", "lav"):
        estimate, outcome = solve(ieee118, scan.readings, method)
        scores = score(ieee118, scan, estimate)
        assert outcome.converged and scores["error_ratio_99"] < 2 and scores["recall"] > 0.95
        costs.append(np.mean(np.abs(scan.readings.value - estimate.fitted) / scan.readings.sigma))
    assert np.ptp(costs) < 0.002


def test_the_dual_linear_program_solves_the_primal():
    rng = np.random.default_rng(0)
    matrix, target, sigma = rng.normal(size=(30, 6)), rng.normal(size=30), rng.uniform(1, 9, 30)
    x = cp.Variable(6)
    cp.Problem(cp.Minimize(cp.norm1((target - matrix @ x) / sigma))).solve(cp.CLARABEL)
    found = classical_lav.least_absolute(sparse.csr_array(matrix), target, sigma)
    np.testing.assert_allclose(found, x.value, atol=1e-6)


def test_running_out_of_iterations_is_reported(solve, ieee14, monkeypatch):
    monkeypatch.setattr(classical_lav, "IRLS_ITERATIONS", 2)
    _, outcome = solve(ieee14, simulate(ieee14, GROSS).readings, "lav-irls")
    assert not outcome.converged
    assert "without converging" in outcome.notices[0]


@pytest.mark.parametrize("more", [("p_from", "q_from"), ("im_from", "im_to")])
def test_wls_calls_no_bus_ok_that_gross_errors_have_dragged_away(solve, more):
    network = load_network("case33bw")
    meters = ("vm", "p_inj", "q_inj", *more)
    scan = simulate(network, Simulation(meters, bad_data=BadData(share=0.03)))
    estimate, _ = solve(network, scan.readings, "wls")
    errors = np.abs(np.abs(estimate.voltage) - np.abs(scan.state)) / estimate.vm_std
    assert errors.max() > 6 > errors[estimate.bus_status == BusStatus.OK].max(initial=0)
