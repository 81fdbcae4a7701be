"""Long and wide exports with a tag list."""

import io
import re
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dse import InputError, estimate, load_network, read_measurements
from dse.formats.meters.keys import TimeKeys
from dse.formats.meters.table import ScanReader
from dse.formats.tables import blocks, delimited
from tests.federation.runs import assert_same_buses, dse, example_in, joined, summary

ROOT = Path(__file__).parents[2]
NETWORK = load_network(ROOT / "cases/tutorial/grid.m")  # at 110 kV
TAGS = "tag,type,bus,unit,sigma,scale\nU1,vm,101,kV,0.44,\nP2,p_inj,102,kW,1%,-1\n"
T0, T1 = "2025-03-01 10:00", "2025-03-01 10:05"
WIDE = f"time,U1,P2\n{T0},112.2,30000\n{T1},111.1,33000\n"
LONG = f"tag,time,value\nU1,{T0},112.2\nP2,{T0},30000\nU1,{T1},111.1\nP2,{T1},33000\n"


@pytest.fixture
def read(tmp_path):
    def read(export, tags=TAGS, **keys):
        (tmp_path / "tags.csv").write_text(tags)
        if isinstance(export, str):
            (tmp_path / "export.csv").write_text(export)
            export = tmp_path / "export.csv"
        return read_measurements(export, NETWORK, tags=tmp_path / "tags.csv", **keys)

    return read


def assert_as_clean(table):
    scans = list(table.scans())
    assert [scan.columns["tag"].tolist() for scan in scans] == [["U1", "P2"]] * 2
    found = [(scan.readings.value, scan.readings.sigma) for scan in scans]
    expected = [[(1.02, -0.3), (0.004, 0.003)], [(1.01, -0.33), (0.004, 0.0033)]]
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    "export",
    [
        WIDE,
        LONG,
        LONG.replace("tag,time,value", "Tag Name,Zeitstempel,Wert").replace("U1", "u1"),
        WIDE.replace("time", ""),
        WIDE.replace("U1,P2", "U1 [kV],P2 (kW)"),
        WIDE.replace("time", "Date,Time").replace(" ", ","),
        WIDE.replace(T0, "0").replace(T1, "300").replace("time", "t"),
        WIDE.replace(",", ";").replace(".", ","),
        "Report for U1\nTags:,U1,P2\n" + WIDE.replace("P2\n", "P2\n,kV,kW\n,Ash,Beech\n"),
        f"tag,time,value\nU1,{T1},111.1\nU1,{T0},112.2\nP2,{T1},33000\nP2,{T0},30000\n",
        f"U1,P2,Stamp\n112.2,30000,{T0}\n111.1,33000,{T1}\n",
    ],
)
def test_exports_as_historians_write_them(read, export):
    table = read(export)
    assert_as_clean(table)
    assert not table.notices


