from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from dse.analysis.honesty import score_findings
from dse.grid.simulate import SimulatedSeries
from dse.grid.simulation import BadData, ModelErrors, Sigma, Simulation
from dse.runs.session import Session
from dse.settings import Settings
from tests.model.grids import (
    CASE,
    LINE,
    SHUNT_BUS,
    TRANSFORMER,
    TWIN,
    assert_sound,
    changed,
    deviations,
    findings,
    metered,
    opened,
)
from tests.results.meter_tables import load, solve

TAP, Z = CASE.tap[TRANSFORMER], CASE.impedance[LINE]
NO_SHUNT = changed(CASE, "shunt", SHUNT_BUS, 0)
COUPLED = changed(CASE, "impedance", LINE, 0)
# The truth, the model, and the finding's kind, place and value.
WRONG = {
    "closed line": (opened(CASE, LINE), CASE, "status", LINE, "open"),
    "open line": (CASE, opened(CASE, LINE), "status", LINE, "closed"),
    "closed twin": (opened(CASE, TWIN), CASE, "status", TWIN, "open"),
    "open twin": (CASE, opened(CASE, TWIN), "status", TWIN, "closed"),
    "merged bus": (opened(COUPLED, LINE), COUPLED, "status", LINE, "open"),
    "split bus": (COUPLED, opened(COUPLED, LINE), "status", LINE, "closed"),
    "tap": (CASE, changed(CASE, "tap", TRANSFORMER, 1.05 * TAP), "tap", TRANSFORMER, abs(TAP)),
    "shift": (CASE, changed(CASE, "tap", TRANSFORMER, TAP * np.exp(0.1j)), "shift", TRANSFORMER, 0),
    "impedance": (CASE, changed(CASE, "impedance", LINE, 3 * Z), "impedance", LINE, Z.imag),
}


@pytest.mark.parametrize("areas", [1, 12])
@pytest.mark.parametrize("name", WRONG)
def test_an_error_is_corrected_and_no_sound_meter_takes_the_blame(name, areas):
    truth, model, kind, place, value = WRONG[name]
    table, voltage = metered(truth)
    result = solve(model, table, areas=areas)
    assert findings(result) == {(kind, place + 1, "corrected")}
    (row,) = result.model_errors.itertuples()
    if kind == "status":
        assert row.estimated == value != row.modelled
    else:
        assert row.estimated == pytest.approx(value, abs=4 * np.nan_to_num(row.std) + 1e-9)
    assert result.summary["model"]["corrected"] == 1
    assert_sound(result, voltage)


@pytest.mark.parametrize("name", ["closed line", "open line", "split bus", "tap", "impedance"])
def test_an_error_on_a_tie_is_found_as_it_is_inside_an_area(name, tmp_path):
    truth, model, _, branch, _ = WRONG[name]
    table, _ = metered(truth)
    side = np.where(np.arange(118) == model.to_bus[branch], "island", "rest")
    side[60:] = "south"
    pd.DataFrame({"bus": model.bus_ids, "area": side}).to_csv(tmp_path / "map.csv", index=False)
    whole, split = (solve(model, table, areas=areas) for areas in (1, tmp_path / "map.csv"))
    assert findings(split) == findings(whole) != set()
    assert (np.abs(split.buses.vm - whole.buses.vm) < 0.1 * whole.buses.vm_std).all()


def test_the_summary_leads_with_the_error_in_plain_words():
    lines = str(solve(CASE, metered(opened(CASE, LINE))[0])).splitlines()
    assert "Branch 4 (3 to 5) is closed in the model, but the meters say that it is op" in lines[1]


@pytest.mark.parametrize("seed", range(1, 5))
def test_a_right_model_gets_no_finding(seed):
    table, voltage = metered(CASE, bad_share=0.05, seed=seed)
    result = solve(CASE, table, areas=3)
    assert result.model_errors.empty
    assert (result.summary["sigma_scale"], result.summary["model"]["tolerance"]) == (1, 0)
    assert_sound(result, voltage)


