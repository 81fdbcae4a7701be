"""The model from scan to scan, and what joins the meters."""

import json

import numpy as np
import pandas as pd
import pytest

import dse
from dse.launch.cli import main
from tests.model.grids import (
    CASE,
    LINE,
    TRANSFORMER,
    assert_sound,
    changed,
    deviations,
    findings,
    metered,
    opened,
)
from tests.results.meter_tables import solve


def report(kind, branch, value):
    return pd.DataFrame([{"type": kind, "branch": branch + 1, "value": value}])


def follow(tables, **settings):
    estimator = dse.Estimator(CASE, areas=4, **settings)
    return [estimator.estimate(dse.read_measurements(table, CASE)) for table in tables]


@pytest.mark.parametrize("method", ["socp", "wls-lnr"])
def test_status_and_tap_readings_change_the_model_for_their_scan(method):
    truths = [CASE, opened(CASE, LINE), changed(CASE, "tap", TRANSFORMER, 1.01), CASE]
    reports = [report("status", LINE, 1), report("status", LINE, 0)]
    reports += [report("tap", TRANSFORMER, 1.01), None]
    scans = [metered(truth, seed=k) for k, truth in enumerate(truths)]
    tables = [pd.concat([table, row]) for (table, _), row in zip(scans, reports, strict=True)]
    results = follow(tables, method=method)
    for result, (_, voltage) in zip(results, scans, strict=True):
        assert result.model_errors.empty
        assert_sound(result, voltage)
    assert [result.branches.status[LINE] == "open" for result in results] == [0, 1, 0, 0]


def test_a_wrong_status_reading_is_overruled():
    table, voltage = metered(CASE)
    result = solve(CASE, pd.concat([table, report("status", LINE, 0)]))
    assert findings(result) == {("status", LINE + 1, "corrected")}
    assert result.measurements.status.iloc[-1] == "bad"
    assert deviations(result, voltage).max() < 5


def test_a_finding_carries_over_and_lapses_when_the_grid_switches_back():
    truths = [CASE, opened(CASE, LINE), opened(CASE, LINE), CASE]
    scans = [metered(truth, seed=k) for k, truth in enumerate(truths)]
    results = follow([table for table, _ in scans])
    found = {("status", LINE + 1, "corrected")}
    assert [findings(result) for result in results] == [set(), found, found, set()]
    assert results[2].summary["start"] == "tracked"
    for result, (_, voltage) in zip(results, scans, strict=True):
        assert_sound(result, voltage)


def test_a_series_lists_the_errors_that_persist(tmp_path):
    options = ["simulate.series.scans=3", "simulate.model_errors.statuses=2"]
    words = [word for option in options for word in ("--set", option)]
    assert main(["run", "case118.yaml", "--out", str(tmp_path), *words]) == 0
    persistent = json.loads((tmp_path / "summary.json").read_text())["model"]["persistent"]
    assert [one["scans"] for one in persistent] == [3, 3]
    assert list(pd.read_csv(tmp_path / "model_errors.csv").time) == [1, 1, 2, 2, 3, 3]
    assert persistent[0]["place"][1:] in (tmp_path / "report.html").read_text()


def test_pseudo_measurements_fill_only_what_the_meters_leave_unknown():
    table, voltage = metered(CASE, bad_share=0)
    blind = table.bus.astype(str).isin(["12", "117"]) | table.branch.astype(str).eq("184")
    alone, filled = (solve(CASE, table[~blind], pseudo_measurements=on) for on in (False, True))
    assert list(alone.buses.bus[alone.buses.status != "ok"]) == [117]
    assert list(filled.buses.bus[filled.buses.status != "ok"]) == [117]
    bus = filled.buses.iloc[116]
    assert bus.status == "uncertain" and "pseudo" in bus.reason
    assert abs(bus.vm - abs(voltage[116])) < 3 * bus.vm_std
    assert len(filled.measurements) == len(alone.measurements)
    np.testing.assert_allclose(filled.buses.vm[:116], alone.buses.vm[:116], atol=2e-4)


def test_a_scan_with_no_usable_reading_does_not_end_the_tracking():
    table, voltage = metered(CASE)
    _, empty, last = follow([table, table.assign(value=np.nan), table])
    assert set(empty.buses.status) == {"unobservable"}
    assert last.summary["start"] == "tracked"
    assert_sound(last, voltage)
