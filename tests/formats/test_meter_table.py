import io
import tracemalloc
import zipfile
from dataclasses import replace
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from dse import InputError, load_network, read_measurements
from dse.formats import limits
from dse.formats.area_map import read_area_map
from dse.formats.csv_writer import csv_chunks
from dse.formats.meters import table as meter_table
from dse.formats.meters.table import ScanReader, measurements_from_readings
from dse.formats.tables import blocks, delimited
from dse.grid.readings import Kind

NETWORK = load_network("case118")  # branches 66 and 67 both run from bus 42 to bus 49
HEADER = "type,bus,branch,value,sigma\n"
CLEAN = HEADER + (
    "vm,1,,1.006,0.004\n"
    "va,2,,-12.5,0.1\n"
    "p_inj,12,,-1250.5,1\n"
    "q_to,,66,88.8,0.8\n"
    "im_from,,8,0.5,0.01\n"
)


@pytest.fixture
def write(tmp_path):
    def write(content, name="scan.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.fixture
def read(write):
    return lambda content, network=NETWORK, **more: read_measurements(
        write(content), network, **more
    )


def workbook(*sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def assert_same(table, other):
    for name in ("kind", "element", "value", "sigma"):
        assert np.array_equal(getattr(table.readings, name), getattr(other.readings, name))
    for name, column in other.columns.items():
        assert table.columns[name].tolist() == column.tolist()


def test_engineering_units_become_per_unit_and_radians(read):
    readings = read(CLEAN).readings
    base_ka = 100 / (np.sqrt(3) * 345)  # branch 8 runs from 345 kV to 138 kV
    assert readings.kind.tolist() == [Kind.VM, Kind.VA, Kind.P_INJ, Kind.Q_TO, Kind.IM_FROM]
    assert readings.element.tolist() == [0, 1, 11, 65, 7]
    assert readings.value == pytest.approx(
        [1.006, np.radians(-12.5), -12.505, 0.888, 0.5 / base_ka]
    )
    assert readings.sigma == pytest.approx([0.004, np.radians(0.1), 0.01, 0.008, 0.01 / base_ka])
    assert read(CLEAN.replace("im_from", "im_to")).unit[-1] == pytest.approx(base_ka * 345 / 138)


def test_per_unit_tables_keep_angles_in_degrees(read):
    value = read(CLEAN, units="pu").readings.value
    assert value == pytest.approx([1.006, np.radians(-12.5), -1250.5, 88.8, 0.5])


SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
ROWS = [line.split(",") for line in CLEAN.splitlines()]
SAVED_AS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "code page": ("Messwerte Zürich\n" + SEMICOLONS).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": SEMICOLONS,
    "semicolons and points": CLEAN.replace(",", ";"),
    "grouped thousands": SEMICOLONS.replace("1250", "1.250"),
    "spaced thousands": SEMICOLONS.replace("-1250", "−1\xa0250"),
    "quoted": "\n".join(",".join(f'"{x.replace(".", ",")}"' for x in row) for row in ROWS),
    "case and spaces": CLEAN.upper().replace(",", " ,  "),
    "column order": "\n".join(",".join(row[::-1]) for row in ROWS),
    "extra columns": "\n".join(f",{','.join(row)},note,," for row in ROWS),
    "ids with decimals": CLEAN.replace(",12,", ",12.0,").replace(",66,", ",66.0,"),
    "title and gaps": "sep=,\nScan, 1 March\n\n" + CLEAN.replace("\n", "\n,,,,\n\n") + "# end\n",
    "joined files": CLEAN.replace("q_to", "\ufeff" + HEADER + "q_to"),
    "workbook of text": workbook([["Notes"]], [["A title"], [], *ROWS]),
    "workbook of numbers": workbook(
        [ROWS[0], *([row[0], *(float(x) if x else None for x in row[1:])] for row in ROWS[1:])]
    ),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_files_as_people_save_them_read_as_the_clean_one(read, form):
    assert_same(read(SAVED_AS[form]), read(CLEAN))


@pytest.mark.parametrize(
    "convert", [lambda f: f, pd.DataFrame.convert_dtypes, lambda f: f.map(str)]
)
def test_a_dataframe_reads_as_its_file(read, convert):
    frame = convert(pd.read_csv(io.StringIO(CLEAN), float_precision="round_trip"))
    assert_same(read_measurements(frame, NETWORK), read(CLEAN))


def test_ids_and_extra_columns_are_echoed(read, caplog):
    table = read("ID,type,bus,value,sigma,Site\n007,vm,1,1,1,Zürich\n".encode("cp1252"))
    assert (table.columns["id"][0], table.columns["Site"][0]) == ("007", "Zürich")
    assert "Windows-1252" in caplog.text


def test_unusable_rows_are_kept_with_their_reasons(read):
    network = replace(NETWORK, in_service=np.arange(NETWORK.n_branches) != 8)  # cuts off bus 10
    rows = (
        "vm,1,,,1\nvm,1,,NaN,\nvm,1,,#N/A,1\nvm,1,,-inf,1\nvm,1,,1,Inf\np_to,,9,1,1\nvm,10,,1,1\n"
    )
    table = read(HEADER + rows + "vm,1,,1,1e-10\n" * 2, network)
    words = ["empty", "NaN", "empty", "value is infinite", "sigma is infinite", "open", "isolated"]
    assert all(word in reason for word, reason in zip(words, table.unused, strict=False))
    assert table.usable.tolist() == [7, 8]


def test_a_branch_by_its_buses_in_either_direction(read):
    rows = "p_from,42,49,2,1,1\np_from,49,42,1,1,1\nia_to,2,1,,1,1\n"
    table = read("type,From Bus,to_bus,circuit,value,sigma\n" + rows)
    assert table.readings.element.tolist() == [66, 65, 0]
    assert table.readings.kind.tolist() == [Kind.P_FROM, Kind.P_TO, Kind.IA_FROM]
    assert table.columns["type"].tolist() == ["p_from", "p_from", "ia_to"]


def test_exact_rows_and_bounds_survive_writing(read):
    table = read("type,bus,value,sigma,exact,min,max\np_inj,5,0,,TRUE,,\nq_inj,1,5,1,,-10,\n")
    again = read(
        b"".join(
            csv_chunks(measurements_from_readings(NETWORK, table.readings, "engineering").columns)
        )
    )
    for readings in (table.readings, again.readings):
        assert readings.sigma.tolist() == [0, 0.01]
        assert np.array_equal(readings.bounds(), [[-np.inf, -0.1], [np.inf, np.inf]])
    assert not read(CLEAN).readings.bounded


def test_earlier_results_read_as_input(read):
    lines = CLEAN.splitlines()
    results = [lines[0] + ",estimate,residual,status,reason", *(f"{x},1,0,ok," for x in lines[1:])]
    assert list(read("\n".join(results)).columns) == ROWS[0]


ENDS = "type,branch,from_bus,to_bus,circuit,value,sigma\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "vm,1,,1,0", "line 7: sigma is 0, but must be positive"),
        (CLEAN + "vm,1,,1,-1", "line 7: sigma is -1"),
        (CLEAN + "vm,1,,1", "line 7: sigma is missing"),
        (CLEAN + "vm,999,,1,1", "line 7: bus 999 is unknown"),
        (CLEAN + "vm,1.5,,1,1", "line 7: bus `1.5` is not a plain whole number"),
        (CLEAN + "vm,,,1,1", "line 7: this vm meter has no bus"),
        (CLEAN + "vm,1,3,1,1", "names branch 3"),
        (CLEAN + "p_to,,0,1,1", "has branches 1 to 186"),
        (CLEAN + "p_to,1,,1,1", "has no branch"),
        (CLEAN + "p_to,1,1,1,1", "bus 1 is not at the end"),
        (CLEAN + "p_form,,1,1,1", "Did you mean `p_from`"),
        (CLEAN + "vm,1,,1 pu,1", "line 7: value `1 pu` is not a number"),
        (CLEAN + "vm,1,,1,006,0,004", "line 7: more cells .* decimal commas"),
        (CLEAN + 'p_inj,1,,"1,250",1', "line 7: `1,250` is ambiguous"),
        (SEMICOLONS + "p_inj;1;;1.250;1", "`1.250` is ambiguous|`1,006` is ambiguous"),
        ('type,bus,value,sigma,id\nvm,1,1,1,"a\nvm,2,1,1,b\n', "line 2: a quote is not closed"),
        (CLEAN.replace("sigma", "sigam"), "line 1: no column `sigma`.* Is `sigam` meant"),
        (CLEAN.replace("branch", "Value"), "two columns are named `value`"),
        (ENDS + "p_to,,42,49,,1,1", "several branches join bus 42 and bus 49"),
        (ENDS + "p_to,,42,49,3,1,1", "no circuit 3"),
        (ENDS + "p_to,,1,49,,1,1", "no branch joins"),
        (ENDS + "p_to,1,2,1,,1,1", "does not run from bus 2 to bus 1"),
        ("type,bus,value,sigma,min,max\nvm,1,1,1,2,1", "no value lies between"),
        ("type,bus,value,sigma,exact\nvm,1,1,1,maybe", "true, false or empty"),
        (HEADER, "no measurements"),
        ("", "the file is empty"),
        (workbook(ROWS, ROWS), "both hold such a table"),
        (workbook(ROWS)[:500], "not a readable .xlsx"),
        (b"\xd0\xcf\x11\xe0", "Save it as .xlsx"),
        ("x" * 2**21, "a line is over the limit"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "bytes",
)
def test_a_faulty_table_is_refused_with_its_place(read, text, message):
    with pytest.raises(InputError, match=rf"scan\.csv.*({message})"):
        read(text)


def test_kiloamperes_need_a_base_voltage(read):
    with pytest.raises(InputError, match="no base kV"):
        read(HEADER + "im_to,,1,1,1", load_network("case14"))


def test_size_limits(read, monkeypatch):
    file = io.BytesIO(workbook(ROWS))
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding.xml", b" " * 2**25)
    with pytest.raises(InputError, match=r"expanded: .* over the limit"):
        read(file.getvalue())
    monkeypatch.setattr(limits, "TABLE_BYTES", 10)
    with pytest.raises(InputError, match="over the limit of 10"):
        read(CLEAN)


def timed(*labels):
    return "time;type;bus;value;sigma\n" + "".join(f"{x};vm;1;1;1\n" for x in labels)


@pytest.mark.parametrize(
    "labels",
    [
        ("-1", "9", "10", "1e2"),
        ("0,5", "1,25"),
        ("1700000000000000001", "1700000000000000002"),
        ("2025-03-01", "2025-03-01T09:00:00", "2025/3/1 10:00", "20250301T110000"),
        ("2025-10-26 02:30:00+02:00", "2025-10-26 02:00:00+01:00", "2025-10-26 01:30:00 UTC"),
        ("2/1/2025", "13/1/2025", "1/2/2025"),
        ("1/2/25 12:30 AM", "1/2/25 11:00:00 AM", "1/2/25 12:00 PM", "1/13/25 1:00 PM"),
        ("02.01.2025 10:00:00,25", "02.01.2025 10:00:00,5", "01.02.2025"),
        ("5-Jan-25", "Feb 1, 2025", "Saturday, 1 March 2025 08:00"),
        ("9:00", "10:00:00"),
        ("3/3/2025 9:00", "3/3/2025 10:00"),
    ],
)
def test_times_are_put_in_order(read, labels):
    table = read(timed(*labels[::-1]))
    assert table.times == labels
    assert table.scan.tolist() == list(range(len(labels)))[::-1]


def test_two_spellings_of_a_moment_are_one_scan(read):
    assert read(timed("1", "1.0", "2")).columns["time"].tolist() == ["1", "1", "2"]
    rows = [[datetime(2025, 2, 1, 9), "vm", 1, 1, 1], ["2025-02-01T09:00", "vm", 2, 1, 1]]
    assert len(read(workbook([["time", "type", "bus", "value", "sigma"], *rows])).times) == 1


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (("01/02/2025", "03/02/2025"), "line 2: time `01/02/2025` is ambiguous"),
        (("13/01/2025", "01/13/2025"), "has the month first"),
        (("1", "2025-01-01"), "no order"),
        (("2025-01-01 10:00Z", "2025-01-01 11:00"), "no order"),
        (("2025-02-30",), "no number or date"),
        (("1", ""), "line 3: the time is empty"),
    ],
)
def test_unclear_times_are_refused(read, labels, message):
    with pytest.raises(InputError, match=message):
        read(timed(*labels))


