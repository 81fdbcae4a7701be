from dataclasses import replace

import numpy as np
import pytest

from dse.grid.readings import IS_POWER, Kind, zero_injections
from dse.grid.simulation import FULL_METERING, TrueState
from tests.conic_stage import case, relax, scan_of


def fitted(stage):
    (area,) = stage.areas
    return area.lifted.matrix @ area.rounds.iterate.x


@pytest.mark.parametrize("method", ["socp", "sdp", "socp-cuts"])
@pytest.mark.parametrize("loss", ["huber", "wls", "wlav"])
def test_noiseless_readings_give_the_true_state(method, loss):
    network = case("case14")
    scan = scan_of(network, noise=False, state=TrueState("normal", 0.1, 90))
    stage = relax(network, scan.readings, method=method, loss=loss, tolerance=1e-5)
    assert stage.outcome.converged and stage.error(scan.state) < 1e-4
    assert stage.figures["rank_one_distance"] < 1e-5 and stage.figures["err_cycle"] < 1e-3


@pytest.mark.parametrize(("threshold", "limit"), [(1e4, "wls"), (1e-4, "wlav")])
def test_huber_tends_to_its_two_limits(threshold, limit):
    network = case("case14")
    readings = scan_of(network, 0.05).readings
    near, at, usual = (
        relax(network, readings, rank_penalty=False, **settings).entries
        for settings in ({"huber_lambda": threshold}, {"loss": limit}, {})
    )
    assert np.abs(near - at).max() < 0.02 * np.abs(usual - at).max()


def test_the_outlier_vector_holds_the_gross_errors():
    network = case("case30")
    clean, scan = (scan_of(network, share, noise=False) for share in (0, 0.02))
    errors = scan.readings.value - clean.readings.value
    outliers = relax(network, scan.readings, areas=2).outliers
    assert np.abs((outliers - errors) / scan.readings.sigma).max() < 4
    assert np.mean(outliers[~scan.bad] == 0) > 0.95
    assert not relax(network, scan.readings, loss="wls").outliers.any()


def test_exact_readings_hold_exactly():
    network = case("case14")
    stage = relax(network, scan_of(network, 0.05).readings + zero_injections(np.array([6])))
    assert np.abs(fitted(stage)[-2:]).max() < 1e-7


@pytest.mark.parametrize("refine", [False, True])
def test_bounds_hold_against_the_readings(refine):
    network = case("case14")
    readings = scan_of(network).readings
    volts, flow = np.argmax(readings.kind == Kind.VM), np.argmax(readings.kind == Kind.P_FROM)
    lower, upper = readings.bounds()
    lower[flow], upper[volts] = readings.value[flow] + 0.1, 1.02
    values = fitted(relax(network, replace(readings, lower=lower, upper=upper), refine=refine))
    assert (
        values[flow] == pytest.approx(lower[flow], abs=2e-3) and values[flow] > lower[flow] - 1e-7
    )
    assert values[volts] == pytest.approx(1.02**2, abs=2e-3) and values[volts] < 1.02**2 + 1e-7


@pytest.mark.parametrize("refine", [False, True])
def test_sigma_may_span_ten_orders_of_magnitude(refine):
    network, rng = case("case30"), np.random.default_rng(0)
    scan = scan_of(network, noise=False)
    readings = scan.readings
    sigma = np.where(IS_POWER[readings.kind], 10 ** rng.uniform(-9, 1, len(readings)), 0.004)
    noisy = replace(readings, value=rng.normal(readings.value, sigma), sigma=sigma)
    stage = relax(network, noisy, areas=2, refine=refine, tolerance=3e-3)
    assert stage.outcome.converged and stage.error(scan.state) < 0.03


def test_phase_shifts_of_150_degrees_and_negative_reactances():
    network = case("case30")
    shift, impedance = np.ones(network.n_branches, complex), network.impedance.copy()
    shift[::4], impedance[1::7] = np.exp(1j * np.radians(150)), impedance[1::7].conj()
    network = replace(network, tap=network.tap * shift, impedance=impedance)
    scan = scan_of(network, noise=False, state=TrueState("uniform", 0.05, 20))
    assert relax(network, scan.readings, areas=3).error(scan.state) < 2e-3


def test_meters_stuck_at_zero_do_not_drag_the_estimate():
    network = case("case30")
    scan = scan_of(network, meters=(*FULL_METERING, "im_from"))
    readings = scan.readings
    readings.value[np.flatnonzero(~IS_POWER[readings.kind])[::8]] = 0
    assert relax(network, readings, refine=True).error(scan.state) < 0.03
