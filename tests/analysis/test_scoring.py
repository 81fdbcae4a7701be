from dataclasses import replace

import numpy as np
import pytest

from dse.analysis.scoring import bus_errors, cramer_rao_bound, fit_oracle, rms, score
from dse.formats.networks.load import load_network
from dse.grid.readings import Kind
from dse.grid.simulate import simulate
from dse.grid.simulation import FULL_METERING, BadData, Simulation
from dse.records import Estimate, MeterStatus

DIRTY = Simulation(bad_data=BadData(share=0.05))


def estimate_of(network, scan, voltage, flagged=False):
    status = np.where(flagged, MeterStatus.BAD, np.zeros(len(scan.bad), int))
    return replace(Estimate.blank(network, len(scan.bad)), voltage=voltage, meter_status=status)


def test_each_island_may_turn_freely():
    network = load_network("case16ci")
    truth = simulate(network, Simulation()).state
    assert network.island.max() == 2
    assert rms(bus_errors(network, truth * np.exp(1j * network.island), truth)) < 1e-14
    assert bus_errors(network, 1.01 * truth, truth) == pytest.approx(0.01 * np.abs(truth))


def test_one_wild_bus_counts_in_the_error_but_not_in_the_best_99_percent():
    network = load_network("case118")
    scan = simulate(network, DIRTY)
    voltage = scan.state * np.where(np.arange(118) == 50, 1.5, 1)
    scores = score(network, scan, estimate_of(network, scan, voltage))
    assert scores["error"] == pytest.approx(0.5 * abs(scan.state[50]) / 118**0.5)
    assert scores["error_99"] < 1e-14


def test_precision_and_recall_count_the_flagged_readings():
    network = load_network("case14")
    scan = simulate(network, Simulation(bad_data=BadData(count=4)))
    flagged = np.isin(np.arange(len(scan.bad)), [0, *np.flatnonzero(scan.bad)[:2]])
    scores = score(network, scan, estimate_of(network, scan, scan.state, flagged))
    assert (scores["precision"], scores["recall"]) == (2 / 3, 1 / 2)


def test_buses_without_an_estimate_are_counted_and_leave_the_oracle_too():
    network = load_network("case118")
    scan = simulate(network, DIRTY)
    voltage = np.where(np.arange(118) < 40, np.nan, fit_oracle(network, scan).voltage)
    scores = score(network, scan, estimate_of(network, scan, voltage))
    assert (scores["unscored_buses"], scores["error_ratio"]) == (40, pytest.approx(1))
    nothing = score(network, scan, estimate_of(network, scan, np.full(118, np.nan)))
    assert (nothing["error"], nothing["error_ratio"]) == (None, None)


def test_noiseless_data_has_no_ratio():
    network = load_network("case14")
    scan = simulate(network, Simulation(noise=False))
    assert score(network, scan, estimate_of(network, scan, scan.state))["error_ratio"] is None


@pytest.mark.parametrize(
    ("case", "meters"), [("case30", FULL_METERING), ("case16ci", ("vm", "va", "p_from", "q_from"))]
)
def test_the_oracle_attains_the_cramer_rao_bound(case, meters):
    network, squares = load_network(case), []
    for seed in range(150):
        scan = simulate(network, Simulation(meters=meters, seed=seed))
        oracle = fit_oracle(network, scan)
        squares.append(rms(bus_errors(network, oracle.voltage, scan.state)) ** 2)
    bound = cramer_rao_bound(network, scan, oracle, network.energized)
    assert np.mean(squares) ** 0.5 == pytest.approx(bound, rel=0.1)


def test_the_oracle_gets_no_credit_for_a_bus_that_only_bad_readings_see():
    network = load_network("case14")
    scan = simulate(network, Simulation(meters=("vm", "p_from", "q_from")))
    scan = replace(scan, bad=(scan.readings.element == 13) & (scan.readings.kind != Kind.VM))
    oracle = fit_oracle(network, scan)  # branch 14 is bus 8's only one
    assert network.bus_ids[np.isnan(oracle.voltage)].tolist() == [8]
    assert score(network, scan, estimate_of(network, scan, scan.state))["oracle_blind_buses"] == 1
    assert cramer_rao_bound(network, scan, oracle, network.energized) < 0.005
