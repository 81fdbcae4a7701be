"""Refinement reaches the least-squares fit of the good readings, on awkward networks too."""

from dataclasses import replace

import numpy as np
import pytest

from dse.analysis.scoring import score
from dse.grid.model import build_model
from dse.grid.readings import IS_POWER, Kind
from dse.grid.simulation import Meter, Sigma, TrueState
from dse.records import BusStatus, MeterStatus
from tests.coordinator.scans import case, changed, row, scan_of, solve

METER_SETS = {
    "injections": ("vm", "p_inj", "q_inj"),
    "flows": ("vm", "p_from", "q_from"),
    "one voltmeter": (Meter("vm", bus=7), "p_to", "q_to", "p_inj", "q_inj"),
    "phasors": ("vm", "va", "im_from", "ia_from"),
    "lone magnitudes": ("vm", "p_inj", "q_inj", "im_from", "im_to"),
}


def assert_true_state(network, scan, estimate, outcome, tolerance=1e-8):
    assert outcome.converged
    assert (estimate.bus_status == BusStatus.OK).all()
    assert np.abs(estimate.voltage - scan.state[: network.n_buses]).max() < tolerance


@pytest.mark.parametrize("meters", METER_SETS.values(), ids=METER_SETS)
def test_noiseless_readings_give_the_true_state(meters):
    network = case("case57")
    scan = scan_of(network, meters=meters, noise=False)
    assert_true_state(network, scan, *solve(network, scan.readings), tolerance=1e-6)


def test_measured_angles_may_wrap():
    network = case("case30")
    scan = scan_of(network, meters=METER_SETS["phasors"], noise=False)
    state = scan.state * np.exp(1j * (np.pi + 0.02))
    value = build_model(network, scan.readings.kind, scan.readings.element).values(state)
    angles = value[scan.readings.kind == Kind.VA]
    assert angles.min() < -3 and angles.max() > 3
    found = solve(network, replace(scan.readings, value=value))
    assert_true_state(network, replace(scan, state=state), *found)


@pytest.mark.parametrize("impedance", [0, 1e-12j, 1e-8 + 1e-7j, 9e-6j, 2e-5j])
@pytest.mark.parametrize("areas", [1, 30])  # with 30, every coupler is a tie line
def test_couplers_carry_their_true_flow(impedance, areas):
    network = changed(case("case30"), "impedance", [2, 12, 20], impedance)
    scan = scan_of(network, noise=False)
    estimate, outcome = solve(network, scan.readings, areas)
    assert_true_state(network, scan, estimate, outcome)
    assert np.allclose(
        estimate.flow_from.real, scan.readings.value[scan.readings.kind == Kind.P_FROM]
    )


def test_flow_around_a_loop_of_couplers_is_left_empty():
    network = changed(case("case14"), "impedance", [2, 3, 5], 0)  # buses 2, 3 and 4
    scan = scan_of(network, meters=METER_SETS["injections"], noise=False)
    estimate, outcome = solve(network, scan.readings, 2)
    assert_true_state(network, scan, estimate, outcome, 1e-7)
    assert np.flatnonzero(np.isnan(estimate.flow_from)).tolist() == [2, 3, 5]


def test_a_150_degree_shift_needs_no_guess():
    network = changed(case("case33bw"), "tap", [0, 17], np.exp(1j * np.radians(150)))
    scan = scan_of(network, 0.03, sigma=Sigma(flow=1e-4, injection=1e-4))
    estimate, outcome = solve(network, scan.readings)
    assert outcome.converged
    assert score(network, scan, estimate)["error_ratio"] < 1.1


def test_zero_injections_hold_exactly():
    network = case("case118")
    passive = tuple(network.bus_ids[network.is_passive].tolist())
    estimate, outcome = solve(network, scan_of(network, 0.03).readings, zero_injection=passive)
    assert outcome.converged
    assert np.abs(estimate.injection[network.is_passive]).max() < 1e-9


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_sigma_may_span_ten_orders_of_magnitude(seed):
    network, rng = case("case57"), np.random.default_rng(seed)
    scan = scan_of(network, noise=False)
    sigma = 10 ** rng.uniform(-9, 1, len(scan.readings))
    noisy = scan.readings.value + sigma * rng.normal(size=len(sigma)).clip(-3, 3)
    estimate, outcome = solve(network, replace(scan.readings, value=noisy, sigma=sigma))
    assert outcome.converged
    assert not (estimate.meter_status == MeterStatus.BAD).any()
    error = np.abs(np.abs(estimate.voltage) - np.abs(scan.state))
    assert (error < 5 * estimate.vm_std).all()


def test_precise_meters_on_very_short_lines_converge():
    network = case("case141")
    scan = scan_of(network, 0.03, sigma=Sigma(flow=1e-4, injection=1e-4))
    estimate, outcome = solve(network, scan.readings, 4)
    assert outcome.converged
    assert score(network, scan, estimate)["error_ratio"] < 1.1


def test_bounds_hold_after_refinement():
    network = case("case14")
    readings = scan_of(network).readings
    free, _ = solve(network, readings)
    bounded, upper = row(readings, Kind.P_FROM, 3), np.full(len(readings), np.inf)
    upper[bounded] = free.fitted[bounded] - 0.005
    estimate, outcome = solve(network, replace(readings, upper=upper))
    assert outcome.converged
    assert estimate.fitted[bounded] == pytest.approx(upper[bounded], abs=1e-8)


def test_areas_change_nothing():
    network = case("case118")
    readings = scan_of(network, 0.03).readings
    whole, _ = solve(network, readings, 1)
    for areas in (2, 9):
        estimate, outcome = solve(network, readings, areas)
        assert outcome.figures["boundary_mismatch"] < 1e-12
        assert np.abs(estimate.voltage - whole.voltage).max() < 1e-8
        assert np.allclose(estimate.vm_std, whole.vm_std, rtol=1e-2)
        assert np.allclose(estimate.normalized_residual, whole.normalized_residual, 1e-2, 1e-2)


@pytest.mark.parametrize(("share", "model", "seed"), [(0.08, "gross", 11), (0.1, "laplace", 4)])
def test_bad_data_costs_almost_nothing(share, model, seed):
    """In the first draw two bad readings agree. In the second, a bad one hides a flow of 13 p.u."""
    network = case("case1354pegase")
    scan = scan_of(network, share, model, seed=seed)
    estimate, outcome = solve(network, scan.readings, 8)
    scores, ok = score(network, scan, estimate), estimate.bus_status == BusStatus.OK
    assert outcome.converged
    assert scores["error_ratio_99"] < 1.05
    assert scores["precision"] > 0.99 and scores["recall"] > 0.98
    assert ok.mean() > 0.98
    assert (np.abs(np.abs(estimate.voltage) - np.abs(scan.state)) < 6 * estimate.vm_std)[ok].all()
    assert (np.abs(np.angle(estimate.voltage / scan.state)) < 6 * estimate.va_std + 1e-12)[ok].all()


def test_wild_readings_that_nothing_checks_cannot_drag_the_voltage_away():
    network = case("case118")
    scan = scan_of(network, 0.1, "laplace", meters=METER_SETS["flows"], state=TrueState("uniform"))
    estimate, _ = solve(network, scan.readings, 1)
    assert np.abs(np.abs(estimate.voltage) - 1).max() < 0.5
    assert (estimate.meter_status[~IS_POWER[scan.readings.kind]] == MeterStatus.BAD).sum() < 3
