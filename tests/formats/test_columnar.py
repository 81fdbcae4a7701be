"""Arrow's reading of a table is the careful reader's, down to the messages."""

import os
import subprocess
import sys
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dse import InputError, load_network, read_measurements
from dse.formats.meters.rows import LAYOUT
from dse.formats.tables import delimited
from dse.formats.tables.cells import Numbers, read_ids

NETWORK = load_network("case118")
many = settings(
    max_examples=int(os.environ.get("DSE_FUZZ_EXAMPLES", 100)),
    derandomize=True,
    deadline=None,
    database=None,
)

NUMBERS = st.one_of(
    st.floats(1e-3, 1e4).map(repr),
    st.from_regex(r"[-+]?[0-9]{1,4}\.[0-9]{2,4}", fullmatch=True),
    st.sampled_from(["1", "1.234", "-123.456", "1.2e3", "1.e-3", ".125", "1e999", "1e-999", ""]),
)
ODD = st.text("0123456789+-.,eE", max_size=8) | st.sampled_from(
    [
        *[
            "nan",
            "inf",
            "1_0",
            "0x10",
            "1%",
            "open",
            "Bad",
            "type",
            "é",
            "#",
            "\x00",
            "٣",
            "007",
            "12.0",
            "Olive",
        ],
        " 1",
        " ",
        '"1"',
    ]
)
PLACES = ["vm,1,", "va,2,", "p_inj,12,", "P From,,66", "q_to,49,66", "status,,3", "im_from,,8"]


@st.composite
def tables(draw):
    rows = [
        [*place.split(","), draw(NUMBERS), draw(st.sampled_from(["0.004", "1", "1.250"]))]
        for place in draw(st.lists(st.sampled_from(PLACES), min_size=1, max_size=12))
    ]
    header = ["type", "bus", "branch", "value", "sigma"]
    for name, cells in draw(st.lists(st.sampled_from(EXTRAS), max_size=2, unique_by=str)):
        header.append(name)
        for row in rows:
            row.append(draw(st.sampled_from(cells)))
    delimiter, mark = draw(st.sampled_from([",.", ";,", ";.", "\t."]))
    rows = [[cell.replace(".", mark) for cell in row] for row in rows]
    for _ in range(draw(st.integers(0, 2))):
        row, at = draw(st.sampled_from(rows)), draw(st.integers(0, len(header) - 1))
        row[at : at + draw(st.sampled_from([1, 1, 1, 0, 9]))] = [draw(ODD)]
    return "".join(delimiter.join(row) + "\n" for row in [header, *rows])


EXTRAS = [
    ("id", ["A", " b ", "ü", "", "007"]),
    ("time", ["1", "2", "2.5"]),
    ("quality", ["good", "bad", ""]),
    ("max", ["", "1e5", "9.999"]),
]


def both_ways(path, read, block=2**19):
    outcomes = []
    for least in (0, np.inf):
        with patch.multiple(delimited, COLUMNAR_BYTES=least, BLOCK_CHARACTERS=block):
            try:
                outcomes.append(repr(read(path)))
            except InputError as error:
                outcomes.append(str(error))
    return outcomes


def meters(path):
    table = read_measurements(path, NETWORK)
    arrays = {**vars(table.readings), **vars(table), "readings": None, "network": None}
    columns = [(name, cells.dtype, cells.tolist()) for name, cells in arrays.pop("columns").items()]
    return columns, [x.tolist() if isinstance(x, np.ndarray) else x for x in arrays.values()]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("columnar") / "scan.csv"


@many
@given(tables(), st.sampled_from([40, 2**19]))
def test_a_table_reads_the_same_either_way(path, text, block):
    path.write_text(text, encoding="utf-8")
    fast, careful = both_ways(path, meters, block)
    assert fast == careful


@many
@given(st.lists(NUMBERS | ODD, min_size=1, max_size=3))
def test_cells_give_the_same_numbers_and_the_same_evidence_of_the_mark(path, cells):
    def numbers(path):
        reader, found = Numbers(), []
        for block in delimited.delimited_blocks(path, LAYOUT, None):
            found.append(reader.read(block, "value").tolist())
        return found, sorted(reader._decimal), reader._doubtful

    def ids(path):
        blocks = delimited.delimited_blocks(path, LAYOUT, None)
        return [read_ids(block, "value").tolist() for block in blocks]

    path.write_text("type;value;sigma\n" + "".join(f"vm;{x};1\n" for x in cells), encoding="utf-8")
    for read in (numbers, ids):
        fast, careful = both_ways(path, read)
        assert fast == careful


def test_a_large_plain_table_is_read_by_arrow_and_without_pandas(path):
    path.write_text("type,bus,value,sigma\n" + "vm,1,1.0123456789012345,0.004\n" * 80_000)
    (block, *_) = delimited.delimited_blocks(path, LAYOUT, None)
    assert block.columnar["value"].numbers.values[0] == 1.0123456789012345
    program = (
        "import dse, sys; dse.read_measurements(sys.argv[1], dse.load_network('case5'));"
        "print([name in sys.modules for name in ('pyarrow', 'pandas')])"
    )
    run = subprocess.run([sys.executable, "-c", program, path], capture_output=True, text=True)
    assert run.stdout == "[True, False]\n", run.stderr