def series(scans, order=list, meters=20):
    rows = [
        f"{k},vm,{bus},{k + bus / 64},1\n" for k in range(scans) for bus in range(1, meters + 1)
    ]
    return "time,type,bus,value,sigma\n" + "".join(order(rows))


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_ROWS", 70)
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 1000)
    monkeypatch.setattr(meter_table, "WINDOW_ROWS", 150)


@pytest.mark.parametrize("order", [list, reversed, np.random.default_rng(0).permutation])
def test_scan_by_scan_equals_the_whole_table(write, small_blocks, order):
    path = write(series(30, order))
    whole, reader = read_measurements(path, NETWORK), ScanReader(path, NETWORK)
    assert reader.times == whole.times == tuple(map(str, range(30)))
    for k, scan in zip(range(3, 30), reader.scans(3), strict=True):
        assert_same(scan, whole.take(np.flatnonzero(whole.scan == k)))


def test_a_table_without_times_is_one_scan(write, read, small_blocks):
    text = CLEAN + CLEAN * 30
    (scan,) = ScanReader(write(text), NETWORK)
    assert_same(scan, read(text))


@pytest.mark.parametrize("oddity", ["", "\n", '"vm",1,,1,1\n'])
def test_lines_are_counted_across_blocks(read, small_blocks, oddity):
    text = "A title\n" + HEADER + "vm,1,,1,1\n" * 150 + oddity + "vm,1,,1,1\n" * 150 + "vm,0,,1,1\n"
    with pytest.raises(InputError, match=f"line {len(text.splitlines())}: bus 0"):
        read(text)


