import numpy as np
import pytest
from pypower.api import ppoption, runpf
from pypower.case118 import case118

from dse.errors import InputError
from dse.formats.networks.load import load_network
from dse.grid.readings import IS_POWER, Kind, meter_bus
from dse.grid.simulate import SimulatedSeries, simulate
from dse.grid.simulation import BadData, ModelErrors, Series, Sigma, Simulation

CASE = load_network("case118")


def test_wrong_statuses_go_both_ways_and_the_readings_are_of_the_true_grid():
    series = SimulatedSeries(CASE, Simulation(model_errors=ModelErrors(statuses=6), noise=False))
    truth, model = series.grid.truth, series.network
    assert (truth.closed & ~model.closed).sum() == (model.closed & ~truth.closed).sum() == 3
    assert len(truth.references) == len(model.references) == 1
    case = case118()
    case["branch"][:, 10] = truth.closed
    solved, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    readings = series[0].readings
    flows = readings.take(readings.kind == Kind.P_FROM)
    assert converged and len(flows) == CASE.n_branches
    np.testing.assert_allclose(100 * flows.value, solved["branch"][:, 13], atol=0.05)


def test_taps_shunts_and_impedances_differ_as_asked():
    errors = ModelErrors(taps=3, shunts=2, impedances=2)
    grid = SimulatedSeries(CASE, Simulation(model_errors=errors)).grid
    ratio = np.abs(grid.model.tap / grid.truth.tap - 1)
    np.testing.assert_allclose(ratio[ratio > 1e-12], [0.025] * 3)
    factor = np.abs(np.log(np.abs(grid.model.impedance / grid.truth.impedance)))
    np.testing.assert_allclose(factor[factor > 1e-12], [np.log(3)] * 2)
    differs = grid.model.shunt != grid.truth.shunt
    assert sorted(grid.model.shunt[differs] == 0) == [False, True]
    assert len(grid.errors) == 7


def test_more_errors_than_the_case_has_room_for_are_refused():
    with pytest.raises(InputError, match="taps asks for more"):
        simulate(CASE, Simulation(model_errors=ModelErrors(taps=50)))


def test_control_room_metering_has_about_the_stated_redundancy_and_a_growing_sigma():
    network, sigma = load_network("case1354pegase"), Sigma(flow=0.005, relative=0.01)
    readings = simulate(
        network, Simulation(metering="control_room", sigma=sigma, noise=False)
    ).readings
    assert 2.2 < len(readings) / (2 * network.n_buses) < 2.8
    flows = readings.take(readings.kind == Kind.P_FROM)
    assert len(flows) / network.n_branches == pytest.approx(0.55, abs=0.04)
    np.testing.assert_allclose(flows.sigma, 0.005 + 0.01 * np.abs(flows.value))


@pytest.mark.parametrize("model", ["stuck", "reversed", "dead_station"])
def test_lasting_faults_stay_with_their_meters(model):
    spec = {"series": Series(scans=2, period=4), "noise": False}
    first, second = SimulatedSeries(CASE, Simulation(bad_data=BadData(0.05, model), **spec))
    bad, readings = second.bad, second.readings
    true = SimulatedSeries(CASE, Simulation(**spec))[1].readings.value
    expected = {"stuck": first.readings.value, "reversed": -true, "dead_station": 0 * true}[model]
    assert bad.any() and (bad == first.bad).all()
    np.testing.assert_allclose(readings.value, np.where(bad, expected, true))
    station = meter_bus(CASE, readings.kind, readings.element)
    whole = (np.isin(station, station[bad]) == bad).all()
    assert whole == (model == "dead_station") == (not IS_POWER[readings.kind[bad]].all())
