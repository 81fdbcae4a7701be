"""A reading whose only check was rejected: either of the two may be the bad one."""

from dataclasses import replace

import numpy as np
import pytest

from dse.grid.model import build_model
from dse.grid.readings import Kind
from dse.records import MeterStatus
from tests.coordinator.scans import case, row, scan_of, solve, with_errors

NETWORK = case("case118")
SPURS = np.flatnonzero(
    np.bincount(np.append(NETWORK.from_bus, NETWORK.to_bus))[NETWORK.to_bus] == 1
)


def exact(*meters):
    scan = scan_of(NETWORK, meters=meters)
    readings = scan.readings
    return replace(
        readings, value=build_model(NETWORK, readings.kind, readings.element).values(scan.state)
    )


@pytest.mark.parametrize("areas", [1, 8])
def test_two_angle_meters_at_opposite_ends_of_the_grid_are_rivals(areas):
    readings = exact("vm", "va", "p_from", "q_from", "p_to", "q_to")
    readings = readings.take((readings.kind != Kind.VA) | np.isin(readings.element, [2, 102]))
    estimate, _ = solve(NETWORK, with_errors(readings, {(Kind.VA, 102): 0.03}), areas)
    assert np.array_equal(estimate.meter_status == MeterStatus.SUSPECT, readings.kind == Kind.VA)
    assert np.nanmedian(estimate.va_std) > 0.015


def test_a_narrow_rejection_casts_no_doubt_on_a_reading_that_has_no_bearing_on_it():
    readings, spur, far = exact("vm", "p_from", "q_from", "p_to", "q_to"), SPURS[-2], 0
    rivals = [row(readings, kind, spur) for kind in (Kind.P_FROM, Kind.P_TO)]
    bystander, sigma = row(readings, Kind.P_FROM, far), readings.sigma[rivals[0]]
    errors = {(Kind.P_TO, spur): 6 * sigma, (Kind.P_FROM, far): 4.5 * sigma}
    estimate, _ = solve(NETWORK, with_errors(readings, errors))
    size = np.abs(estimate.normalized_residual)
    assert np.nanmax(size[rivals]) ** 2 - size[bystander] ** 2 < 6 and size[bystander] < 4
    assert (estimate.meter_status[rivals] == MeterStatus.SUSPECT).all()
    assert np.flatnonzero(estimate.meter_status == MeterStatus.SUSPECT).tolist() == rivals
