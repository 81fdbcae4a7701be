import json

import numpy as np
import pandas as pd
import pytest

import dse
from dse.results.files import FILES
from dse.results.series import IN_PROGRESS, SeriesWriter
from tests.results.meter_tables import load, meter_table, solve

STUCK = 40  # the row of a meter that is wrong in every scan


@pytest.fixture(scope="module")
def tables():
    tables = [meter_table("case14", seed=k).assign(time=k, note="two\nlines") for k in (1, 2, 3)]
    for table in tables:
        table["id"] = [f"M{row}" for row in table.index]
        table.loc[STUCK, "value"] += 80
    return tables


@pytest.fixture(scope="module")
def scans(tables):
    return [solve("case14", table) for table in tables]


def written(folder, scans, finish=True, **options):
    writer = SeriesWriter(folder, **options)
    for scan in scans:
        writer.append(scan)
    return writer.finish() if finish else None


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_scans_are_visible_as_they_come(tmp_path, scans):
    written(tmp_path, scans[:2], finish=False)
    assert pd.read_csv(tmp_path / "buses.csv").time.tolist() == [1] * 14 + [2] * 14
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["status"], summary["finished"]) == ("incomplete", False)
    assert [(scan["time"], scan["status"]) for scan in summary["scans"]] == [
        ("1", "converged"),
        ("2", "converged"),
    ]


def test_a_finished_series_names_its_repeat_offender(tmp_path, scans):
    summary = written(tmp_path, scans)
    assert summary == json.loads((tmp_path / "summary.json").read_text())
    assert summary["status"] == "converged"
    [offender] = summary["repeat_offenders"]
    assert (offender["meter"].partition(":")[0], offender["scans"]) == (f"M{STUCK}", 3)
    assert offender["meter"] in (tmp_path / "report.html").read_text()
    assert {path.name for path in tmp_path.iterdir()} == set(FILES)


def test_resuming_drops_what_the_checkpoint_does_not_cover(tmp_path, scans):
    unbroken = written(tmp_path / "unbroken", scans)
    written(tmp_path / "resumed", scans[:2], finish=False)
    resumed = written(tmp_path / "resumed", scans[1:], resume=1)
    for name in FILES[:4]:
        assert files_in(tmp_path / "resumed")[name] == files_in(tmp_path / "unbroken")[name]
    assert resumed | {"seconds": 0} == unbroken | {"seconds": 0}


def test_resuming_is_refused_when_the_tables_were_cut(tmp_path, scans):
    written(tmp_path, scans[:2], finish=False)
    (tmp_path / "branches.csv").unlink()
    with pytest.raises(dse.InputError, match="without --resume"):
        SeriesWriter(tmp_path, resume=2)


def test_earlier_results_stay_until_the_new_series_is_finished(tmp_path, scans):
    written(tmp_path, scans[:1])
    earlier = files_in(tmp_path)
    written(tmp_path, scans[:2], finish=False)
    assert files_in(tmp_path) == earlier
    assert len(pd.read_csv(tmp_path / IN_PROGRESS / "buses.csv")) == 2 * 14

    written(tmp_path, scans[2:], resume=2)
    assert len(pd.read_csv(tmp_path / "buses.csv")) == 3 * 14
    assert not (tmp_path / IN_PROGRESS).exists()


def test_an_input_that_is_not_sorted_by_time_keeps_its_order(tmp_path, tables):
    table = pd.concat(tables).sample(frac=1, random_state=0)
    writer = SeriesWriter(tmp_path)
    for _, scan in table.groupby("time"):
        writer.append(solve("case14", scan))
    writer.finish(dse.read_measurements(table, load("case14")).scan)
    rows = pd.read_csv(tmp_path / "measurements.csv")
    np.testing.assert_array_equal(rows[["time", "id"]], table[["time", "id"]])
