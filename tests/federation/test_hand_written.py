"""The three-utility example, and what people get wrong in folders like it."""

import numpy as np
import pandas as pd
import pytest

from tests.federation.runs import EXAMPLE, dse, edit, example_in, joined, summary, voltages

# PYPOWER's power flow, from which the example's readings were drawn: |V|, and the angle in degrees.
TRUTH = {
    "coast": [(1.01777, -4.88111), (1.01788, -4.88156), (1.01957, -4.15488), (1.02, -3.01287)],
    "north": [(1.03, 0.0), (1.01914, -2.74951), (1.02542, -3.14501), (1.02846, -3.19379)],
    "valley": [(0.99728, -4.87311), (1.00127, -6.4979), (1.02233, -5.22071)],
}


def run(folder, *options):
    return dse("run", folder / "federation.yaml", "--out", folder.parent / "out", *options)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    out = tmp_path_factory.mktemp("example")
    assert dse("run", EXAMPLE / "federation.yaml", "--out", out) == 0
    return out


def test_the_example_finds_the_power_flow_and_the_one_bad_meter(results):
    buses, truth = joined(results, "buses"), np.concatenate(list(TRUTH.values()))
    assert (np.abs(buses["vm"] - truth[:, 0]) < 3 * buses["vm_std"]).all()
    assert (np.abs(buses["va_deg"] - truth[:, 1]) <= 3 * buses["va_std_deg"] + 1e-9).all()
    meters = joined(results, "measurements")
    (bad,) = meters[meters["status"] != "ok"].itertuples()
    assert (bad.type, bad.branch, bad.status) == ("p_from", 5, "bad")
    assert bad.residual == pytest.approx(25, abs=2)


def test_each_side_reports_a_tie_in_its_own_direction_and_units(results):
    north = pd.read_csv(results / "north/branches.csv").iloc[4]
    coast = pd.read_csv(results / "coast/branches.csv").iloc[0]
    assert (north.from_bus, coast.from_bus) == (3, 10)
    assert (north.p_from_mw, north.q_to_mvar) == pytest.approx((coast.p_to_mw, coast.q_from_mvar))
    valley = pd.read_csv(results / "valley/measurements.csv")
    load = valley[(valley["type"] == "p_inj") & (valley["bus"] == 2)]["estimate"].item()
    assert 200 * load == pytest.approx(pd.read_csv(results / "valley/buses.csv")["p_mw"][1])


def test_north_alone_cannot_see_its_bad_tie_meter(tmp_path):
    (tmp_path / "s.yaml").write_text(
        f"network: {EXAMPLE}/north/network.m\nmeasurements: {EXAMPLE}/north/measurements.csv\n"
    )
    assert dse("run", tmp_path / "s.yaml", "--out", tmp_path / "out") == 0
    assert summary(tmp_path / "out")["bad_measurements"] == 0


def test_the_agreed_base_the_order_of_utilities_and_a_turned_tap_change_nothing(results, tmp_path):
    folder = example_in(tmp_path)
    edit(folder / "federation.yaml", "  north: north\n", "")
    edit(folder / "federation.yaml", "  valley: valley\n", "  valley: valley\n  north: north\n")
    square = 1.02**2
    turned = f"1 501 {0.004 * square:.7g} {0.12 * square:.7g} 0 0 0 0 {1 / 1.02:.9g}"
    edit(folder / "valley/network.m", "501    1  0.004  0.120  0       0  0  0   1.02", turned)
    for kind in "pq":
        edit(folder / "valley/measurements.csv", f"{kind}_to,,3,", f"{kind}_from,,3,")
    assert run(folder, "--set", "base_mva=1000") == 0
    found, expected = (voltages(joined(out, "buses")) for out in (tmp_path / "out", results))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)


