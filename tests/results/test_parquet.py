"""Parquet results hold what the CSV files do, as pandas reads both."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from pyarrow import parquet

import dse
from dse.formats import parquet_writer
from dse.launch.cli import main
from dse.results.files import TABLES
from dse.results.series import IN_PROGRESS, SeriesWriter
from tests.results.meter_tables import load, meter_table, solve

NOTES = ["=1+1", 'a "b", c', "two\nlines", "Süd", ""]


@pytest.fixture(scope="module")
def tables():
    tables = [meter_table("case14", seed=k).assign(time=k) for k in (1, 2, 3)]
    for table in tables:
        table["id"] = [f"M{row}" for row in table.index]
        table["note"] = np.resize(NOTES, len(table))
        table.loc[5, "value"] = np.nan
    return tables


@pytest.fixture(scope="module")
def scans(tables):
    return [solve("case14", table) for table in tables]


def written(folder, scans, finish=True, table_format="parquet", **options):
    writer = SeriesWriter(folder, table_format=table_format, **options)
    for scan in scans:
        writer.append(scan)
    return writer.finish() if finish else writer


def suffixes(folder):
    return sorted(path.suffix for path in folder.iterdir() if path.stem in (*TABLES, "timing"))


def assert_as_csv(folder, csv_folder, names=TABLES):
    for name in names:
        found = pd.read_parquet(folder / f"{name}.parquet")
        texts = dict.fromkeys(found.select_dtypes(exclude="number"), str)
        expected = pd.read_csv(csv_folder / f"{name}.csv", converters=texts)
        expected = expected.replace("'=1+1", "=1+1")
        pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-11, atol=0)


def test_a_result_keeps_every_digit_and_its_texts(tmp_path, scans, monkeypatch):
    monkeypatch.setattr(parquet_writer, "GROUP_ROWS", 50)
    scans[0].save(tmp_path / "csv")
    scans[0].save(tmp_path, format="parquet")
    assert_as_csv(tmp_path, tmp_path / "csv")
    assert pd.read_parquet(tmp_path / "buses.parquet").vm.equals(scans[0].buses.vm)
    rows = parquet.read_table(tmp_path / "measurements.parquet")
    assert rows["note"].to_pylist()[:5] == NOTES
    assert (rows["bus"].type, rows["bus"][0].as_py(), rows["branch"][0].as_py()) == (
        "int64",
        1,
        None,
    )
    assert rows["value"].null_count == 1


def test_the_measurements_read_as_an_input_again(tmp_path, scans):
    scans[0].save(tmp_path, format="parquet")
    again = dse.read_measurements(tmp_path / "measurements.parquet", load("case14"))
    np.testing.assert_array_equal(again.readings.value, scans[0].scan.measurements.readings.value)


def test_another_format_is_refused(tmp_path, scans):
    with pytest.raises(dse.InputError, match="`csv` or `parquet`"):
        scans[0].save(tmp_path, format="xlsx")


def test_each_format_removes_the_other_but_no_file_of_the_users(tmp_path, scans):
    for table_format in ("csv", "parquet", "csv"):
        scans[0].save(tmp_path, format=table_format)
        assert suffixes(tmp_path) == [f".{table_format}"] * 5
    for table_format in ("parquet", "csv"):
        written(tmp_path, scans, table_format=table_format)
        assert suffixes(tmp_path) == [f".{table_format}"] * 5
    scans[0].buses.to_parquet(tmp_path / "buses.parquet")
    scans[0].save(tmp_path)
    with pytest.raises(dse.InputError, match="not an earlier result"):
        scans[0].save(tmp_path, format="parquet")


def test_an_abandoned_series_of_the_other_format_leaves_nothing(tmp_path, scans):
    written(tmp_path, scans[:1], finish=False, table_format="csv")
    written(tmp_path, scans[:1], finish=False, table_format="csv")
    assert (tmp_path / IN_PROGRESS / "buses.csv").exists()
    written(tmp_path, scans)
    assert [path.suffix for path in tmp_path.rglob("buses.*")] == [".parquet"]


def test_a_series_resumes_after_a_torn_write(tmp_path, scans):
    written(tmp_path / "csv", scans, table_format="csv")
    written(tmp_path / "out", scans[:2], finish=False)
    with next((tmp_path / "out").rglob("buses*.spool")).open("ab") as spool:
        spool.write(b"half a scan")
    written(tmp_path / "out", scans[1:], resume=1)
    assert_as_csv(tmp_path / "out", tmp_path / "csv")


def test_an_unsorted_input_keeps_its_order_and_a_column_may_change_type(
    tmp_path, tables, monkeypatch
):
    monkeypatch.setattr(parquet_writer, "GROUP_ROWS", 50)
    table = pd.concat(tables).sample(frac=1, random_state=0)
    parts = [scan.assign(level={1: 7, 2: 7.5, 3: "high"}[k]) for k, scan in table.groupby("time")]
    writer = written(tmp_path, [solve("case14", part) for part in parts], finish=False)
    writer.finish(dse.read_measurements(table, load("case14")).scan)
    rows = pd.read_parquet(tmp_path / "measurements.parquet").astype({"time": int})
    np.testing.assert_array_equal(rows[["time", "id"]], table[["time", "id"]])
    assert rows.level.tolist() == [{1: "7", 2: "7.5", 3: "high"}[k] for k in rows.time]


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["run", "case14.yaml"]) == 0
    shutil.copytree("out", "csv")
    assert main(["run", "case14.yaml", "--format", "parquet"]) == 0
    assert suffixes(tmp_path / "out") == [".parquet"] * 6
    assert_as_csv(tmp_path / "out", tmp_path / "csv", TABLES[:3])

    assert main(["run", "case14.yaml", "--resume"]) == 2
    assert "differs in --format" in capsys.readouterr().err
    scenario = {"network": "case14", "measurements": "out/measurements.parquet"}
    (tmp_path / "again.yaml").write_text(json.dumps(scenario))
    assert main(["run", "again.yaml"]) == 2
    assert "is an input of this run" in capsys.readouterr().err