def test_memory_does_not_grow_with_the_rows_of_a_series(write, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 30_000)
    peaks = []
    for scans in (150, 450):
        path = write(series(scans, meters=100))
        tracemalloc.start()
        assert sum(len(scan) for scan in ScanReader(path, NETWORK)) == 100 * scans
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # Only the time labels stay. Holding the rows would take 25 bytes each for the readings alone.
    assert (peaks[1] - peaks[0]) / 30_000 < 25


def test_a_series_that_changes_while_it_is_read_is_refused(write, small_blocks):
    reader = ScanReader(write(series(30)), NETWORK)
    write(series(20))
    with pytest.raises(InputError, match="changed while"):
        list(reader)


def test_an_area_map(write):
    network = load_network("case5")
    text = "Area;Bus\nSüd;5\nSu\u0308d;4.0\n2,0;3\n2;2\n Nord ;1\nNord;1\n"
    assert read_area_map(write(text), network).tolist() == ["Nord", "2", "2", "Süd", "Süd"]
    for faulty, message in (
        (text + "Ost;1", "line 8: bus 1 already has another area"),
        (text + "Ost;9", "line 8: bus `9` is unknown"),
        (text.replace("2;2\n", ""), "no area for bus 2"),
    ):
        with pytest.raises(InputError, match=message):
            read_area_map(write(faulty), network)


def test_spaces_between_cells_are_named_as_the_cause(read):
    with pytest.raises(InputError, match="not by spaces"):
        read("type bus value sigma\nvm 1 1.0 0.01\n")
