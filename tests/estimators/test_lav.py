import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from dse.analysis.scoring import score
from dse.areas.lav.graph_admm import GraphAdmm
from dse.grid.simulate import simulate
from dse.grid.simulation import BadData, Simulation, TrueState
from dse.linalg.normal import NormalEquations
from dse.runs.session import Session
from dse.settings import LavSettings, Settings

NOISELESS_FLOWS = Simulation(meters=("vm", "p_from", "q_from", "p_to", "q_to"), noise=False)


def test_the_inner_admm_solves_the_papers_subproblem():
    """(9), stated in complex numbers, with one row held exactly."""
    rng = np.random.default_rng(0)
    a, c = rng.normal(size=(40, 12)).view(complex), rng.normal(size=40)
    cost = np.r_[np.inf, rng.uniform(0.05, 0.5, 39)]
    w = cp.Variable(6, complex=True)
    misfit = cp.real(a @ w) - c
    objective = cost[1:] @ cp.abs(misfit[1:]) + cp.sum_squares(w) / 2
    cp.Problem(cp.Minimize(objective), [misfit[0] == 0]).solve(cp.CLARABEL)

    rows = sparse.csr_array(a.conj().view(float))
    admm = GraphAdmm(NormalEquations(rows), np.ones(12))
    for rho in (5.0, 1.0):  # the second solve starts from the first's multipliers
        admm.pose(rows.data, c, cost, rho)
        for _ in range(3000):
            admm.project(admm.shrink())
        np.testing.assert_allclose(admm.w.view(complex), w.value, atol=1e-5)


@pytest.mark.parametrize("steps", [{}, {"mu": 200, "rho": 100}], ids=["default", "paper"])
def test_machine_accuracy_in_eight_iterations(solve, ieee14, steps):
    scan = simulate(ieee14, NOISELESS_FLOWS)
    estimate, outcome = solve(ieee14, scan.readings, "lav", lav=LavSettings(**steps))
    assert outcome.converged and outcome.figures["lav.iterations"] <= 8
    assert np.linalg.norm(estimate.voltage - scan.state) / np.linalg.norm(scan.state) < 1e-14


def test_the_areas_change_nothing(solve, ieee118):
    readings = simulate(ieee118, Simulation(bad_data=BadData(share=0.05))).readings
    whole, split = (solve(ieee118, readings, "lav", areas=count)[0] for count in (1, 5))
    np.testing.assert_allclose(split.voltage, whole.voltage, atol=1e-8)


def test_the_papers_outliers_are_withstood_and_refinement_helps(solve, ieee118):
    spec = Simulation(bad_data=BadData(0.1, "laplace"), state=TrueState("uniform"))
    scan = simulate(ieee118, spec)
    own, outcome = solve(ieee118, scan.readings, "lav")
    refined, _ = Session(ieee118, Settings(method="lav")).solve(scan.readings)
    ratios = [score(ieee118, scan, estimate)["error_ratio_99"] for estimate in (own, refined)]
    assert outcome.converged and ratios[0] < 3 and ratios[1] < 1.2


@pytest.mark.parametrize("steps", [{"max_iterations": 2}, {"mu": 1e-6, "max_iterations": 20}])
def test_stopping_short_is_reported(solve, ieee14, steps):
    readings = simulate(ieee14, Simulation()).readings
    _, outcome = solve(ieee14, readings, "lav", lav=LavSettings(**steps))
    assert not outcome.converged
    assert "lav did not converge" in outcome.notices[0]
