"""Published three-bus examples.

The first is Abur and Gómez-Expósito's (Power System State Estimation, 2004), with the figures in
pandapower's and VeraGrid's tests. The second is pandapower's own (BSD-3-Clause).
"""

import numpy as np
import pandas as pd
import pytest

import dse

ABUR = 100, [(0.01, 0.03), (0.02, 0.05), (0.03, 0.08)]
ABUR_METERS = [
    ("vm", 1, None, 1.006, 0.004),
    ("vm", 2, None, 0.968, 0.004),
    ("p_inj", 2, None, -50.1, 1),
    ("q_inj", 2, None, -28.6, 1),
    ("p_from", None, 1, 88.8, 0.8),
    ("p_from", None, 2, 117.3, 0.8),
    ("q_from", None, 1, 56.8, 0.8),
    ("q_from", None, 2, 66.3, 0.8),
]
PANDAPOWER = 1, [(0.7, 0.2), (0.8, 0.8), (1, 0.6)]
PANDAPOWER_METERS = [
    ("p_from", None, 1, -0.0011, 0.01),
    ("q_from", None, 1, 0.024, 0.01),
    ("p_inj", 3, None, 0.018, 0.01),
    ("q_inj", 3, None, -0.1, 0.01),
    ("vm", 1, None, 1.08, 0.05),
    ("vm", 3, None, 1.015, 0.05),
]
BAD_VOLTMETER = ("vm", 2, None, 1.3, 0.01)


@pytest.fixture
def estimate(tmp_path):
    def run(grid, meters, method, areas=1):
        base_mva, impedances = grid
        buses = [f"{k} {3 if k == 1 else 1} 0 0 0 0 1 1 0 110 1 1.1 0.9" for k in (1, 2, 3)]
        branches = [
            f"{ends} {r} {x} 0 0 0 0 0 0 1 -360 360"
            for ends, (r, x) in zip(("1 2", "1 3", "2 3"), impedances, strict=True)
        ]
        (tmp_path / "triangle.m").write_text(
            f"function mpc = triangle\nmpc.version = '2';\nmpc.baseMVA = {base_mva};\n"
            f"mpc.bus = [{'; '.join(buses)}];\nmpc.gen = [1 0 0 9 -9 1 100 1 9 0];\n"
            f"mpc.branch = [{'; '.join(branches)}];\n"
        )
        network = dse.load_network(tmp_path / "triangle.m")
        table = pd.DataFrame(meters, columns=["type", "bus", "branch", "value", "sigma"])
        meters = dse.read_measurements(table, network)
        return dse.estimate(network, meters, method=method, areas=areas)

    return run


def assert_pandapower_answer(result):
    np.testing.assert_allclose(result.buses.vm, [1.0627, 1.0589, 1.0317], rtol=0, atol=1e-4)
    np.testing.assert_allclose(result.buses.va_deg, [0, 0.8677, 3.1381], rtol=0, atol=1e-4)


@pytest.mark.parametrize("method", ["wls", "wls-lnr", "socp", "sdp"])
def test_abur_fails_chi_squared_with_no_bad_meter(estimate, method):
    result = estimate(ABUR, ABUR_METERS, method)
    buses, test = result.buses, result.summary["chi_squared"]
    np.testing.assert_allclose(buses.vm, [0.99962926, 0.97415607, 0.94389038], rtol=0, atol=1e-6)
    np.testing.assert_allclose(buses.va_deg, [0, -1.247546999, -2.745716737], rtol=0, atol=1e-5)
    assert test["statistic"] == pytest.approx(8.64, abs=0.005)
    assert (test["degrees_of_freedom"], test["passed"]) == (3, False)
    assert result.measurements.normalized_residual.abs().max() == pytest.approx(2.23, abs=0.01)
    assert (result.status, result.summary["bad_measurements"]) == ("converged", 0)


def test_pandapower_example(estimate):
    assert_pandapower_answer(estimate(PANDAPOWER, PANDAPOWER_METERS, "wls"))


def test_wls_keeps_the_bad_voltmeter_and_doubts_it(estimate):
    result = estimate(PANDAPOWER, [*PANDAPOWER_METERS, BAD_VOLTMETER], "wls")
    sizes = result.measurements.normalized_residual.abs()
    assert result.summary["chi_squared"]["statistic"] == pytest.approx(43.35, abs=0.005)
    assert (sizes.argmax(), sizes.max()) == (6, pytest.approx(6.57, abs=0.005))
    assert result.measurements.status.iloc[6] == "suspect"


def test_lnr_removes_the_bad_voltmeter(estimate):
    result = estimate(PANDAPOWER, [*PANDAPOWER_METERS, BAD_VOLTMETER], "wls-lnr")
    assert_pandapower_answer(result)
    assert list(result.measurements.status == "bad") == [False] * 6 + [True]


@pytest.mark.parametrize("areas", [1, 2])
@pytest.mark.parametrize("reading", [0.8, 1.25, 1.3, 1.6])
def test_the_default_method_rejects_a_precise_but_bad_voltmeter(estimate, reading, areas):
    meters = [*PANDAPOWER_METERS, ("vm", 2, None, reading, 0.01)]
    result = estimate(PANDAPOWER, meters, "socp", areas)
    assert_pandapower_answer(result)
    assert list(result.measurements.status.isin(["bad", "suspect"]))[4:] == [False, False, True]


@pytest.mark.parametrize("reading", [0.8, 1.25, 1.3, 1.6])
def test_with_one_bus_to_an_area_no_wrong_bus_is_ok(estimate, reading):
    buses = estimate(
        PANDAPOWER, [*PANDAPOWER_METERS, ("vm", 2, None, reading, 0.01)], "socp", 3
    ).buses
    wrong = (buses.vm - [1.0627, 1.0589, 1.0317]).abs() > 6 * buses.vm_std
    assert (buses.status[wrong] == "uncertain").all()
