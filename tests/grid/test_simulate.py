from dataclasses import replace

import numpy as np
import pytest

from dse.errors import InputError
from dse.formats.networks.load import load_network
from dse.formats.scenario.schema import parse
from dse.grid.admittance import admittances
from dse.grid.model import build_model
from dse.grid.power_flow import PowerFlow
from dse.grid.readings import IS_MAGNITUDE, IS_POWER, METER_KINDS, Kind, coupler_laws
from dse.grid.simulate import SimulatedSeries, simulate
from dse.grid.simulation import Simulation
from dse.grid.tiling import tile


@pytest.fixture(scope="module")
def network():
    return load_network("case300")


def scan_of(network, **keys):
    return simulate(network, parse(Simulation, keys))


def errors(network, readings, state):
    return build_model(network, readings.kind, readings.element).residuals(readings.value, state)


def errors_in_sigma(network, scan):
    return errors(network, scan.readings, scan.state) / scan.readings.sigma


def test_every_meter_type_has_noise_of_its_stated_sigma(network):
    scan = scan_of(network, meters=list(METER_KINDS), sigma={"angle": 0.5})
    noise = errors_in_sigma(network, scan)
    for kind in METER_KINDS.values():
        assert noise[scan.readings.kind == kind].std() == pytest.approx(1, abs=0.15)
    assert scan.readings.sigma[scan.readings.kind == Kind.VA] == pytest.approx(np.radians(0.5))
    assert (scan.readings.value[IS_MAGNITUDE[scan.readings.kind]] >= 0).all()


def test_noiseless_injections_are_the_loads(network):
    readings = scan_of(network, meters=["q_inj"], noise=False).readings
    loads = ~network.dispatch.regulated
    assert readings.value[loads] == pytest.approx(-network.dispatch.load.imag[loads], abs=1e-7)


def test_gross_errors_move_a_share_of_the_power_meters_and_nothing_else(network):
    clean, dirty = scan_of(network), scan_of(network, bad_data={"share": 0.05})
    shift = (dirty.readings.value - clean.readings.value) / clean.readings.sigma
    is_power = IS_POWER[dirty.readings.kind]
    assert dirty.bad.sum() == round(0.05 * is_power.sum())
    assert is_power[dirty.bad].all()
    assert not shift[~dirty.bad].any()
    assert 20 <= np.abs(shift[dirty.bad]).min() < 30 < 190 < np.abs(shift).max() <= 200
    assert 0.3 < np.mean(shift[dirty.bad] > 0) < 0.7


def test_scale_multiplies_and_laplace_replaces(network):
    clean = scan_of(network).readings.value
    scaled = scan_of(network, bad_data={"count": 3, "model": "scale", "meters": ["vm"]})
    assert scaled.readings.kind[scaled.bad].tolist() == [Kind.VM] * 3
    assert scaled.readings.value[scaled.bad] == pytest.approx(1.2 * clean[scaled.bad])
    wild = scan_of(network, bad_data={"share": 1, "model": "laplace"})
    assert wild.readings.value[wild.bad].std() == pytest.approx(30, rel=0.1)
    assert np.abs(wild.readings.value[wild.bad]).mean() == pytest.approx(30 / 2**0.5, rel=0.07)


def test_a_seed_decides_everything(network):
    first, again, other = (scan_of(network, seed=seed).readings.value for seed in (4, 4, 5))
    assert (first == again).all()
    assert (first != other).all()


def test_coverage_is_by_type_and_keeps_p_with_q(network):
    readings = scan_of(
        network, coverage={"vm": 0.001, "p_inj": 0.5, "q_inj": 0.5, "p_to": 0}
    ).readings
    sites = {kind: readings.element[readings.kind == kind].tolist() for kind in Kind}
    assert [len(sites[k]) for k in (Kind.VM, Kind.P_INJ, Kind.P_TO, Kind.Q_TO)] == [1, 150, 0, 411]
    assert sites[Kind.P_INJ] == sites[Kind.Q_INJ]


def test_a_meter_placed_by_hand_carries_its_error(network):
    meters = [{"type": "p_inj", "bus": 9001, "error": 0.25}, {"type": "q_to", "branch": 3}]
    scan = scan_of(network, meters=meters, noise=False)
    assert (network.bus_ids[scan.readings.element[0]], scan.readings.element[1]) == (9001, 2)
    assert errors(network, scan.readings, scan.state) == pytest.approx([0.25, 0])
    assert scan.bad.tolist() == [True, False]


def test_random_states_have_the_stated_spread(network):
    uniform = scan_of(network, state={"model": "uniform", "vm": 0.1, "angle": 90}).state
    assert 0.095 < np.abs(np.abs(uniform) - 1).max() <= 0.1
    assert 85 < np.abs(np.angle(uniform, deg=True)).max() <= 90
    assert uniform[network.references] == pytest.approx(1)
    normal = scan_of(network, state={"model": "normal", "vm": 0.1}).state
    assert np.abs(normal).std() == pytest.approx(0.1, rel=0.15)


def test_a_random_state_obeys_the_couplers(network):
    coupled = replace(network, impedance=network.impedance * (np.arange(411) >= 8))
    state = scan_of(coupled, state={"model": "uniform"}).state
    assert errors(coupled, coupler_laws(coupled.couplers), state) == pytest.approx(0, abs=1e-12)


def test_a_series_moves_the_load_and_the_bad_meters_but_not_the_meters(network):
    keys = {"series": {"scans": 5, "period": 8, "swing": 0.04, "jitter": 0}, "coverage": 0.8}
    spec = parse(Simulation, keys | {"bad_data": {"share": 0.05}})
    first, *_, last = SimulatedSeries(network, spec)
    powers = [scan.state * (admittances(network).bus @ scan.state).conj() for scan in (first, last)]
    loads = ~network.dispatch.regulated
    assert powers[1][loads] == pytest.approx(0.96 * powers[0][loads], abs=1e-7)
    assert (first.readings.element == last.readings.element).all()
    assert (first.bad != last.bad).any()
    assert (SimulatedSeries(network, spec)[4].readings.value == last.readings.value).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sigma": {"vm": 0}}, "sigma.vm is 0"),
        ({"bad_data": {"share": 5}}, "between 0 and 1"),
        ({"bad_data": {"count": 10**6}}, "more bad meters"),
        ({"coverage": 0}, "no meter"),
        ({"seed": -1}, "seed"),
        ({"meters": [{"type": "vm", "branch": 1}]}, "`bus` alone"),
        ({"meters": [{"type": "vm", "bus": 123456}]}, "no bus 123456"),
    ],
)
def test_nonsense_is_refused(network, keys, message):
    with pytest.raises(InputError, match=message):
        scan_of(network, **keys)


def test_tiles_make_one_grid_whose_stored_voltages_solve_its_power_flow(network):
    grid = tile(network, 7)
    assert len(set(grid.bus_ids.tolist())) == 7 * 300
    assert not grid.island.any()
    voltage, dispatch = grid.dispatch.voltage, grid.dispatch
    injection = voltage * (admittances(grid).bus @ voltage).conj()
    assert injection == pytest.approx(dispatch.generation - dispatch.load, abs=1e-7)
    assert PowerFlow(grid).solve() == pytest.approx(voltage)
    assert np.abs(injection[grid.is_passive]).max() < 1e-7
    assert np.abs(admittances(grid).from_end @ voltage)[7 * 411 :].min() > 1e-3