def test_parallel_couplers_may_be_listed_in_any_order_and_direction(tmp_path):
    """One carries 10 MW and the other 30, which only a right pairing of the two sides can fit."""
    sides = {"a": ("1 2", "1 2", "XY", (10, 30)), "b": ("1 2", "2 1", "YX", (-30, -10))}
    folder = tmp_path / "federation"
    for name, (first, second, ties, flows) in sides.items():
        own, other = folder / name, "ab".replace(name, "")
        own.mkdir(parents=True)
        (own / "utility.yaml").write_text("network: n.m\nties: t.csv\nmeasurements: m.csv\n")
        (own / "n.m").write_text(
            "mpc.baseMVA = 100;\nmpc.bus = [1 1 0 0 0 0 1 1 0 0; 2 1 0 0 0 0 1 1 0 0];\n"
            f"mpc.branch = [{first} 0 0 0 0 0 0 0 0 1; {second} 0 0 0 0 0 0 0 0 1];\n"
        )
        rows = [f"{tie},{other},{k + 1},2\n" for k, tie in enumerate(ties)]
        (own / "t.csv").write_text("tie,neighbour,branch,far_bus\n" + "".join(rows))
        end = "from" if second == first else "to"
        (own / "m.csv").write_text(
            f"type,bus,branch,value,sigma\nvm,1,,1,0.004\np_from,,1,{flows[0]},1\nq_from,,1,0,1\n"
            f"p_{end},,2,{flows[1]},1\nq_{end},,2,0,1\n"
        )
    (folder / "federation.yaml").write_text("utilities: {a: a, b: b}\n")
    assert run(folder) == 0
    assert np.abs(joined(tmp_path / "out", "measurements")["residual"]).max() < 0.01
    flows = pd.read_csv(tmp_path / "out/b/branches.csv")["p_from_mw"]
    assert list(flows) == pytest.approx([-30, 10], abs=0.01)


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("coast/ties.csv", "Birch,north,2,2\n", "", "north lists tie `Birch` to coast, but coast"),
        ("coast/ties.csv", "Birch", "Beech", "coast lists tie `Beech` to north, but north"),
        ("coast/network.m", "0.048  0.320", "0.0481 0.320", "north gives 0.012+0.096j for r + jx"),
        ("coast/network.m", "0.048  0.320", "0.048  0.160", "but coast gives 0+0.04j"),
        ("valley/network.m", "1.02      0       1", "1.02     30       1", "the tap, but valley"),
        ("valley/network.m", "0.98      0       1", "0.98 0 0", "coast has it closed, but valley"),
        ("north/network.m", "0  115;", "0  110;", "north gives 110 kV as the base at valley's end"),
        (
            "north/network.m",
            "4   92",
            "3   92",
            "north has them end at one bus of north, but coast",
        ),
    ],
)
def test_a_disagreement_is_caught_before_solving(tmp_path, capsys, file, old, new, words):
    folder = example_in(tmp_path)
    edit(folder / file, old, new)
    assert run(folder) == 2
    said = capsys.readouterr().err
    assert words in said
    assert "admm" not in said and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("north/ties.csv", "Alder,coast", "Alder,cost", "line 2: neighbour `cost` is not in"),
        ("north/ties.csv", "Alder,coast", "Alder,north", "this utility itself"),
        ("north/ties.csv", "5,91", "9,91", "north has branches 1 to 7"),
        ("north/ties.csv", "5,91", "5,92", "has no end at bus `92`"),
        ("north/ties.csv", "5,91", "5,3", "branch 2 joins north to coast, but is not listed"),
        ("north/ties.csv", "Birch", "Alder", "line 3: tie `Alder` or its branch is listed twice"),
        ("north/utility.yaml", "format: 1", "format: 2", "Upgrade dse"),
        ("north/utility.yaml", "ties:", "tie:", "Did you mean `ties`?"),
        ("north/utility.yaml", "measurements.csv", "scan.csv", "line 4: `measurements`: no such"),
        ("coast/utility.yaml", "[30]", "[3]", "bus 3 is valley's"),
        ("federation.yaml", "format: 1", "format: 2", "Upgrade dse"),
        ("federation.yaml", "valley: valley", "valley: vally", "utility.yaml: no such file"),
        ("federation.yaml", "valley: valley", "North: valley", "`North` is too like `north`"),
        ("federation.yaml", "method: socp", "method: wls", "in one place"),
        ("federation.yaml", "method: socp", "zero_injection: [1]", "each utility's own"),
        ("federation.yaml", "socp", "sdp\nrecovery: eigenvector", "which no party has"),
        ("federation.yaml", "method: socp", "areas: 4", "Remove `areas`"),
    ],
)
def test_a_slip_in_one_file_is_placed(tmp_path, capsys, file, old, new, words):
    folder = example_in(tmp_path)
    edit(folder / file, old, new)
    assert run(folder) == 2
    assert words in capsys.readouterr().err


def test_results_never_replace_a_utilitys_inputs(tmp_path):
    folder = example_in(tmp_path)
    assert dse("run", folder / "federation.yaml", "--out", folder) == 2
    inputs = [(place / "north/measurements.csv").read_bytes() for place in (folder, EXAMPLE)]
    assert inputs[0] == inputs[1]


