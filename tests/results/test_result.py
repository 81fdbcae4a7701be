import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pypower.api import case14, ppoption, runpf

import dse
from dse.launch.cli import main
from dse.records import Estimate, Outcome
from dse.results.result import build_result
from dse.settings import Settings
from tests.results.meter_tables import load, meter_table, solve

COLUMNS = {
    "buses": "bus area vm va_deg p_mw q_mvar status vm_std va_std_deg",
    "branches": "branch from_bus to_bus p_from_mw q_from_mvar p_to_mw q_to_mvar",
    "measurements": "type value sigma estimate residual status normalized_residual reason",
    "convergence": "stage round primal_residual dual_residual seconds",
}


def strict_json(path):
    return json.loads(path.read_text(), parse_constant=pytest.fail)


def test_noiseless_tables_equal_pypowers_power_flow():
    flow, _ = runpf(case14(), ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-12))
    result = solve("case14", meter_table("case14", noise=False))
    np.testing.assert_allclose(result.buses[["vm", "va_deg"]], flow["bus"][:, 7:9], atol=1e-5)
    flows = result.branches[["p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar"]]
    np.testing.assert_allclose(flows, flow["branch"][:, 13:17], atol=1e-3)
    assert result.buses.p_mw[2] == pytest.approx(-94.2, abs=1e-3)  # bus 3's load
    assert result.buses.q_mvar[8] == pytest.approx(-16.6, abs=1e-3)  # bus 9's, without its shunt


def test_files_hold_the_promised_columns_keys_and_digits(tmp_path):
    table = meter_table("case14", bad_share=0.05)
    result = solve("case14", table, areas=2)
    result.save(tmp_path)
    for name, columns in COLUMNS.items():
        written, frame = pd.read_csv(tmp_path / f"{name}.csv"), getattr(result, name)
        assert set(columns.split()) <= set(written.columns)
        assert list(written.columns) == list(frame.columns)
        numbers = frame.select_dtypes(float).columns
        np.testing.assert_allclose(written[numbers], frame[numbers], rtol=1e-11)
    meters = result.measurements
    np.testing.assert_allclose(meters.estimate + meters.residual, table.value, atol=1e-9)

    summary = strict_json(tmp_path / "summary.json")
    assert summary == result.summary
    assert (summary["format"], summary["status"], summary["method"]) == (1, "converged", "socp")
    assert (summary["areas"], summary["ranks"]) == (2, 1)
    assert summary["admm"]["rounds"] > 0
    assert summary["bad_measurements"] == (meters.status == "bad").sum() > 0
    assert summary["seconds"]["total"] >= summary["seconds"]["solve"] > 0
    assert summary["settings"]["admm"]["max_rounds"] == 100
    assert summary["versions"]["numpy"] == np.__version__


@pytest.mark.parametrize(("stated_sigma", "verdict"), [(1.2, "passed"), (0.7, "failed")])
def test_the_chi_squared_verdict_is_printed(stated_sigma, verdict):
    table = meter_table("case14")
    result = solve("case14", table.assign(sigma=stated_sigma * table.sigma), sigma_scale=1)
    assert result.summary["chi_squared"]["passed"] == (verdict == "passed")
    assert f"χ² test    {verdict}" in str(result)


def test_input_columns_are_echoed_beside_ours_and_unused_rows_are_counted():
    table = meter_table("case14").assign(status="GOOD", input_status="kept", note="north")
    table.loc[[3, 4], "value"] = np.nan
    table.loc[20, "sigma"] = np.inf
    result = solve("case14", table)
    meters = result.measurements
    assert list(meters.loc[0, ["input_input_status", "input_status", "note", "status"]]) == [
        "GOOD",
        "kept",
        "north",
        "ok",
    ]
    unused = meters[meters.status == "unused"]
    assert list(unused.index) == [3, 4, 20]
    assert unused.estimate.isna().all()
    assert result.summary["unused_reasons"] == dict(unused.reason.value_counts())
    assert "3 unused" in str(result)


def test_an_angle_that_is_a_turn_away_has_a_small_residual():
    table = meter_table("case14", meters=("vm", "va", "p_from", "q_from"))
    table.loc[table.type == "va", "value"] += 360
    angles = solve("case14", table).measurements.query("type == 'va'")
    assert (angles.residual.abs() < 4 * angles.sigma).all()


def test_unobservable_buses_are_named_left_empty_and_mended_by_the_suggested_meters():
    full = meter_table("case14")
    # Bus 8 hangs on bus 7 by branch 14.
    table = full[~(full.bus.isin(["7", "8"]) | (full.branch == "14"))]
    result = solve("case14", table)
    assert result.status == "incomplete"
    assert result.summary["unobservable_buses"] == [8]
    assert "Unobservable buses: 8." in str(result)
    assert result.buses.vm.isna().tolist() == [bus == 8 for bus in range(1, 15)]
    assert result.branches.p_from_mw.isna().tolist() == [row == 14 for row in range(1, 21)]

    suggested = result.summary["suggested_meters"]
    assert 1 <= len(suggested) <= 2
    wanted = [full.merge(pd.DataFrame([meter]).astype(str)) for meter in suggested]
    mended = pd.concat([table, *wanted])
    assert solve("case14", mended).status == "converged"


def test_an_isolated_bus_is_no_failure_and_labels_are_carried():
    network = load("case14")
    network = replace(
        network,
        in_service=np.arange(20) != 13,
        bus_labels={"name": np.array([f"Station {k}" for k in range(1, 15)], dtype=object)},
    )
    result = solve(network, meter_table("case14").query("bus != '7'"), model={"errors": "ignore"})
    assert result.status == "converged"
    assert list(result.buses.loc[7, ["status", "name"]]) == ["isolated", "Station 8"]
    assert list(result.branches.loc[13, ["status", "p_from_mw"]]) == ["open", 0]


def test_a_scan_that_knows_nothing_is_still_written_as_strict_json(tmp_path):
    network = load("case14")
    meters = dse.read_measurements(meter_table("case14"), network)
    outcome = Outcome(converged=False, figures={"boundary_mismatch": np.nan, "a.b": np.inf})
    areas = np.full(14, "1", dtype=object)
    estimate = Estimate.blank(network, len(meters))
    build_result(network, meters, estimate, outcome, areas, Settings()).save(tmp_path)
    summary = strict_json(tmp_path / "summary.json")
    assert summary["status"] == "not_converged"
    assert (summary["boundary_mismatch"], summary["a"]) == (None, {"b": None})


def test_saving_removes_all_earlier_results_and_nothing_else(tmp_path):
    assert main(["run", "case14.yaml", "--out", str(tmp_path)]) == 0
    (tmp_path / "exchange.csv").write_text("currency,rate\n")
    result = solve("case14", meter_table("case14"))
    result.save(tmp_path)
    assert not (tmp_path / "timing.csv").exists()
    assert (tmp_path / "exchange.csv").exists()

    (tmp_path / "report.html").write_text("<p>My own report")
    with pytest.raises(dse.InputError, match="not an earlier result"):
        result.save(tmp_path)


@pytest.mark.parametrize("input_name", ["measurements.csv", "scan.csv"])
def test_a_users_own_measurements_file_is_never_replaced(tmp_path, capsys, input_name):
    for name in ("measurements.csv", input_name):
        meter_table("case14").to_csv(tmp_path / name, index=False)
    (tmp_path / "run.yaml").write_text(f"network: case14\nmeasurements: {input_name}\n")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(["run", str(tmp_path / "run.yaml"), "--out", str(tmp_path)]) == 2
    assert "would be overwritten" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
