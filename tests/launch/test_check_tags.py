"""`dse check` on a tag list with slips in it."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pypowsybl
import pytest

from dse.launch.cli import main


@pytest.fixture
def historian(tmp_path, capsys):
    """A check of three scans of IEEE 14, whose tags are T0, T1 and so on; and its tables."""
    words = ["simulate", "case14.yaml", "--set", "simulate.bad_data.count=0"]
    assert main([*words, "--out", str(tmp_path)]) == 0
    rows = pd.read_csv(tmp_path / "measurements.csv", dtype={"bus": "Int64", "branch": "Int64"})
    tags = rows[["type", "bus", "branch", "sigma"]].set_axis([f"T{k}" for k in rows.index])
    export = pd.DataFrame(np.tile(rows.value, (3, 1)), columns=tags.index)
    (tmp_path / "h.yaml").write_text("network: case14\nmeasurements: e.csv\ntags: t.csv\n")

    def check():
        tags.to_csv(tmp_path / "t.csv", index_label="tag")
        export.to_csv(tmp_path / "e.csv", index_label="time")
        capsys.readouterr()
        return main(["check", str(tmp_path / "h.yaml")]), " ".join(capsys.readouterr().out.split())

    return check, tags, export


def find(tags, query):
    return tags.query(query).index[0]


def test_every_tag_that_cannot_be_placed_is_listed(historian):
    check, tags, export = historian
    tags.loc[tags.index[40:70], "branch"] = 99
    tags.loc["T1", "type"], tags.loc["T2", "sigma"], export["Hz"] = "volts", -1, 50
    code, text = check()
    assert code == 2
    assert text.startswith("32 tags cannot be placed")
    assert all(f"`T{k}`: " in text for k in (1, 2, *range(40, 70)))
    assert "not in the list 1: Hz" in text


def test_slips_are_named_with_their_mends_and_other_faults_are_not(historian):
    check, tags, export = historian
    turned, large = find(tags, "type == 'p_inj' and bus == 3"), find(tags, "type == 'p_from'")
    earthed, stuck = find(tags, "type == 'vm' and bus == 9"), find(tags, "branch == 10")
    export[turned] *= -1
    export[large] *= 1000
    export[earthed] /= np.sqrt(3)
    export[stuck] = 250.0
    export.loc[2, find(tags, "branch == 4")] *= -1  # once only
    code, text = check()
    assert code == 0
    assert f"reversed `{turned}` has the wrong sign. Set its scale to -1." in text
    assert f"`{large}` is 1,000 times too large" in text
    assert f"`{earthed}` is 1.732 times too small" in text
    assert text.count("its scale to") == 3
    assert f"1, and no sign or unit explains it: {stuck}" in text


def test_a_sound_list_has_no_findings(historian):
    assert "no tag that the others can check looks wrong in 3 scans" in historian[0]()[1]


def test_a_slip_in_a_sum_is_put_on_the_fewest_devices(tmp_path, capsys):
    shutil.copytree(Path(__file__).parents[2] / "cases/substations", tmp_path, dirs_exist_ok=True)
    model = pypowsybl.network.create_four_substations_node_breaker_network()
    model.save(tmp_path / "grid.zip", "CGMES")
    tags = pd.read_csv(tmp_path / "tags.csv", dtype=str)
    loads = tags.unit.isin(["kW", "kvar"])
    tags.loc[loads, ["unit", "sigma"]] = "", "0.5"
    tags.to_csv(tmp_path / "tags.csv", index=False)
    assert main(["check", str(tmp_path / "scenario.yaml")]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert all(f"`{tag}` is 1,000 times too large" in text for tag in tags.tag[loads])
    assert text.count("its scale to") == loads.sum()