def test_a_meter_at_a_neighbours_bus_is_reported_unused(tmp_path):
    folder = example_in(tmp_path)
    with (folder / "north/measurements.csv").open("a") as file:
        file.write("vm,91,,1.018,0.004\np_to,,5,-33,0.8\n")
    assert run(folder) == 0
    last = pd.read_csv(tmp_path / "out/north/measurements.csv").tail(2)
    assert list(last["status"]) == ["unused"] * 2
    assert last["reason"].str.contains("neighbour's bus").all()


@pytest.mark.parametrize("text", ["", "type,bus,branch,value,sigma\n"])
def test_a_utility_with_no_data_does_not_stop_the_others(tmp_path, text):
    folder = example_in(tmp_path)
    (folder / "valley/measurements.csv").write_text(text)
    assert run(folder) == 3
    buses = joined(tmp_path / "out", "buses")
    lost = buses[buses["status"] == "unobservable"]
    # Valley's other two buses are seen across its ties.
    assert list(zip(lost["area"], lost["bus"], strict=True)) == [("valley", 2)]
    assert np.nanmax(np.abs(buses["vm"] - np.concatenate(list(TRUTH.values()))[:, 0])) < 0.005
    assert "valley gave no readings." in summary(tmp_path / "out")["notices"]
    assert summary(tmp_path / "out/north")["status"] == "converged"


def test_one_utilitys_wrong_units_leave_no_bus_anywhere_ok(tmp_path):
    folder = example_in(tmp_path)
    edit(folder / "valley/utility.yaml", "units: pu", "units: engineering")
    assert run(folder) == 3
    assert "ok" not in set(joined(tmp_path / "out", "buses")["status"])
    assert summary(tmp_path / "out")["buses"]["ok"] == 0
    assert all(summary(tmp_path / "out" / name)["diagnosis"] for name in TRUTH)


def give_times(folder, name, times):
    path = folder / name / "measurements.csv"
    scan = pd.read_csv(path, comment="#", dtype=str)
    pd.concat([scan.assign(time=time) for time in times]).to_csv(path, index=False)


def test_a_series_has_every_time_that_anyone_has_however_it_is_spelt(tmp_path):
    folder = example_in(tmp_path)
    give_times(folder, "north", ["2025-03-01 10:00", "2025-03-01 10:05", "2025-03-01 10:10"])
    give_times(folder, "coast", ["1.3.2025 10:00", "1.3.2025 10:05", "1.3.2025 10:10"])
    give_times(folder, "valley", ["2025-03-01T10:10:00", "2025-03-01T10:00:00"])
    assert run(folder) == 3
    scans = summary(tmp_path / "out")["scans"]
    assert [scan["status"] for scan in scans] == ["converged", "incomplete", "converged"]
    valley = pd.read_csv(tmp_path / "out/valley/buses.csv")
    assert list(valley[valley["bus"] == 2]["status"]) == ["ok", "unobservable", "ok"]
    echoed = pd.read_csv(tmp_path / "out/valley/measurements.csv")["time"]
    assert echoed.equals(pd.read_csv(folder / "valley/measurements.csv")["time"])
    (offender,) = summary(tmp_path / "out/north")["repeat_offenders"]
    assert offender["scans"] == 3 and not summary(tmp_path / "out")["repeat_offenders"]
    assert pd.read_csv(tmp_path / "out/exchange.csv")["kind"].iloc[-1] == "finish"


def test_a_scan_with_no_time_cannot_join_a_series(tmp_path, capsys):
    folder = example_in(tmp_path)
    give_times(folder, "coast", ["1", "2"])
    assert run(folder) == 2
    assert "coast's measurements have a time column, but north's" in capsys.readouterr().err


def test_resuming_a_finished_run_notices_a_utilitys_changed_data(tmp_path, capsys):
    folder = example_in(tmp_path)
    assert run(folder) == run(folder, "--resume") == 0
    assert "had finished" in capsys.readouterr().err
    (tmp_path / "out/coast/summary.json").unlink()
    assert run(folder, "--resume") == 0
    assert (tmp_path / "out/coast/summary.json").exists()
    edit(folder / "north/measurements.csv", "58.5", "33.5")
    assert run(folder, "--resume") == 2
    assert "checkpoint of another run" in capsys.readouterr().err
