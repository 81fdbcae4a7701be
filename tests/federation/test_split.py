from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from dse.formats.networks.load import load_network
from dse.formats.networks.matpower_writer import matpower_text
from tests.federation.runs import assert_same_buses, dse, example_in, joined, summary


def split_and_run(folder, scenario, *options, code=0):
    assert dse("run", scenario, "--out", folder / "pooled", *options) == code
    assert dse("split", scenario, "--out", folder / "split", *options) == 0
    assert dse("run", folder / "split/federation.yaml", "--out", folder / "federated") == code


@pytest.fixture(scope="module")
def case118(tmp_path_factory):
    folder = tmp_path_factory.mktemp("case118")
    split_and_run(folder, "case118.yaml", "--set", "zero_injection=auto")
    return folder


def test_the_federated_estimate_is_the_pooled_one(case118):
    assert_same_buses(case118 / "federated", case118 / "pooled")
    federated, pooled = summary(case118 / "federated"), summary(case118 / "pooled")
    assert federated["measurements"] == pooled["measurements"]
    assert federated["bad_measurements"] == pooled["bad_measurements"] > 0
    assert federated["admm"]["rounds"] == pooled["admm"]["rounds"]


def test_a_folder_holds_only_its_own_buses_and_the_far_ends_of_its_ties(case118):
    buses, whole = pd.read_csv(case118 / "pooled/buses.csv"), load_network("case118")
    ends = whole.bus_ids[np.stack([whole.from_bus, whole.to_bus], axis=1)]
    for area, own in buses.groupby("area")["bus"]:
        part = load_network(case118 / f"split/{area}/network.m")
        touching = ends[np.isin(ends, own).any(axis=1)]
        assert set(part.bus_ids) == set(touching.ravel())
        assert part.n_branches == len(touching)
        foreign = ~np.isin(part.bus_ids, own)
        assert not part.shunt[foreign].any() and part.is_passive[foreign].all()
        assert set(part.bus_labels["name"][foreign]) == {""}
        assert set(pd.read_csv(case118 / f"split/{area}/measurements.csv")["bus"].dropna()) == set(
            own
        )
    assert "zero_injection" not in (case118 / "split/federation.yaml").read_text()


def test_the_coordinator_gets_no_table_of_buses_or_meters(case118):
    written = {file.name for file in (case118 / "federated").glob("*.csv")}
    assert written == {"convergence.csv", "exchange.csv", "timing.csv"}
    assert not {"unobservable_buses", "vm_min"} & set(summary(case118 / "federated"))


@pytest.mark.parametrize("method", ["sdp", "lav"])
def test_other_methods_refine_to_the_same_estimate(tmp_path, method):
    options = "--set", f"method={method}", "--set", "simulate.bad_data.share=0"
    split_and_run(tmp_path, "case30.yaml", *options)
    assert summary(tmp_path / "federated")["method"] == method
    assert_same_buses(tmp_path / "federated", tmp_path / "pooled")


