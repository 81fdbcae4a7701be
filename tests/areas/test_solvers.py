from dataclasses import replace

import cvxpy
import numpy as np
import pytest

from dse.areas.solvers import clarabel_solver
from dse.areas.solvers.clarabel_solver import solve_with_clarabel
from dse.areas.solvers.cvxpy_solver import solve_with_cvxpy
from dse.areas.solvers.interior_point import InteriorPoint
from dse.areas.solvers.problem import ConicSolution
from dse.areas.solvers.routes import AreaSolver
from dse.errors import InputError
from dse.grid.readings import zero_injections
from tests.conic_stage import case, relax, scan_of, unrefined


@pytest.fixture
def problems_of(monkeypatch):
    """The problems that the first area is set, round after round."""

    def record(name, extra=None, **settings):
        seen, solve, network = [], AreaSolver.solve, case(name)
        monkeypatch.setattr(AreaSolver, "solve", lambda s, p, t: seen.append(p) or solve(s, p, t))
        readings = scan_of(network, 0.05).readings
        relax(network, extra(readings) if extra else readings, areas=2, tolerance=1e-2, **settings)
        return seen[::2]

    return record


def objective(problem, x):
    r, k = np.abs(problem.misfit.matrix @ x + problem.misfit.offset), problem.threshold
    loss = {"wls": r**2 / 2, "wlav": r, "huber": np.where(r < k, r**2 / 2, k * (r - k / 2))}
    shared = x[problem.shared]
    return loss[problem.loss].sum() + problem.linear @ x + shared @ problem.penalty @ shared / 2


def constrained(readings):
    lower = np.append(readings.value[0] + 0.02, np.full(len(readings) - 1, -np.inf))
    return replace(readings, lower=lower) + zero_injections(np.array([6]))


@pytest.mark.parametrize(
    "settings",
    [{}, {"loss": "wls"}, {"loss": "wlav"}, {"method": "sdp"}, {"extra": constrained}],
    ids=["huber", "wls", "wlav", "sdp", "constrained"],
)
def test_the_direct_path_equals_the_cvxpy_statement(problems_of, settings):
    problem = problems_of("case14", **settings)[-1]
    direct, stated = solve_with_clarabel(problem), solve_with_cvxpy(problem, "clarabel")
    assert "failed" not in (direct.status, stated.status)
    assert objective(problem, direct.x) == pytest.approx(objective(problem, stated.x), abs=5e-3)
    np.testing.assert_allclose(direct.x, stated.x, atol=2e-4)


@pytest.mark.parametrize("name", ["case30", "case89pegase", "case300"])
def test_the_structured_solver_reaches_clarabels_optimum_cold_and_warm(problems_of, name):
    problems = problems_of(name)
    solver = InteriorPoint()
    for problem in problems[:4]:
        ours, reference = solver.solve(problem, 1e-6), solve_with_clarabel(problem)
        assert ours.status != "failed"
        assert objective(problem, ours.x) == pytest.approx(
            objective(problem, reference.x), abs=0.02
        )
        np.testing.assert_allclose(ours.x, reference.x, atol=5e-4)


@pytest.mark.parametrize(
    ("solver", "method"), [("ecos", "socp"), ("scs", "socp"), ("clarabel", "socp"), ("scs", "sdp")]
)
def test_every_solver_gives_the_same_estimate(solver, method):
    pytest.importorskip(solver)
    network = case("case9")
    readings = scan_of(network, 0.05).readings
    ours, theirs = (relax(network, readings, solver=s, method=method) for s in ("auto", solver))
    assert theirs.figures["admm.solver"] == solver and not theirs.figures["admm.retried_solves"]
    np.testing.assert_allclose(theirs.entries, ours.entries, atol=1e-3)


@pytest.mark.parametrize(
    ("solver", "method", "cause"),
    [
        ("ecos", "sdp", "semidefinite"),
        ("scipy", "socp", "cones"),
        ("clarable", "socp", "installed"),
    ],
)
def test_an_unusable_solver_is_refused_with_those_that_would_do(solver, method, cause):
    with pytest.raises(InputError, match=f"{cause}.*clarabel"):
        AreaSolver(unrefined(solver=solver, method=method))


@pytest.mark.parametrize(("method", "helps"), [("socp", True), ("sdp", False)])
def test_a_missing_ecos_names_its_extra_only_if_that_would_help(monkeypatch, method, helps):
    monkeypatch.setattr(cvxpy, "installed_solvers", lambda: ["CLARABEL"])
    with pytest.raises(InputError, match="one of: auto, clarabel") as refusal:
        AreaSolver(unrefined(solver="ecos", method=method))
    assert ("pip install 'dse-grid[ecos]'" in str(refusal.value)) == helps


def fail(problem):
    return ConicSolution(np.full(len(problem.linear), np.nan), "failed", 1)


def test_a_failed_structured_solve_goes_to_clarabel_visibly(monkeypatch):
    network = case("case14")
    readings = scan_of(network).readings
    sound = relax(network, readings)
    monkeypatch.setattr(InteriorPoint, "solve", lambda _, problem, tolerance: fail(problem))
    rescued = relax(network, readings)
    assert sound.figures["admm.solver"] == "interior-point" and not sound.outcome.notices
    assert rescued.outcome.converged and "retried with Clarabel" in rescued.outcome.notices[0]
    assert rescued.figures["admm.retried_solves"] == rescued.figures["admm.rounds"]
    np.testing.assert_allclose(rescued.entries, sound.entries, atol=1e-5)


def test_a_failed_clarabel_solve_is_retried_with_safer_settings(monkeypatch):
    def only_cautious(problem, tolerance, cautious):
        return solve_with_clarabel(problem, tolerance, cautious) if cautious else fail(problem)

    monkeypatch.setattr(clarabel_solver, "solve_with_clarabel", only_cautious)
    network = case("case14")
    scan = scan_of(network, noise=False)
    stage = relax(network, scan.readings, solver="clarabel")
    assert stage.outcome.converged and stage.figures["admm.retried_solves"]
    assert stage.error(scan.state) < 1e-4


def test_contradictory_constraints_are_reported_and_do_not_converge():
    network = case("case14")
    readings = scan_of(network).readings
    stage = relax(network, replace(readings, lower=readings.value + 1, upper=readings.value - 1))
    assert not stage.outcome.converged and stage.figures["admm.failed_solves"]
    assert "contradict" in stage.outcome.notices[-1]