def test_report_names_the_error_and_keeps_the_model():
    table, voltage = metered(opened(CASE, LINE))
    reported, ignored = (solve(CASE, table, model={"errors": e}) for e in ("report", "ignore"))
    assert findings(reported) == {("status", LINE + 1, "suspected")}
    assert ignored.model_errors.empty
    np.testing.assert_allclose(reported.buses.vm, ignored.buses.vm, atol=1e-6)
    assert reported.branches.status[LINE] != "open"
    ends = reported.buses.iloc[[CASE.from_bus[LINE], CASE.to_bus[LINE]]]
    assert set(ends.status) == {"uncertain"} and ends.reason.str.len().min() > 0
    assert deviations(reported, voltage).max() < 5


def test_unmetered_twins_that_the_data_cannot_tell_apart_are_both_suspected():
    table, voltage = metered(opened(CASE, TWIN))
    result = solve(CASE, table[~table.branch.astype(str).isin([str(TWIN + 1), str(TWIN + 2)])])
    assert findings(result) == {("status", k, "suspected") for k in (TWIN + 1, TWIN + 2)}
    assert "ok" not in set(result.buses.status[[CASE.from_bus[TWIN], CASE.to_bus[TWIN]]])
    assert deviations(result, voltage).max() < 5


@pytest.mark.parametrize(("truth", "model", "mvar"), [(NO_SHUNT, CASE, 0), (CASE, NO_SHUNT, -40)])
def test_a_wrong_shunt_that_one_reading_shows_is_suspected(truth, model, mvar):
    table, voltage = metered(truth)
    result = solve(model, table)
    assert findings(result) == {("shunt", SHUNT_BUS + 1, "suspected")}
    assert result.model_errors.estimated[0] == pytest.approx(mvar, abs=5)
    assert_sound(result, voltage)


def test_a_dead_spur_is_not_reported_live():
    feeder, beyond = 6, 8  # the lines from bus 8 to 9, and on to 10
    table, _ = metered(opened(opened(CASE, feeder), beyond), bad_share=0)
    zeros = pd.DataFrame({"type": "vm", "bus": [9, 10], "value": 0.0, "sigma": 0.004})
    flows = [{"type": kind, "branch": k + 1} for kind in ("p_to", "q_to") for k in (feeder, beyond)]
    result = solve(CASE, pd.concat([table, zeros, pd.DataFrame(flows).assign(value=0.0, sigma=1)]))
    assert findings(result) == {("status", feeder + 1, "corrected")}
    assert set(result.buses.status[8:10]) == {"isolated"} and "read zero" in result.buses.reason[9]


def test_a_bus_that_the_model_cuts_off_is_found_live():
    table, voltage = metered(CASE)
    result = solve(opened(CASE, 183), table)
    assert findings(result) == {("status", 184, "corrected")}
    assert result.buses.status[116] == "ok"
    assert_sound(result, voltage)


@pytest.mark.parametrize("settings", [{"method": "wls-lnr"}, {"refine": False}])
def test_baselines_and_unrefined_methods_take_the_model_as_given(settings):
    result = solve(CASE, metered(opened(CASE, LINE))[0], **settings)
    assert result.model_errors.empty and result.summary["sigma_scale"] == 1


def test_auto_does_not_hold_a_bus_at_zero_whose_meter_reads_a_load():
    table, voltage = metered(CASE, bad_share=0)
    forgetful = replace(CASE, is_passive=CASE.is_passive | (CASE.bus_ids == 11))
    result = solve(forgetful, table, zero_injection="auto")
    assert result.buses.p_mw[10] == pytest.approx(-70, abs=3)
    assert "reads otherwise" in " ".join(result.summary["notices"])
    assert_sound(result, voltage)


def test_a_trial_whose_voltages_run_away_does_not_end_the_scan():
    sigma, errors = Sigma(flow=0.005, injection=0.005, relative=0.01), ModelErrors(statuses=6)
    spec = Simulation(metering="control_room", sigma=sigma, model_errors=errors, seed=204)
    series = SimulatedSeries(load("case3120sp"), replace(spec, bad_data=BadData(0.01)))
    session = Session(series.network, Settings(areas=4, zero_injection="auto"))
    estimate, outcome = session.solve(series[0].readings)
    assert outcome.converged and score_findings(series[0], estimate)["named_model_errors"] >= 5
