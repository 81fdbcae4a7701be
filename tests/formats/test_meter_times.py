"""Which rows make a scan."""

from datetime import datetime, time, timedelta

import numpy as np
import pandas as pd
import pytest

from dse import InputError, load_network, read_measurements
from dse.formats.meters import table as meter_table
from dse.formats.meters.keys import TimeKeys
from dse.formats.meters.table import ScanReader
from dse.formats.tables import delimited
from tests.federation.runs import UTILITIES, dse, example_in, joined, summary

NETWORK = load_network("case14")
NOON = datetime(2025, 3, 1, 12)


def rounds(count, ids=True, **by_round):
    """Three meters, read `count` times. A reading's value is the number of its round."""
    rows = pd.DataFrame({"type": "p_inj", "bus": [1, 2, 3] * count, "sigma": 1})
    rows["value"] = np.repeat(range(count), 3)
    rows = rows.assign(id="P" + rows.bus.astype(str)) if ids else rows
    return rows.assign(**{name: np.repeat(cells, 3) for name, cells in by_round.items()})


def read(rows, **keys):
    return read_measurements(rows, NETWORK, **keys)


def values(table):
    return [scan.columns["value"][scan.usable].tolist() for scan in table.scans()]


def whole(count):
    return [[k] * 3 for k in range(count)]


