"""A scan that starts from the last estimate is as good as a cold one, or says that it fell back."""

import numpy as np

from dse.grid.simulate import SimulatedSeries
from dse.grid.simulation import BadData, Series, Simulation, TrueState
from dse.runs.session import Session
from dse.settings import Settings
from tests.coordinator.scans import bearing_on, case, scan_of, solve


def test_tracked_scans_equal_cold_ones_as_meters_come_and_go():
    network = case("case118")
    series = SimulatedSeries(network, Simulation(bad_data=BadData(0.03), series=Series(scans=5)))
    session = Session(network, Settings(areas=4))
    for k, scan in enumerate(series):
        readings = scan.readings.take(~bearing_on(network, scan.readings, [20] * (k == 2)))
        estimate, outcome = session.solve(readings, track=True)
        cold, _ = solve(network, readings, 4)
        assert outcome.figures["start"] == ("tracked" if k else "cold")
        assert np.allclose(estimate.voltage, cold.voltage, rtol=0, atol=1e-7, equal_nan=True)


def test_a_sudden_large_change_falls_back_to_the_conic_stage():
    network = case("case30")
    session = Session(network, Settings(areas=3))
    session.solve(scan_of(network).readings)
    scan = scan_of(network, state=TrueState("uniform", angle=90))
    estimate, outcome = session.solve(scan.readings, track=True)
    assert outcome.figures["start"] == "fallback" and "fell back" in outcome.notices[0]
    assert np.abs(np.abs(estimate.voltage) - np.abs(scan.state)).max() < 0.01