@pytest.mark.parametrize("export", [WIDE, LONG])
@pytest.mark.parametrize("form", ["frame", "index", "unnamed index", "xlsx", "parquet"])
def test_other_formats(read, tmp_path, export, form, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_ROWS", 1)
    frame = pd.read_csv(io.StringIO(export), parse_dates=["time"])
    if form == "xlsx":
        frame.to_excel(source := tmp_path / "a.xlsx", index=False)
    elif form == "parquet":
        frame.set_index("time").rename_axis(None).to_parquet(source := tmp_path / "a.parquet")
    else:
        source = frame if form == "frame" else frame.set_index("time")
        source = source.rename_axis(None) if form == "unnamed index" else source
    assert_as_clean(read(source))


def test_parquet_that_cannot_be_read(read, tmp_path):
    (tmp_path / "a.parquet").write_bytes(b"PAR1 and no more")
    with pytest.raises(InputError, match="not a readable Parquet file"):
        read(tmp_path / "a.parquet")


@pytest.mark.parametrize(
    "export",
    [
        LONG + f"F,{T0},50.01\nRuntime,{T1},12 h\nF,{T1},49.99\n",
        f",Runtime,U1,P2,F\n{T0},8,112.2,30000,50.01\n{T1},7,111.1,33000,x1\n",
    ],
)
def test_tags_on_one_side_only_are_counted(read, export):
    table = read(export, TAGS + "Q2,q_inj,102,,1,\n")
    assert_as_clean(table)
    unknown, absent = table.notices
    assert re.match("2 tags are in the export but not in the tag list.*`F`", unknown)
    assert absent == "1 tag is in the tag list but not in the export: `Q2`."


@pytest.mark.parametrize(
    "export",
    [
        f"tag,time,value,Status\nU1,{T0},112.2,192\nP2,{T0},0,24\n",
        f"time,U1,P2,P2.Quality\n{T0},112.2,0,Bad\n",
        f"time,U1,Quality,P2,Quality\n{T0},112.2,192,0,0\n",
        f"time,U1,P2\n{T0},112.2,I/O Timeout\n",
    ],
)
def test_flags_reach_their_own_tag(read, export):
    table = read(export)
    assert (table.usable.tolist(), table.notices) == ([0], ())


def test_a_wide_export_with_a_row_for_each_change(read):
    rows = f"time,U1,P2\n{T0}:00,112.2,\n{T0}:01,,30000\n{T1}:00,111.1,\n{T1}:02,,33000\n"
    assert_as_clean(read(rows, scan_interval=300))
    assert "`scan_interval`" in read(rows).notices[0]


def test_thousands_of_tags_in_autumn(read):
    tags = "tag,type,bus,sigma\n" + "".join(f"T{k},vm,101,0.01\n" for k in range(3000))
    rows = "".join(f"26.10.2025 02:30{f',{v}' * 3000}\n" for v in (1, 2))
    export = ",".join(["time", *(f"T{k}" for k in range(3000))]) + "\n" + rows
    table = read(export, tags, time_zone="Europe/Berlin")
    assert [set(scan.readings.value) for scan in table.scans()] == [{1}, {2}]
    with pytest.raises(InputError, match="Set `time_zone`"):
        read(export, tags)


@pytest.mark.parametrize(
    ("export", "tags", "message"),
    [
        (WIDE, TAGS + "U1,vm,102,kV,1,\n", "tags.csv, line 4: tag `U1` is listed twice"),
        (WIDE, TAGS.replace("kW", "kV"), "tags.csv, line 3: `kV` is no unit of p_inj"),
        (WIDE, TAGS.replace("-1", "0"), "line 3: scale is 0"),
        (WIDE, TAGS.replace("1%", ""), "line 3: sigma is missing"),
        (WIDE, TAGS.replace("102", "999"), "line 3: bus 999 is unknown"),
        (WIDE, TAGS.replace("scale", "value"), "a tag list has no `value`"),
        (WIDE.replace("30000", "3O000"), TAGS, "line 2: value `3O000` of tag `P2` is not a"),
        (WIDE.replace("P2", "P2 [MW]"), TAGS, "tag `P2` is in MW here"),
        (WIDE.replace("P2", "u1"), TAGS, "two columns are tag `u1`"),
        (WIDE.replace("P2\n", "P2\n,kV,MW\n"), TAGS, "line 2: tag `P2` is in MW here"),
        (f"tag,time,value,unit\nP2,{T0},30,MW\n", TAGS, "tag `P2` is in MW here"),
        (f"time,U1,time,P2\n{T0},112,{T1},30\n", TAGS, "several time columns"),
        (LONG.replace("tag,time,value", "a,b,c"), TAGS, "no header of an export"),
        (LONG.replace("U1", "A").replace("P2", "B"), TAGS, "none of its tags"),
        (LONG.replace("P2", ""), TAGS, "line 3: this value has no tag"),
        ("U1,P2\n112,30\n111,33\n", TAGS, "cannot be told apart"),
        ("time,U1,P2\n", TAGS, "no measurements"),
    ],
)
def test_faults_are_refused_with_their_place(read, export, tags, message):
    with pytest.raises(InputError, match=message):
        read(export, tags)


def test_an_export_without_its_tag_list_names_the_key():
    with pytest.raises(InputError, match="tag list in `tags`"):
        read_measurements(ROOT / "cases/tutorial/export.csv", NETWORK)


def as_export(clean, network):
    """A table in p.u. and MW as a tag list and one row of values: kV, kW and loads positive."""
    is_vm, is_load = clean.type == "vm", clean.type.str.endswith("inj")
    kv = clean.bus.map(dict(zip(network.bus_ids, network.base_kv, strict=True)))
    factor, scale = np.where(is_vm, kv, 1000), np.where(is_load, -1, 1)
    tags = clean.drop(columns="value").assign(
        tag=[f"T{k}" for k in range(len(clean))],
        unit=np.where(is_vm, "kV", np.where(clean.type.str[0] == "p", "kW", "kvar")),
        sigma=clean.sigma * factor,
        scale=scale,
    )
    return tags, pd.DataFrame([(clean.value * factor * scale).tolist()], [T0], tags.tag.tolist())


def test_a_wide_export_in_kilovolts_and_kilowatts_gives_the_clean_table_s_estimate(tmp_path):
    assert dse("simulate", "case118.yaml", "--out", tmp_path) == 0
    network, clean = load_network("case118"), pd.read_csv(tmp_path / "measurements.csv")
    tags, wide = as_export(clean, network)
    wide.to_csv(tmp_path / "export.csv")
    expected = estimate(network, read_measurements(clean, network))
    found = estimate(network, read_measurements(tmp_path / "export.csv", network, tags=tags))
    pd.testing.assert_frame_equal(
        found.buses.drop(columns="time"), expected.buses, rtol=0, atol=1e-7
    )
    assert found.measurements.status.tolist() == expected.measurements.status.tolist()
    ratio = found.measurements.estimate / expected.measurements.estimate
    assert ratio[tags.unit == "kW"].tolist() == pytest.approx([1000] * sum(tags.unit == "kW"))


@pytest.mark.parametrize("form", ["long", "wide"])
def test_memory_does_not_grow_with_the_readings_or_their_stamps(tmp_path, monkeypatch, form):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 5_000)
    names = [f"T{k}" for k in range(100)]
    tags, peaks = pd.DataFrame({"tag": names, "type": "vm", "bus": 101, "sigma": 1}), []
    for scans in (30, 90):
        stamps = [f"2025-03-01 {k // 60:02}:{k % 60:02}:00" for k in range(scans)]
        rows = (f"{tag},{t}.{k:03},1.5\n" for t in stamps for k, tag in enumerate(names))
        text = "tag,time,value\n" + "".join(rows)
        if form == "wide":
            text = ",".join(["time", *names]) + "".join(f"\n{t}{',1.5' * 100}" for t in stamps)
        (tmp_path / "a.csv").write_text(text + "\n" * (form == "wide"))
        tracemalloc.start()
        reader = ScanReader(tmp_path / "a.csv", NETWORK, "pu", TimeKeys(scan_interval=60), tags)
        assert sum(len(scan.usable) for scan in reader) == 100 * scans
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert (peaks[1] - peaks[0]) / 6_000 < 25  # the bytes of a bare reading


