import numpy as np
import pytest

from dse.launch.cli import main
from tests.results.meter_tables import load, meter_table, solve

FLOWS = ("p_from", "q_from", "p_to", "q_to")
INJECTIONS = ("p_inj", "q_inj")
POWERS = FLOWS + INJECTIONS


def spoiled(types, factor, meters=("vm", *POWERS)):
    table = meter_table("case118", bad_share=0.02, meters=meters)
    rows = table.type.isin(types)
    table.loc[rows, "value"] *= factor
    table.loc[rows, "sigma"] *= np.abs(factor)
    return table


@pytest.mark.parametrize(
    ("types", "factor", "meters", "cause"),
    [
        (INJECTIONS, -1, ("vm", *POWERS), "load-positive"),
        (INJECTIONS, -1, ("vm", "p_from", "q_from", *INJECTIONS), "load-positive"),
        (["p_to", "q_to"], -1, ("vm", *POWERS), "wrong sign"),
        # With σ a hundredth too, the wrong types win the vote.
        (INJECTIONS, 0.01, ("vm", *POWERS), "the p_inj readings are in p.u."),
        (FLOWS, 0.01, ("vm", *POWERS), "the flow readings are in p.u."),
        (POWERS, 0.01, ("vm", *POWERS), "p.u. given as MW"),
        (INJECTIONS, 1000, ("vm", *POWERS), "the p_inj readings are in kW"),
        (["va"], np.pi / 180, ("vm", "va", *POWERS), "radians"),
        (["im_from"], 1000, ("vm", "im_from", *POWERS), "Give kA"),
    ],
)
def test_a_wrong_unit_or_sign_is_named(types, factor, meters, cause):
    result = solve("case118", spoiled(types, factor, meters))
    assert cause in " ".join(result.summary["diagnosis"])
    assert result.status != "converged"
    assert "ok" not in set(result.buses.status)


@pytest.mark.parametrize("method", ["socp", "wls"])
def test_megawatts_read_as_per_unit_are_named(method):
    result = solve("case9", meter_table("case9"), units="pu", method=method, admm={"max_rounds": 5})
    assert "units: engineering" in " ".join(result.summary["diagnosis"])


def test_kilovolts_end_in_exit_3_with_the_cause_printed(tmp_path, capsys):
    spoiled(["vm"], load("case118").base_kv).to_csv(tmp_path / "scan.csv", index=False)
    (tmp_path / "run.yaml").write_text("network: case118\nmeasurements: scan.csv\n")
    assert main(["run", str(tmp_path / "run.yaml"), "--out", str(tmp_path / "out")]) == 3
    assert "probably kV" in capsys.readouterr().out


@pytest.mark.parametrize("method", ["socp", "wls"])
@pytest.mark.parametrize("case", ["case9", "case14", "case69"])
def test_scattered_bad_data_raises_no_alarm(case, method):
    """On the feeder, case69, the only readings that stand out of the noise are the bad ones."""
    for seed in range(3):
        result = solve(case, meter_table(case, bad_share=0.1, seed=seed), method=method)
        assert result.summary["diagnosis"] == []


THIN = {"flows": ("vm", "p_from", "q_from"), "injections": ("vm", *INJECTIONS)}


@pytest.mark.parametrize(
    ("types", "factor", "meters", "cause"),
    [
        (["q_inj", "q_from", "q_to"], -1, ("vm", *POWERS), "reactive powers are multiplied by -1"),
        (FLOWS, -1, ("vm", *POWERS), "the powers are multiplied by -1"),
        (FLOWS, -1, THIN["flows"], "the powers are multiplied by -1"),
        (POWERS, 0.01, ("vm", *POWERS), "set `units: pu`"),
    ],
)
def test_powers_that_agree_with_each_other_are_held_to_the_voltmeters(types, factor, meters, cause):
    table = meter_table("case30", meters=meters)
    table.loc[table.type.isin(types), "value"] *= factor
    result = solve("case30", table)
    assert cause in " ".join(result.summary["diagnosis"])
    assert "ok" not in set(result.buses.status)


@pytest.mark.parametrize("meters", THIN.values(), ids=THIN)
@pytest.mark.parametrize("case", ["case4gs", "case9", "case33bw"])
def test_one_bad_meter_in_a_thin_set_raises_no_alarm(case, meters):
    """It can make every meter of its type suspect, and every bus uncertain."""
    for name in meters:
        table = meter_table(case, meters=meters)
        row = table.index[table.type == name][1]
        table.loc[row, "value"] += 40 * table.sigma[row]
        assert solve(case, table).summary["diagnosis"] == []
