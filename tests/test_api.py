import gc
import json
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dse
from dse.formats.meters.rows import measurements_from_readings
from dse.formats.scenario.schema import parse
from dse.grid.simulate import SimulatedSeries
from dse.grid.simulation import Simulation
from tests.launch.jobs import run


def scans(network, **simulate):
    """Each scan's measurements and true voltages."""
    return [
        (measurements_from_readings(network, scan.readings, "engineering"), scan.state)
        for scan in SimulatedSeries(network, parse(Simulation, simulate))
    ]


def voltage(result):
    return (result.buses["vm"] * np.exp(1j * np.radians(result.buses["va_deg"]))).to_numpy()


@pytest.fixture(scope="module")
def network():
    return dse.load_network("case30")


def test_noiseless_readings_give_the_true_state(network):
    [(measurements, truth)] = scans(network, noise=False)
    result = dse.estimate(network, measurements, areas=3, zero_injection="auto")
    assert result.status == "converged"
    assert len(result.measurements) == len(measurements)
    np.testing.assert_allclose(voltage(result), truth, atol=1e-6)


def test_a_tracked_scan_skips_the_conic_stage_and_equals_a_cold_one(network):
    estimator = dse.Estimator(network, areas=3)
    for k, (measurements, _) in enumerate(
        scans(network, series={"scans": 4}, bad_data={"count": 5})
    ):
        if k == 2:  # the meter set changes, and changes back
            measurements = measurements.take(np.arange(20, len(measurements)))
        tracked = estimator.estimate(measurements)
        cold = dse.estimate(network, measurements, areas=3)
        assert (tracked.summary["admm"]["rounds"] == 0) == (k > 0)
        np.testing.assert_allclose(voltage(tracked), voltage(cold), atol=1e-5)


def test_a_sudden_change_falls_back_to_the_conic_stage_and_says_so(network):
    estimator = dse.Estimator(network, areas=3)
    estimator.estimate(scans(network)[0][0])
    [(measurements, truth)] = scans(network, state={"model": "uniform", "angle": 90})
    result = estimator.estimate(measurements)
    assert result.summary["admm"]["rounds"] > 0
    assert result.summary["notices"]
    assert np.abs(voltage(result) - truth).max() < 0.01


def test_a_scan_with_no_usable_reading_does_not_spoil_the_next(network):
    [(measurements, truth)] = scans(network)
    estimator = dse.Estimator(network, areas=2)
    empty = replace(measurements, unused=np.full(len(measurements), "no value", dtype=object))
    statuses = [estimator.estimate(scan).status for scan in (measurements, empty)]
    assert statuses == ["converged", "incomplete"]
    assert np.abs(voltage(estimator.estimate(measurements)) - truth).max() < 0.01


def test_memory_does_not_grow_from_scan_to_scan(network):
    estimator, series = dse.Estimator(network, areas=2), scans(network, series={"scans": 14})
    tracemalloc.start()
    held = []
    for batch in (series[:4], series[4:]):
        for measurements, _ in batch:
            estimator.estimate(measurements)
        gc.collect()
        sys._clear_type_cache()  # it keeps up to 4,096 attribute names, which fill it slowly
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] - held[0] < 20_000


def test_a_series_is_refused_with_the_way_to_take_it(network):
    table = pd.DataFrame({"time": [2, 1, 2], "type": "vm", "bus": 1, "value": 1.0, "sigma": 0.01})
    measurements = dse.read_measurements(table, network)
    with pytest.raises(dse.InputError, match=r"measurements\.scans\(\)"):
        dse.estimate(network, measurements)
    assert [len(scan) for scan in measurements.scans()] == [1, 2]


def test_bad_arguments_are_input_errors(network):
    [(measurements, _)] = scans(network)
    with pytest.raises(dse.InputError, match="Did you mean `areas`"):
        dse.estimate(network, measurements, area=2)
    with pytest.raises(dse.InputError, match=r"dse\.read_measurements"):
        dse.estimate(network, "scan.csv")
    with pytest.raises(dse.InputError, match="another network"):
        dse.estimate(dse.load_network("case14"), measurements)
    with pytest.raises(dse.InputError, match="`network` is a str"):
        dse.read_measurements("scan.csv", "case30")
    with pytest.raises(dse.InputError, match="`source` is a dict"):
        dse.load_network({"bus": []})
    with pytest.raises(dse.InputError, match="`directory` is a NoneType"):
        dse.estimate(network, measurements).save(None)


def test_measurements_fit_only_the_layout_they_were_read_for(network):
    row = pd.DataFrame([{"type": "vm", "bus": 1, "value": 1.0, "sigma": 0.01, "time": 0}])
    [measurements] = dse.read_measurements(row, network).scans()
    opened = replace(network, in_service=np.arange(network.n_branches) > 0)
    for other in (dse.load_network("case57"), replace(network, base_mva=10.0), opened):
        with pytest.raises(dse.InputError, match="another network"):
            dse.estimate(other, measurements)
    warmer = replace(network, impedance=1.1 * network.impedance)
    assert dse.estimate(warmer, measurements).buses.vm[0] == pytest.approx(1)


COLLECTIVE = """
import json, sys
from mpi4py import MPI
import dse

comm, network, measurements = MPI.COMM_WORLD, None, None
if comm.rank == 0:
    network = dse.load_network("case30")
    measurements = dse.read_measurements(sys.argv[1], network)
try:
    dse.estimate(network, measurements, comm, method="nonsense")
except dse.InputError as error:
    refusal = str(error)
estimator = dse.Estimator(network, comm, areas=3)
results = [estimator.estimate(measurements, track) for track in (True, False)]
seen = comm.gather([refusal, [r and r.buses["vm"].tolist() for r in results]])
if seen:
    print(json.dumps(seen))
"""


def test_under_mpi_rank_0_gets_the_result_and_every_rank_the_error(network, tmp_path):
    pd.DataFrame(dict(scans(network)[0][0].columns)).to_csv(tmp_path / "scan.csv", index=False)
    done = run(2, "-c", COLLECTIVE, tmp_path / "scan.csv")
    assert done.returncode == 0, done.stderr
    (refusal, magnitudes), worker = json.loads(done.stdout)
    assert "nonsense" in refusal
    assert worker == [refusal, [None, None]]
    alone = dse.estimate(network, dse.read_measurements(tmp_path / "scan.csv", network), areas=3)
    np.testing.assert_allclose(magnitudes, [alone.buses["vm"]] * 2, rtol=0, atol=1e-8)
