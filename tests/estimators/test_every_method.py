"""What must hold of the four baselines and of `lav` alike."""

from dataclasses import replace

import numpy as np
import pytest

from dse.analysis.scoring import score
from dse.errors import InputError
from dse.grid.readings import AT_BUS, Kind
from dse.grid.simulate import simulate
from dse.grid.simulation import FULL_METERING, Simulation
from dse.records import BusStatus, MeterStatus
from dse.settings import BASELINE_METHODS

pytestmark = pytest.mark.parametrize("method", [*BASELINE_METHODS, "lav"])

METER_SETS = {
    "flows": ("vm", "p_from", "q_from"),
    "injections": ("vm", "p_inj", "q_inj"),
    "phasors": ("vm", "va", "im_from", "ia_from"),
    "ammeters": (*FULL_METERING, "im_to"),
}


def assert_true_state(network, scan, estimate, tolerance=1e-9):
    live = network.energized
    truth = scan.state[: network.n_buses]
    np.testing.assert_allclose(estimate.voltage[live], truth[live], rtol=0, atol=tolerance)


@pytest.mark.parametrize("meters", METER_SETS.values(), ids=METER_SETS)
def test_noiseless_data_gives_the_true_state(solve, ieee14, method, meters):
    scan = simulate(ieee14, Simulation(meters=meters, noise=False))
    estimate, outcome = solve(ieee14, scan.readings, method, areas=2)
    assert outcome.converged
    assert_true_state(ieee14, scan, estimate)


def test_couplers_and_large_phase_shifts(solve, awkward_grid, method, tmp_path):
    # This map makes a tie line of each coupler.
    owners = "".join(f"{bus},{bus % 2}\n" for bus in range(1, 15))
    (tmp_path / "areas.csv").write_text(f"bus,area\n{owners}")
    scan = simulate(awkward_grid, Simulation(noise=False))
    estimate, outcome = solve(awkward_grid, scan.readings, method, areas=tmp_path / "areas.csv")
    assert outcome.converged
    assert_true_state(awkward_grid, scan, estimate)
    assert estimate.bus_status[7] == BusStatus.ISOLATED


def test_each_island_keeps_its_reference_angle(solve, ieee14, method):
    in_service, sixth = ~np.isin(np.arange(20), [7, 8, 9]), ieee14.bus_ids == 6
    split = replace(ieee14, in_service=in_service, is_slack=ieee14.is_slack | sixth)
    split = replace(split, slack_angle=2.5 * sixth)
    scan = simulate(split, Simulation(noise=False))
    estimate, _ = solve(split, scan.readings, method, areas=3)
    assert np.angle(estimate.voltage[5]) == pytest.approx(2.5)
    assert_true_state(split, scan, estimate)


def test_measured_angles_override_the_reference(solve, ieee14, method):
    turned = replace(ieee14, slack_angle=3.1 * ieee14.is_slack)
    scan = simulate(turned, Simulation(meters=(*FULL_METERING, "va"), noise=False))
    assert_true_state(ieee14, scan, solve(ieee14, scan.readings, method)[0])


def test_zero_injections_hold(solve, ieee118, method):
    readings = simulate(ieee118, Simulation()).readings
    estimate, outcome = solve(ieee118, readings, method, zero_injection="auto")
    assert outcome.converged
    assert np.abs(estimate.injection[ieee118.is_passive]).max() < 1e-6


def test_sigma_over_ten_orders_of_magnitude(solve, ieee14, method):
    clean, rng = simulate(ieee14, Simulation(noise=False)), np.random.default_rng(1)
    sigma = clean.readings.sigma.copy()
    sigma[20::25], sigma[21::25] = 1e-10, 1.0
    scan = replace(
        clean,
        readings=replace(
            clean.readings, sigma=sigma, value=rng.normal(clean.readings.value, sigma)
        ),
    )
    estimate, outcome = solve(ieee14, scan.readings, method)
    assert outcome.converged
    assert score(ieee14, scan, estimate)["error_ratio"] < 3
    assert np.abs(estimate.fitted - scan.readings.value)[20::25].max() < 1e-6


def test_an_unobservable_bus_is_left_out(solve, ieee14, method):
    scan = simulate(ieee14, Simulation(noise=False))
    kind, element = scan.readings.kind, scan.readings.element
    near_8 = np.where(AT_BUS[kind], np.isin(element, [6, 7]), element == 13)
    readings = scan.readings.take(~near_8)
    estimate, outcome = solve(ieee14, readings, method)
    assert outcome.converged
    assert list(np.flatnonzero(estimate.bus_status == BusStatus.UNOBSERVABLE)) == [7]
    assert np.isnan(estimate.voltage[7])
    np.testing.assert_allclose(np.delete(estimate.voltage, 7), np.delete(scan.state, 7), atol=1e-9)


def test_no_readings_leave_everything_unobservable(solve, ieee14, method):
    nothing = simulate(ieee14, Simulation()).readings.take(slice(0))
    estimate, _ = solve(ieee14, nothing, method)
    assert np.isnan(estimate.voltage[1:]).all()


def test_a_critical_reading_is_marked(solve, ieee14, method):
    readings = simulate(ieee14, Simulation(meters=("vm", "p_from", "q_from"))).readings
    estimate, _ = solve(ieee14, readings, method)
    (spur,) = np.flatnonzero((readings.kind == Kind.P_FROM) & (readings.element == 13))
    assert estimate.meter_status[spur] == MeterStatus.CRITICAL


def test_bounds_are_refused_by_name(solve, ieee14, method):
    readings = simulate(ieee14, Simulation()).readings
    with pytest.raises(InputError, match=f"{method} cannot take bounds"):
        solve(ieee14, replace(readings, lower=readings.value - 1), method)