def stamped(*seconds):
    return rounds(len(seconds) // 3).assign(time=[NOON + timedelta(seconds=s) for s in seconds])


@pytest.mark.parametrize("ids", [True, False])
@pytest.mark.parametrize(
    "columns",
    [
        {"Timestamp": ["2025-03-01 23:55", "2025-03-02 00:00"]},
        {"Erfasst": ["01.03.2025 23:55", "01.03.2025 24:00"]},
        {"Date/Time": ["2025-10-26 02:30 CEST", "2025-10-26 02:00 CET"]},
        {"scan_no": [9, 10], "Date": ["2025-03-01"] * 2},
        {"Date": ["2025-03-01", "2025-03-02"], "Time": ["23:55", "00:00"]},
        {"Date": [datetime(2025, 3, 1), datetime(2025, 3, 2)], "Time": [time(9), time(9)]},
        {"Datum": ["20250301", "20250301"], "Uhrzeit": ["23:45", "24:00"]},
        {"Date": ["2025-03-01", "2025-03-02"], "Time": [2355, 0]},
        {"unix": [1740830400, 1740830700]},
        {"Date": ["2025-03-01", "2025-03-02"], "Hour": [24, 1]},
        {"Local time": ["2025-10-26 02:30"] * 2, "UTC": ["2025-10-26 00:30", "2025-10-26 01:30"]},
    ],
)
def test_times_are_found_under_other_headings(columns, ids):
    table = read(rounds(2, ids, **columns).iloc[::-1])
    assert values(table) == whole(2)
    assert not table.notices


def test_a_column_that_separates_no_scans_stays_a_remark():
    table = read(rounds(1).assign(Timestamp=["1/2/2025 10:00:00", "1/2/2025 10:00:01", ""]))
    assert (table.times, table.notices, "time" in table.columns) == ((), (), False)
    calibrated = ["2020-01-01", "2021-01-01", "2022-01-01"] * 2
    assert read(rounds(2, time=["9:00", "9:05"]).assign(Date=calibrated)).times == ("9:00", "9:05")
    hours = ["2025-03-01 10:00", "2025-03-01 11:00", "2025-03-01 12:00"]
    assert "taken as one scan" in read(rounds(1).assign(Timestamp=hours)).notices[0]


def test_scans_that_cannot_be_told_apart():
    with pytest.raises(InputError, match=r"`P1`, `P2`, `P3`.* cannot be told apart"):
        read(rounds(2, k=[1, 2]))
    with pytest.raises(InputError, match="`ms` differs between them"):
        read(rounds(2, ids=False, time=["10:00:00"] * 2, ms=[0, 20]))
    assert "several scans" in read(rounds(2, ids=False)).notices[0]
    assert "id repeats within one scan: `P1`." in read(rounds(2).iloc[:4]).notices[0]
    assert not read(rounds(2).assign(id=list("abcdef"))).notices


AUTUMN = [f"2025-10-26 {clock}" for clock in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")]


@pytest.mark.parametrize("ids", [True, False])
def test_the_repeated_hour_is_refused_before_the_first_scan(ids):
    with pytest.raises(InputError, match=r"02:00.*Set `time_zone`"):
        ScanReader(rounds(6, ids, time=AUTUMN), NETWORK)


@pytest.mark.parametrize(
    "order",
    [
        lambda rows: rows,
        lambda rows: rows.iloc[::-1],
        lambda rows: rows.sort_values("bus", kind="stable"),
        lambda rows: rows.sort_values("bus", kind="stable").iloc[::-1],
        lambda rows: rows.sort_values("time", kind="stable"),
    ],
)
def test_a_time_zone_separates_the_repeated_hour(order):
    table = read(order(rounds(6, time=AUTUMN)), time_zone="Europe/Berlin")
    assert values(table) == whole(6)
    assert table.times[2:4] == ("2025-10-26 02:30:00+02:00", "2025-10-26 02:00:00+01:00")
    assert not table.notices


def test_an_interval_does_not_hide_the_repeated_hour():
    rows = rounds(6, time=[f"{minute}:0{k}" for k, minute in enumerate(AUTUMN)])
    with pytest.raises(InputError, match="Set `time_zone`"):
        ScanReader(rows, NETWORK, keys=TimeKeys(scan_interval=1800))
    assert values(read(rows, scan_interval=1800, time_zone="Europe/Berlin")) == whole(6)


def test_a_spreadsheet_s_day_numbers_are_not_seconds():
    table = read(rounds(2, time=["45701.9965277778", "45702"]), scan_interval=300)
    assert table.times == ("2025-02-13 23:55:00", "2025-02-14 00:00:00")
    assert "day numbers" in table.notices[0]


def test_a_meter_that_misses_the_first_pass():
    rows = rounds(6, time=AUTUMN).drop([3, 6])
    assert values(read(rows, time_zone="Europe/Berlin"))[1:4] == [[1, 1], [2, 2], [3, 3, 3]]
    by_meter = read(rows.sort_values("bus", kind="stable"), time_zone="Europe/Berlin")
    assert "only once for 1 of the meters" in by_meter.notices[-1]


@pytest.mark.parametrize(
    ("times", "keys", "message"),
    [
        (["2025-03-30 02:30"], {"time_zone": "Europe/Berlin"}, "clocks skip that time"),
        (AUTUMN[1:5] + AUTUMN[1:2], {"time_zone": "Europe/Berlin"}, "order of the rows"),
        (["1"], {"time_zone": "Europe/Berln"}, "Did you mean `Europe/Berlin`"),
        (["1"], {"time_zone": "../zone"}, "is unknown"),
        (["1"], {"scan_interval": 0}, "must be positive"),
        (["1"], {"date_order": "ymd"}, "must be `dmy`, `mdy`"),
        (["1/2/2025"], {}, "Set `date_order`"),
        (["13/2/2025"], {"date_order": "mdy"}, "no date with `date_order: mdy`"),
        (["2025-03-01 24:01"], {}, "no number or date"),
    ],
)
def test_unclear_times_and_keys_are_refused(times, keys, message):
    with pytest.raises(InputError, match=message):
        read(rounds(len(times), time=times), **keys)


def test_a_zone_s_name_is_read_as_the_stated_zone_uses_it():
    rows = rounds(1, time=["2025-03-01 10:00 CST"])
    assert read(rows, time_zone="Asia/Shanghai").times == ("2025-03-01 10:00:00+08:00",)
    assert read(rows, time_zone="UTC").times == ("2025-03-01 16:00:00+00:00",)


def test_a_stated_date_order():
    rows = rounds(1, time=["01/02/2025 24:00"])
    assert read(rows, date_order="dmy").times == ("2025-02-02 00:00:00",)
    assert read(rows, date_order="mdy").times == ("2025-01-03 00:00:00",)


@pytest.mark.parametrize(
    "seconds",
    [
        (0, 1, 2, 10, 11, 12, 20, 21, 22),
        (0, 4, 9, 10, 14, 19, 20, 24, 29),
        (-1, 0, 1, 9, 10, 11, 19, 20, 21),
        (0, 1, 2, 9, 10, 11, 20, 21, 22),
        (0.1, 0.1, 0.1, 9.9, 9.9, 9.9, 20, 20, 20),
        (-3, 0, 3, 7, 10, 13, 17, 20, 23),
    ],
)
def test_scan_interval_keeps_each_round_whole(seconds):
    table = read(stamped(*seconds), scan_interval=10)
    assert values(table) == whole(3)
    assert table.times == tuple(f"2025-03-01 12:00:{s}0" for s in "012")
    assert not table.notices


def test_rounds_that_drift_against_the_clock():
    table = read(stamped(*(10.7 * k + j for k in range(40) for j in range(3))), scan_interval=10)
    assert values(table) == whole(40)


@pytest.mark.parametrize("unit", [1, 1000])
def test_numbers_count_seconds_or_milliseconds_since_1970(unit):
    rows = rounds(2).assign(time=unit * (1740830400 + np.array([0, 1, 2, 10, 11, 12])))
    assert read(rows, scan_interval=10).times == (str(1740830400 * unit), str(1740830410 * unit))


def test_the_last_usable_reading_of_an_interval_counts():
    rows = stamped(*np.repeat([0, 5.2, 5.7, 10], 3).tolist()).assign(quality="good")
    rows.loc[8, "quality"] = "bad"
    table = read(rows, scan_interval=10)
    assert values(table) == [[1, 2, 2], [3, 3, 3]]
    assert "later reading" in table.unused[0]


def test_skewed_stamps_name_the_key():
    assert "`scan_interval`" in read(stamped(0, 0, 1, 10, 10, 11)).notices[0]
    assert not read(stamped(0, 0, 0, 1, 1, 1, 2, 2, 2).drop([4, 5])).notices


@pytest.mark.parametrize("by", ["value", "bus"])
def test_grouped_local_times_read_scan_by_scan(tmp_path, monkeypatch, by):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 300)
    monkeypatch.setattr(meter_table, "WINDOW_ROWS", 12)
    start = pd.Timestamp("2025-11-02 00:30", tz="America/New_York")
    seconds = [600 * k + j for k in range(20) for j in (-1, 0, 1)]
    local = [f"{start + pd.Timedelta(seconds=s):%m/%d/%Y %H:%M:%S}" for s in seconds]
    rows = rounds(20).assign(time=local).sort_values(by, kind="stable")
    rows.to_csv(tmp_path / "a.csv", index=False)
    keys = TimeKeys(scan_interval=600, time_zone="America/New_York", date_order="mdy")
    reader = ScanReader(tmp_path / "a.csv", NETWORK, keys=keys)
    assert [scan.columns["value"].tolist() for scan in reader] == whole(20)
    assert (reader.scan_of_row() is None) == (by == "value")


def skew(path, first):
    rows = pd.read_csv(path, dtype=str, comment="#")
    scans = [
        rows.assign(Timestamp=[NOON + timedelta(seconds=t + k % 3) for k in range(len(rows))])
        for t in (first, first + 10)
    ]
    pd.concat(scans).to_csv(path, index=False)


def test_utilities_whose_clocks_differ_meet_in_the_same_scans(tmp_path):
    folder = example_in(tmp_path)
    for name, first in zip(UTILITIES, (-1, 0, 3), strict=True):
        skew(folder / name / "measurements.csv", first)
        with (folder / name / "utility.yaml").open("a") as file:
            file.write("scan_interval: 10\n")
    assert dse("run", folder / "federation.yaml", "--out", tmp_path / "out") == 0
    times = ["2025-03-01 12:00:00", "2025-03-01 12:00:10"]
    assert joined(tmp_path / "out", "buses").time.unique().tolist() == times


def test_scan_interval_in_a_scenario_and_its_checkpoint(tmp_path, capsys):
    folder = example_in(tmp_path) / "north"
    skew(folder / "measurements.csv", 0)
    (folder / "s.yaml").write_text("network: network.m\nmeasurements: measurements.csv\n")
    words = ["run", folder / "s.yaml", "--out", tmp_path / "out"]
    assert dse(*words) == 3
    assert sum("scan_interval" in x for x in summary(tmp_path / "out")["notices"]) == 1
    assert dse(*words, "--set", "scan_interval=10", "--resume") == 2
    assert "scan_interval" in capsys.readouterr().err
    assert dse(*words, "--set", "scan_interval=10") == 0
    assert summary(tmp_path / "out")["scan_counts"]["total"] == 2