@pytest.fixture
def example(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "cases/tutorial", tmp_path / "example"))


def test_the_manual_s_example(example, capsys):
    page = (ROOT / "docs/historians.md").read_text()
    assert Path("historian.yaml").read_text() in page
    assert dse("run", "historian.yaml", "--out", "day") == 0
    printed = capsys.readouterr().out + Path("day/measurements.csv").read_text()
    [shown] = re.findall(r"```console\n(.*?)```", page, re.S)
    for line in (line for line in shown.splitlines() if not line.startswith("$ ")):
        assert re.search(".*".join(map(re.escape, line.split("..."))), printed), line
    again = read_measurements("day/measurements.csv", NETWORK)
    first = read_measurements("export.csv", NETWORK, tags="tags.csv", date_order="dmy")
    np.testing.assert_allclose(again.readings.value, first.readings.value)
    np.testing.assert_allclose(again.readings.sigma, first.readings.sigma)


def test_the_tag_list_is_an_input_of_the_run(example, capsys):
    assert dse("run", "historian.yaml", "--out", "day") == 0
    Path("tags.csv").write_text(Path("tags.csv").read_text().replace("2%", "3%"))
    assert dse("run", "historian.yaml", "--out", "day", "--resume") == 2
    assert "input files" in capsys.readouterr().err
    shutil.copy("tags.csv", "buses.csv")
    assert dse("run", "historian.yaml", "--set", "tags=buses.csv", "--out", ".") == 2
    assert "is an input" in capsys.readouterr().err


def test_a_split_export_gives_the_pooled_estimate(example):
    assert dse("run", "historian.yaml", "--set", "areas=2", "--out", "pooled") == 0
    assert dse("split", "historian.yaml", "--set", "areas=2", "--out", "parts") == 0
    assert dse("run", "parts/federation.yaml", "--out", "joint") == 0
    assert_same_buses(Path("joint"), Path("pooled"))


def test_a_utility_s_own_export(tmp_path):
    north = example_in(tmp_path) / "north"
    assert dse("run", north.parent / "federation.yaml", "--out", tmp_path / "clean") == 0
    clean = pd.read_csv(north / "measurements.csv", comment="#")
    tags, wide = as_export(clean, load_network(north / "network.m"))
    tags.to_csv(north / "tags.csv", index=False)
    wide.assign(Hz=50).to_csv(north / "measurements.csv", index=False)
    with (north / "utility.yaml").open("a") as file:
        file.write("tags: tags.csv\n")
    assert dse("run", north.parent / "federation.yaml", "--out", tmp_path / "out") == 0
    found, expected = (joined(tmp_path / name, "buses") for name in ("out", "clean"))
    pd.testing.assert_frame_equal(found, expected, rtol=0, atol=1e-6)
    assert "`Hz`" in summary(tmp_path / "out/north")["notices"][0]
    assert "Hz" not in (tmp_path / "out/summary.json").read_text()
