import json
import os
import shutil
from dataclasses import make_dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dse.errors import InputError
from dse.grid.simulation import Series, Simulation
from dse.launch.cli import main
from dse.results.series import SeriesWriter
from dse.runs import checkpoint
from dse.runs.checkpoint import SOLVER, Checkpoint
from dse.runs.fingerprint import Fact, differences, of_files, of_record


@pytest.fixture
def saved(tmp_path):
    saved = Checkpoint(tmp_path / "state", {"seed": Fact(1)})
    saved.save({"state": np.array([1 + 2j, np.nan])})
    return saved


def test_a_state_comes_back(saved):
    np.testing.assert_array_equal(saved.load()["state"], [1 + 2j, np.nan])
    assert replace(saved, path=saved.path.with_name("other")).load() is None


def test_any_changed_or_missing_byte_is_noticed(saved):
    whole = saved.path.read_bytes()
    for place in range(len(whole)):
        flipped = whole[:place] + bytes([whole[place] ^ 2]) + whole[place + 1 :]
        for damaged in (whole[:place], flipped):
            saved.path.write_bytes(damaged)
            with pytest.raises(InputError, match="--resume"):
                saved.load()


def test_a_newer_format_is_refused(saved, monkeypatch):
    with monkeypatch.context() as newer:
        newer.setattr(checkpoint, "FORMAT", 2)
        saved.save({})
    with pytest.raises(InputError, match="format 2"):
        saved.load()


def test_another_release_gets_all_but_the_solvers_state(saved, monkeypatch):
    saved.save({"position": np.ones(3), f"job/{SOLVER}/iterate": np.ones(2)})
    assert len(saved.load()) == 2
    monkeypatch.setattr(checkpoint, "__version__", "99.0")
    assert list(saved.load()) == ["position"]


def settings(defaults, **chosen):
    """As a release with these defaults would record them."""
    fields = [(name, int, default) for name, default in defaults.items()]
    return of_record(make_dataclass("Settings", fields)(**chosen))


def test_only_what_the_user_changed_is_a_difference():
    then = settings({"rounds": 100})
    assert not differences(then, settings({"rounds": 100, "added": 7}))
    assert not differences(then, settings({"rounds": 50}))
    assert not differences(then, settings({"rounds": 50}, rounds=100))
    assert differences(then, settings({"rounds": 100}, rounds=50)) == ["rounds"]
    assert differences(then, settings({"rounds": 100, "added": 7}, added=8)) == ["added"]
    assert differences(of_record(Simulation()), of_record(Simulation(series=Series()))) == [
        "series"
    ]


def test_a_fingerprint_follows_contents_and_not_names(tmp_path):
    files = [tmp_path / name for name in "abc"]
    for file, text in zip(files, ["1.00", "1.00", "1.01"], strict=True):
        file.write_text(text)
    first, moved, edited = (of_files([file]) for file in files)
    assert first == moved != edited


@pytest.mark.parametrize("file", ["pooled.yaml", "federation.yaml"])
def test_a_later_release_resumes_a_stored_run_of_format_1(file, tmp_path, monkeypatch, capsys):
    """Never write these files again: users hold their like. A new format gets a new folder."""
    monkeypatch.setattr(checkpoint, "__version__", "99.0")
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("format-1"), tmp_path / "stored"))
    stopped, whole = Path(f"stopped-{Path(file).stem}"), Path("whole")
    assert main(["run", file, "--out", str(stopped), "--resume"]) == 0
    assert "with 2 scans done" in capsys.readouterr().err
    scans = json.loads((stopped / "summary.json").read_text())["scans"]
    assert [scan["start"] for scan in scans] == ["cold", "tracked", "cold", "tracked"]

    assert main(["run", file, "--out", str(whole)]) == 0
    tables = [path for name in ("buses", "measurements") for path in whole.rglob(f"{name}.csv")]
    assert tables
    for path in tables:
        found, expected = pd.read_csv(stopped / path.relative_to(whole)), pd.read_csv(path)
        columns = ["time", "vm", "va_deg"] if "vm" in expected else ["time", "value", "estimate"]
        pd.testing.assert_frame_equal(found[columns], expected[columns], rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize(
    ("has_earlier_results", "suffix"), [(False, "csv"), (True, "csv"), (True, "parquet")]
)
def test_a_series_killed_at_any_rename_of_its_finish_resumes(
    has_earlier_results, suffix, tmp_path, monkeypatch
):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("format-1"), tmp_path / "stored"))
    rows = pd.read_csv("measurements.csv", dtype=str).query("time <= '2'")
    rows.sample(frac=1, random_state=0).to_csv("measurements.csv", index=False)
    words = ["run", "pooled.yaml", "--set", "method=wls", "--format", suffix, "--out"]
    assert main([*words, "whole"]) == 0
    if has_earlier_results:
        shutil.copytree("whole", "out")

    moments, rename, finish = [], os.replace, SeriesWriter.finish

    def rename_and_copy(source, target):
        rename(source, target)
        moments.append(shutil.copytree("out", f"killed{len(moments)}"))

    with monkeypatch.context() as watched:

        def watched_finish(*arguments):
            watched.setattr(os, "replace", rename_and_copy)
            return finish(*arguments)

        watched.setattr(SeriesWriter, "finish", watched_finish)
        assert main([*words, "out"]) == 0
    assert len(moments) > 3
    for folder in moments:
        assert main([*words, folder, "--resume"]) == 0
        for name in (f"buses.{suffix}", f"measurements.{suffix}"):
            assert Path(folder, name).read_bytes() == Path("whole", name).read_bytes()