def write_map(folder, names):
    """IEEE 14 in areas of consecutive buses."""
    areas = np.array(names)[np.arange(14) * len(names) // 14]
    pd.DataFrame({"bus": np.arange(1, 15), "area": areas}).to_csv(folder / "map.csv", index=False)


def test_ties_that_are_open_or_couplers_and_isolated_buses_survive_a_split(tmp_path):
    whole = load_network("case14")
    impedance, in_service = whole.impedance.copy(), whole.in_service.copy()
    impedance[6] = 0  # 4 to 5, between areas
    in_service[[1, 13]] = False  # a tie, and bus 8's only branch
    network = replace(whole, impedance=impedance, in_service=in_service, base_kv=np.full(14, 132.0))
    (tmp_path / "net.m").write_text(matpower_text(network))
    write_map(tmp_path, ["a", "b", "c", "d"])
    (tmp_path / "s.yaml").write_text(
        "network: net.m\nareas: map.csv\nsimulate:\n  state: {model: uniform, angle: 3}\n"
        "  meters: [vm, p_inj, q_inj, p_from, q_from, p_to, q_to, im_to]\n"
    )
    split_and_run(tmp_path, tmp_path / "s.yaml")
    assert_same_buses(tmp_path / "federated", tmp_path / "pooled")
    assert summary(tmp_path / "federated")["buses"]["isolated"] == 1
    flows = joined(tmp_path / "federated", "branches").merge(
        pd.read_csv(tmp_path / "pooled/branches.csv"), on=["from_bus", "to_bus"]
    )
    for column in ("p_from_mw", "q_to_mvar"):
        np.testing.assert_allclose(flows[f"{column}_x"], flows[f"{column}_y"], atol=1e-4)


def test_names_that_look_like_paths_or_formulas_stay_names(tmp_path):
    names = ["../up", str(tmp_path / "abs")[-60:], "..", "=1+1", "summary.json", "1e3", "a: #b"]
    write_map(tmp_path, names)
    work = tmp_path / "work"
    options = "--set", f"areas={tmp_path / 'map.csv'}", "--set", "simulate.bad_data.share=0"
    split_and_run(work, "case14.yaml", *options)
    assert {path.name for path in tmp_path.iterdir()} == {"map.csv", "work"}
    assert {path.name for path in work.iterdir()} == {"pooled", "split", "federated"}
    assert {utility["name"] for utility in summary(work / "federated")["utilities"]} == set(names)
    assert_same_buses(work / "federated", work / "pooled")


def test_a_series_splits_with_its_times_ids_and_unused_rows(tmp_path):
    options = "--set", "simulate.series.scans=3", "--set", "areas=2"
    assert dse("simulate", "case14.yaml", "--out", tmp_path / "data", *options) == 0
    table = pd.read_csv(tmp_path / "data/measurements.csv")
    table["id"], table["note"] = [f"m{k}" for k in range(len(table))], "x"
    table.loc[5, "value"] = np.nan
    table.to_csv(tmp_path / "data/measurements.csv", index=False)
    split_and_run(tmp_path, tmp_path / "data/scenario.yaml")
    assert_same_buses(tmp_path / "federated", tmp_path / "pooled")
    columns = ["time", "note", "status"]
    found = joined(tmp_path / "federated", "measurements").set_index("id")[columns]
    expected = pd.read_csv(tmp_path / "pooled/measurements.csv").set_index("id")[columns]
    pd.testing.assert_frame_equal(found.sort_index(), expected.sort_index())


@pytest.mark.parametrize(
    ("option", "cause"), [("areas=1", "only one area"), ("method=wls", "in one place")]
)
def test_what_cannot_be_a_federation_is_refused(tmp_path, capsys, option, cause):
    assert dse("split", "case30.yaml", "--out", tmp_path / "out", "--set", option) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_federation_written_by_hand_is_not_overwritten(tmp_path):
    folder = example_in(tmp_path)
    before = (folder / "federation.yaml").read_text()
    assert dse("split", "case30.yaml", "--out", folder) == 2
    assert (folder / "federation.yaml").read_text() == before


def test_a_silent_utility_in_the_middle_leaves_both_sides_estimated(tmp_path):
    owner = ["a"] * 8 + ["b"] * 5 + ["c"] * 5 + ["a"] * 15  # along the feeder's main line
    pd.DataFrame({"bus": range(1, 34), "area": owner}).to_csv(tmp_path / "areas.csv", index=False)
    (tmp_path / "s.yaml").write_text(
        "network: case33bw\nareas: areas.csv\nsimulate: {noise: false}"
    )
    split_and_run(tmp_path, tmp_path / "s.yaml")
    (tmp_path / "split/b/measurements.csv").write_text("")
    assert dse("run", tmp_path / "split/federation.yaml", "--out", tmp_path / "cut") == 3
    for name, status in (("a", "ok"), ("c", "uncertain")):
        found, whole = (
            pd.read_csv(tmp_path / run / name / "buses.csv") for run in ("cut", "federated")
        )
        assert set(found["status"]) == {status}
        np.testing.assert_allclose(found[["vm", "p_mw"]], whole[["vm", "p_mw"]], atol=1e-6)
        assert np.ptp(found["va_deg"] - whole["va_deg"]) < 1e-6
