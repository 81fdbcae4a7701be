"""Any input gives a result or a DseError: valid files are damaged at random and read."""

import io
import os
import re
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dse import DseError, load_network, read_measurements
from dse.formats.area_map import read_area_map
from dse.formats.meters.table import ScanReader
from dse.formats.scenario.load import load_scenario

NETWORK = load_network("case5")
fuzz = settings(
    max_examples=int(os.environ.get("DSE_FUZZ_EXAMPLES", 100)),
    derandomize=True,
    deadline=None,
    database=None,
)

CASE = """function mpc = a
mpc.version = '2'; mpc.baseMVA = 50/3;
mpc.bus = [1 3 0 0 0 0 1 1 0 12/sqrt(3)
2 1 5 1 0 0 1 1 0 12];
mpc.gen = [1 0 0 Inf -Inf 1 100 1];
mpc.branch = [1 2 0.1 0.2 0 0 0 0 0 0 1];
mpc.bus_name = {'a'; 'b'};
[F, T, R, X] = idx_brch;
if 1, mpc.branch(:, [R X]) = mpc.branch(:, 3:4) / mpc.bus(1, 10)^2; else x = 2; end
"""
TABLE = """time,type,bus,branch,from_bus,to_bus,circuit,value,sigma,exact,min,max
13/1/2025 10:00,vm,1,,,,,1.06,0.004,,0.9,1.1
13/1/2025 10:00,im_to,,2,,,,0.5,0.01,,,
2025-01-14T10:00:00,p_from,,,2,1,1,"-5,5",1,true,,
"""
SCENARIO = """network: case5
areas: 2
zero_injection: [1]
admm: &a {tolerance: 1e-4, max_rounds: 9}
simulate:
  meters: [vm, {type: p_to, branch: 1}]
  bad_data: {share: 0.05}
"""
NUMBERS = "0 -1 1e999 1e308 1e-320 99999999999999999999 NaN Inf 1,234 1.234 ٣ ² 0001-01-01T00:00+01"
SYNTAX = "[] [1;2] {} '' 'a' null ~ *a <<: ? !!set end if %{ ... .* == mpc mpc.bus time value é"
WORDS = [*NUMBERS.split(), *SYNTAX.split(), *"\n\t\0 ,;:'\"()[]{}%#=-.&|\\", ""]


@st.composite
def damaged(draw, text):
    pieces = re.findall(r"[\w.]+|.", text, re.DOTALL)
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(pieces) - 1))
        new = st.sampled_from(WORDS) | st.sampled_from(WORDS + pieces) | st.text(max_size=3)
        pieces[at : at + draw(st.integers(0, 1))] = [draw(new)]
    return "".join(pieces)


def files(text):
    encodings = st.sampled_from(["utf-8", "utf-8", "utf-16", "cp1252"])
    saved = st.builds(str.encode, damaged(text), encodings, st.just("replace"))
    return st.one_of(saved, saved, saved, st.binary(max_size=40))


@pytest.fixture(scope="module")
def attempt(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fuzz")

    def attempt(name, content, reader):
        (folder / name).write_bytes(content)
        with suppress(DseError), warnings.catch_warnings(action="error"):
            return reader(folder / name)
        return None

    return attempt


@fuzz
@given(files(CASE))
def test_case_files(attempt, content):
    if network := attempt("a.m", content, load_network):
        assert np.isfinite([network.impedance, network.tap, network.shunt_to]).all()
        assert len(set(network.bus_ids)) == network.n_buses


@fuzz
@given(files(TABLE))
def test_measurement_tables(attempt, content):
    for scan in attempt("a.csv", content, lambda path: list(ScanReader(path, NETWORK))) or ():
        used = scan.readings.take(scan.usable)
        assert np.isfinite([used.value, used.sigma]).all()
        assert (used.sigma >= 0).all()


@fuzz
@given(files("bus,area\n1,a\n2,a\n3,b\n4,b\n5,7\n"))
def test_area_maps(attempt, content):
    labels = attempt("a.csv", content, lambda path: read_area_map(path, NETWORK))
    assert labels is None or all(labels)


@fuzz
@given(files(SCENARIO), st.lists(damaged("admm.rho=5"), max_size=1))
def test_scenarios(attempt, content, overrides):
    scenario = attempt("a.yaml", content, lambda path: load_scenario(path, overrides))
    assert scenario is None or scenario.settings.admm.tolerance > 0


@fuzz
@given(files((Path(__file__).parent / "data" / "five_buses.raw").read_text()))
def test_raw_files(attempt, content):
    network = attempt("a.raw", content, load_network)
    assert network is None or np.isfinite(network.impedance).all()


def workbook_members():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in (["type", "bus", "value", "sigma"], ["vm", 1, 1.5, 0.5]):
        book.active.append(row)
    book.save(file)
    with zipfile.ZipFile(file) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


MEMBERS = workbook_members()


@fuzz
@given(st.sampled_from(["xl/worksheets/sheet1.xml", "xl/workbook.xml"]), st.data())
def test_workbooks(attempt, name, data):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for member, text in (MEMBERS | {name: data.draw(damaged(MEMBERS[name]))}).items():
            archive.writestr(member, text)
    table = attempt("a.xlsx", file.getvalue(), lambda path: read_measurements(path, NETWORK))
    assert table is None or len(table) == 1


def test_the_undamaged_samples_are_valid(attempt):
    assert attempt("a.m", CASE.encode(), load_network)
    assert attempt("a.csv", TABLE.encode(), lambda path: read_measurements(path, NETWORK))
    assert attempt("a.yaml", SCENARIO.encode(), load_scenario)
