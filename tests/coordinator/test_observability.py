"""Unobservable buses are named, the rest are estimated, and suggested meters mend it."""

import numpy as np
import pytest

from dse.analysis.observability import analyse, suggest_meters
from dse.analysis.scoring import bus_errors
from dse.grid.model import build_model
from dse.grid.readings import Kind
from dse.records import BusStatus, MeterStatus
from tests.coordinator.scans import bearing_on, case, changed, scan_of, solve


def unobservable(estimate):
    return np.flatnonzero(estimate.bus_status == BusStatus.UNOBSERVABLE).tolist()


@pytest.mark.parametrize("dark", [[10], [20, 21, 22], [68]], ids=["one", "three", "the slack"])
def test_unmetered_buses_are_named_and_the_rest_estimated(dark):
    network = case("case118")
    scan = scan_of(network, noise=False)
    readings = scan.readings.take(~bearing_on(network, scan.readings, dark))
    estimate, outcome = solve(network, readings, 4)
    assert outcome.converged
    assert unobservable(estimate) == dark == np.flatnonzero(np.isnan(estimate.voltage)).tolist()
    assert np.nanmax(bus_errors(network, estimate.voltage, scan.state)) < 1e-8
    assert any("reference" in notice for notice in outcome.notices) == (dark == [68])


def test_each_island_keeps_its_own_reference():
    network = case("case16ci")
    scan = scan_of(network, noise=False)
    estimate, _ = solve(network, scan.readings, 2)
    assert len(network.references) == 3
    assert np.abs(estimate.voltage - scan.state[: network.n_buses]).max() < 1e-8


def test_an_island_without_meters_does_not_stop_the_others():
    network = case("case16ci")
    scan = scan_of(network, noise=False)
    dark = np.flatnonzero(network.island == network.island[1]).tolist()
    estimate, outcome = solve(
        network, scan.readings.take(~bearing_on(network, scan.readings, dark))
    )
    assert outcome.converged
    assert unobservable(estimate) == dark


def test_a_bus_behind_open_branches_is_isolated():
    network = changed(case("case14"), "in_service", 13, False)
    estimate, _ = solve(network, scan_of(network).readings)
    assert estimate.bus_status.tolist() == [0] * 7 + [BusStatus.ISOLATED] + [0] * 6


def test_without_a_voltmeter_the_level_is_known_only_through_losses():
    network = case("case118")
    scan = scan_of(network, meters=("p_from", "q_from", "p_to", "q_to"))
    estimate, outcome = solve(network, scan.readings)
    assert "no usable voltmeter" in outcome.notices[0]
    assert (np.abs(np.abs(estimate.voltage) - np.abs(scan.state)) < 5 * estimate.vm_std).all()

    radial = case("case33bw")
    estimate, _ = solve(radial, scan_of(radial, meters=("p_from", "q_from")).readings)
    assert len(unobservable(estimate)) == 33


@pytest.mark.parametrize("seed", range(6))
def test_thin_meter_sets(seed):
    network = case("case57")
    scan = scan_of(network, coverage=0.27, seed=seed, noise=False)
    readings, found = scan.readings, analyse(network, scan.readings)
    estimate, outcome = solve(network, readings, 4)
    assert outcome.converged
    assert unobservable(estimate) == np.flatnonzero(found.unobservable).tolist()
    assert np.array_equal(estimate.meter_status == MeterStatus.UNUSED, found.irrelevant)

    # Whatever the dense Jacobian's null space moves must not be called observable.
    rows = build_model(network, readings.kind, readings.element).jacobian(scan.state).toarray()
    rows = np.vstack([rows, np.eye(rows.shape[1])[2 * found.references]])
    _, singular, basis = np.linalg.svd(rows)
    free = np.abs(basis[np.sum(singular > 1e-9) :]).max(axis=0, initial=0) > 1e-6
    assert found.unobservable[free[0::2] | free[1::2]].all()

    more = suggest_meters(network, readings)
    assert not analyse(network, readings + more).unobservable.any()
    for left_out in range(len(more)):
        fewer = more.take(np.arange(len(more)) != left_out)
        assert analyse(network, readings + fewer).unobservable.any()


def test_a_grid_with_voltmeters_alone_needs_a_tree_of_flow_meters():
    network = case("case118")
    more = suggest_meters(network, scan_of(network, meters=("vm",)).readings)
    assert (more.kind == Kind.P_FROM).all() and len(more) == 117


def test_active_power_alone_converges_and_shows_no_magnitude():
    network = case("case14")
    readings = scan_of(network, meters=("p_inj", "p_from", "p_to")).readings
    estimate, outcome = solve(network, readings, 1)
    assert outcome.converged
    assert len(unobservable(estimate)) == 14
