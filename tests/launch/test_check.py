import pandas as pd
import pytest

from dse.launch.cli import main


@pytest.fixture
def check(capsys):
    def run(*words):
        code = main(["check", *map(str, words)])
        return code, " ".join(capsys.readouterr().out.split())

    return run


@pytest.fixture
def recorded(tmp_path, capsys):
    """A scenario on IEEE 14's simulated meter file, and that file's rows."""
    assert main(["simulate", "case14.yaml", "--out", str(tmp_path)]) == 0
    capsys.readouterr()
    return tmp_path / "scenario.yaml", pd.read_csv(tmp_path / "measurements.csv")


def blind_at_bus_8(table):
    return table[~table.bus.isin([7, 8]) & (table.branch != 14)]


def test_full_metering_shows_the_distance_beside_its_bound(check):
    code, text = check("case14.yaml")
    assert code == 0
    assert "122 measurements for 27 unknowns" in text
    assert "distance D = 4, K_o = 3, K_i = 1" in text
    assert "upper bounds D <= 96, K_o <= 95, K_i <= 47" in text


def test_a_spurs_only_flow_meter_is_named_critical(check):
    _, text = check("case14.yaml", "--set", "simulate.meters=[vm, p_from, q_from]")
    assert "cannot be seen: p_from at branch 14 " in text
    assert "(vm at bus 8, q_from at branch 14)" in text


def test_an_unobservable_bus_is_named_with_its_mend(check, recorded):
    scenario, table = recorded
    table.loc[0, "value"] = None
    blind_at_bus_8(table).to_csv(scenario.with_name("measurements.csv"), index=False)
    before = sorted(scenario.parent.iterdir())
    code, text = check(scenario)
    assert code == 3
    assert "unobservable 1 bus: 8 " in text and "unused 1 row" in text
    assert "meters to add 2: p_from at branch 14, vm at bus 8" in text
    assert sorted(scenario.parent.iterdir()) == before


def test_every_scan_of_a_series_is_checked(check, recorded):
    scenario, table = recorded
    scans = [table.assign(time=10), blind_at_bus_8(table).assign(time=20), table.assign(time=30)]
    pd.concat(scans).to_csv(scenario.with_name("measurements.csv"), index=False)
    code, text = check(scenario)
    assert code == 3
    assert "with 2 meter sets incomplete at 20 " in text and "unobservable 1 bus: 8 " in text


def test_long_lists_are_cut_unless_all_is_asked_for(check):
    words = "case118.yaml", "--set", "simulate.meters=[vm]"
    assert "more (see --all)" in check(*words)[1]
    code, text = check(*words, "--all")
    assert code == 3 and "116, 117, 118" in text and "--all" not in text


def test_bad_settings_are_caught(check):
    assert check("case14.yaml", "--set", "areas=15")[0] == 2


def test_a_solver_that_a_run_would_refuse_is_refused(check):
    assert check("case14.yaml", "--set", "solver=nope")[0] == 2


def test_a_scan_with_no_usable_row_has_no_redundancy(check, recorded):
    scenario, table = recorded
    table.assign(value=None).to_csv(scenario.with_name("measurements.csv"), index=False)
    code, text = check(scenario)
    assert code == 3
    assert "none usable" in text and "redundancy" not in text
