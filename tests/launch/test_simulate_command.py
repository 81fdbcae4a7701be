import json

import numpy as np
import pandas as pd
import pytest

from dse.launch.cli import main


def dse(command, scenario, out, *overrides):
    return main([command, str(scenario), "--out", str(out), *(f"--set={o}" for o in overrides)])


@pytest.mark.parametrize(
    "overrides",
    [[], ["simulate.tiles=3"], ["simulate.series.scans=3", "units=pu"]],
    ids=["plain", "tiled", "series"],
)
def test_the_written_scenario_recovers_the_truth_from_anywhere(overrides, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert dse("simulate", "case14.yaml", "made", "simulate.noise=false", *overrides) == 0
    folder = (tmp_path / "made").rename(tmp_path / "moved")
    assert dse("run", folder / "scenario.yaml", "out") == 0
    columns = ["bus", "vm", "va_deg", "p_mw", "q_mvar"]
    truth, buses = pd.read_csv(folder / "truth.csv"), pd.read_csv("out/buses.csv")
    np.testing.assert_allclose(buses[columns], truth[columns], atol=1e-5)
    flagged = pd.read_csv("out/measurements.csv").query("status == 'bad'")
    np.testing.assert_allclose(flagged["value"], pd.read_csv(folder / "bad_measurements.csv").value)
    assert json.loads((tmp_path / "out/summary.json").read_text())["areas"] == 2


def test_an_earlier_simulation_is_replaced_but_a_users_file_is_not(tmp_path, capsys):
    assert dse("simulate", "case14.yaml", tmp_path) == 0
    assert dse("simulate", "case14.yaml", tmp_path, "simulate.seed=2") == 0
    assert dse("simulate", tmp_path / "scenario.yaml", tmp_path / "again") == 2
    assert "no `simulate:` block" in capsys.readouterr().err
    (tmp_path / "scenario.yaml").unlink()
    (tmp_path / "measurements.csv").write_text("mine")
    assert dse("simulate", "case14.yaml", tmp_path) == 2
    assert (tmp_path / "measurements.csv").read_text() == "mine"
