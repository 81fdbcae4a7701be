import numpy as np
import pytest

from dse.coordinator.conic.state import AdmmState
from dse.grid.readings import meter_bus
from dse.grid.simulate import simulate
from dse.grid.simulation import BadData, Simulation, TrueState
from dse.partition.partitioner import partition
from dse.settings import AdmmSettings, Settings
from tests.conic_stage import Stage, case, relax, scan_of, unrefined


@pytest.mark.parametrize(
    ("name", "areas", "method"),
    [("case118", 5, "socp"), ("case14", 14, "socp"), ("case16ci", 4, "socp"), ("case30", 3, "sdp")],
)
def test_distributed_equals_one_area(name, areas, method):
    network = case(name)
    readings = scan_of(network).readings
    one, many = (
        relax(network, readings, areas=n, method=method, tolerance=1e-5) for n in (1, areas)
    )
    assert one.outcome.converged and many.outcome.converged
    np.testing.assert_allclose(many.entries, one.entries, atol=2e-4)


def test_the_indices_count_tie_lines_and_the_cycles_through_them():
    network = case("case9")  # one cycle, which any three areas cut
    readings = scan_of(network).readings
    one, many = (relax(network, readings, areas=n, tolerance=1e-6).figures for n in (1, 3))
    assert many["err_cycle"] == pytest.approx(one["err_cycle"], rel=0.02)
    assert many["err_socp"] == pytest.approx(one["err_socp"], rel=0.02, abs=1e-6)


def test_the_scalar_penalty_reaches_the_same_answer_in_more_rounds():
    network = case("case118")
    readings = scan_of(network).readings
    matrix, scalar = (
        relax(network, readings, areas=4, admm=AdmmSettings(2e-5, 300, penalty))
        for penalty in ("matrix", "scalar")
    )
    assert (
        scalar.outcome.converged and scalar.figures["admm.rounds"] > matrix.figures["admm.rounds"]
    )
    np.testing.assert_allclose(scalar.entries, matrix.entries, atol=2e-3)


def test_agreement_alone_does_not_stop_the_rounds():
    network = case("case30")
    stiff = AdmmSettings(tolerance=1e-6, max_rounds=4, penalty="scalar", rho=1e9)
    outcome = relax(network, scan_of(network).readings, areas=3, admm=stiff).outcome
    assert outcome.rounds[-1].primal_residual < outcome.rounds[-1].dual_residual
    assert not outcome.converged and "admm.max_rounds" in outcome.notices[-1]


def test_an_area_without_readings_is_known_from_its_neighbours():
    network = case("case14")
    scan, owner = scan_of(network, noise=False), partition(network, Settings(areas=14)).owner
    at = meter_bus(network, scan.readings.kind, scan.readings.element)
    stage = relax(network, scan.readings.take(owner[at] != 3), areas=14, tolerance=1e-5)
    assert stage.outcome.converged and stage.error(scan.state) < 1e-3


@pytest.mark.parametrize("seed", range(8))
def test_angles_of_90_degrees_need_no_starting_guess(seed):
    network, meters = case("case_ieee30"), ("vm", "p_from", "q_from")
    scan = scan_of(network, meters=meters, state=TrueState("normal", 0.1, 90), seed=seed)
    stage = Stage(network, scan.readings, Settings(areas=3)).run()
    assert stage.outcome.converged and stage.error(scan.state) < 0.05


@pytest.mark.parametrize("seed", range(3))
def test_wild_outliers_neither_stall_the_rounds_nor_wreck_the_start(seed):
    network = case("case1354pegase")
    scan = simulate(network, Simulation(bad_data=BadData(0.1, "laplace"), seed=seed))
    stage = Stage(network, scan.readings, Settings(areas=8)).run()
    assert stage.outcome.converged and stage.figures["admm.rounds"] <= 12
    squares = stage.entries[: network.n_buses].real
    assert np.quantile(np.abs(squares - np.abs(scan.state[: len(squares)]) ** 2), 0.99) < 0.03


@pytest.mark.parametrize("settings", [{}, {"method": "socp-cuts"}, {"method": "sdp"}])
def test_a_run_resumed_after_any_round_ends_as_an_unbroken_one(settings):
    network, state, saved = case("case14"), AdmmState(), []
    inputs = network, scan_of(network, 0.03).readings, unrefined(3e-4, areas=2, **settings)
    whole = Stage(*inputs)
    whole.run(lambda _: saved.append([part.snapshot() for part in (state, *whole.areas)]), state)
    for coordinator, *areas in saved[:: max(len(saved) // 4, 1)] + saved[-1:]:
        resumed = Stage(*inputs, areas)
        resumed.run(state=AdmmState.restore(coordinator))
        np.testing.assert_allclose(resumed.entries, whole.entries, atol=1e-9)
        assert resumed.figures["admm.rounds"] == whole.figures["admm.rounds"]
