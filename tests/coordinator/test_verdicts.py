"""What is said of each reading and bus. Bus 8 of IEEE 14 hangs on branch 14 alone."""

from dataclasses import replace

import numpy as np
import pytest

from dse.grid.model import build_model
from dse.grid.readings import Kind
from dse.records import BusStatus, MeterStatus
from tests.coordinator.scans import case, changed, row, scan_of, solve, with_errors

SPUR, STEM, BRANCH = 7, 6, 13
WITNESSES = [(Kind.P_FROM, BRANCH), (Kind.P_TO, BRANCH), (Kind.P_INJ, SPUR), (Kind.P_INJ, STEM)]


def with_spur_errors(errors, areas=1):
    network = case("case14")
    scan = scan_of(network)
    readings = with_errors(scan.readings, dict(zip(WITNESSES, errors, strict=True)))
    estimate, _ = solve(network, readings, areas)
    statuses = estimate.meter_status[[row(readings, *meter) for meter in WITNESSES]]
    return estimate, statuses, abs(estimate.voltage[SPUR] - scan.state[SPUR])


def test_variances_and_normalized_residuals_equal_the_dense_formulas():
    network = case("case30")
    readings = scan_of(network).readings
    estimate, outcome = solve(network, readings)
    model = build_model(network, readings.kind, readings.element)
    rows = model.jacobian(estimate.voltage).toarray()[:, 1:] / readings.sigma[:, None]
    covariance = np.linalg.inv(rows.T @ rows)
    residual = model.residuals(readings.value, estimate.voltage) / readings.sigma
    spread = 1 - np.einsum("ij,ij->i", rows @ covariance, rows)
    assert np.allclose(estimate.vm_std, np.sqrt(np.diag(covariance))[0::2], rtol=1e-3)
    assert np.allclose(estimate.va_std[1:], np.sqrt(np.diag(covariance))[1::2], rtol=1e-3)
    assert np.allclose(estimate.normalized_residual, residual / np.sqrt(spread), atol=1e-2)
    assert outcome.figures["chi_squared.statistic"] == pytest.approx(residual @ residual)
    assert outcome.figures["chi_squared.degrees_of_freedom"] == len(readings) - 59


def test_two_agreeing_readings_outvote_two_that_disagree():
    estimate, statuses, error = with_spur_errors([0.9, -0.5, 0, 0])
    assert error < 0.01
    assert (statuses[:2] == MeterStatus.BAD).all()
    assert not (estimate.meter_status == MeterStatus.BAD).sum() - 2


@pytest.mark.parametrize("areas", [1, 14])
def test_four_readings_that_all_disagree_leave_the_bus_uncertain(areas):
    estimate, statuses, _ = with_spur_errors([0.9, -0.5, 0.4, 0], areas)
    assert np.flatnonzero(estimate.bus_status).tolist() == [SPUR]
    assert estimate.bus_status[SPUR] == BusStatus.UNCERTAIN
    assert (statuses == MeterStatus.SUSPECT).all()


def test_two_against_two_leaves_the_bus_uncertain():
    estimate, statuses, _ = with_spur_errors([0.3, -0.3, 0, 0])
    assert np.flatnonzero(estimate.bus_status).tolist() == [SPUR]
    assert (statuses == MeterStatus.SUSPECT).all()


def test_a_reading_that_nothing_checks_is_critical():
    network = case("case14")
    readings = scan_of(network, meters=("vm", "p_from", "q_from")).readings
    estimate, _ = solve(network, readings)
    critical = row(readings, Kind.P_FROM, BRANCH)
    assert np.flatnonzero(estimate.meter_status == MeterStatus.CRITICAL).tolist() == [critical]
    assert np.isnan(estimate.normalized_residual[critical])
    assert (estimate.bus_status == BusStatus.OK).all()


def test_in_a_scan_with_bad_data_its_bus_is_not_trusted():
    network = case("case14")
    readings = scan_of(network, meters=("vm", "p_from", "q_from")).readings
    readings = with_errors(readings, {(Kind.VM, bus): 0.1 for bus in (1, 4, 11)})
    estimate, outcome = solve(network, readings)
    assert np.flatnonzero(estimate.bus_status).tolist() == [SPUR]
    assert "no other meter checks" in outcome.notices[-1]


def test_a_magnitude_alone_does_not_say_which_way_reactive_power_flows():
    network = changed(case("case14"), "impedance", BRANCH, 0.02j)
    readings = scan_of(network, meters=("vm", "p_from", "q_from", "im_from")).readings
    readings = readings.take(np.arange(len(readings)) != row(readings, Kind.Q_FROM, BRANCH))
    precise = np.where(readings.kind == Kind.VM, 1, 0.1) * readings.sigma
    exact = build_model(network, readings.kind, readings.element).values(scan_of(network).state)
    estimate, _ = solve(network, replace(readings, value=exact, sigma=precise), 1)
    assert np.flatnonzero(estimate.bus_status).tolist() == [SPUR]
