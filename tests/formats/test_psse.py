"""The RAW file's form: revisions, sections, fields and errors."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dse import InputError, load_network, read_measurements
from dse.grid.admittance import admittances

RAW = Path(__file__).parent / "data" / "five_buses.raw"
REVISIONS = range(29, 37)


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "grid.RAW").write_text(text)
        return load_network(tmp_path / "grid.RAW")

    return load


def three_buses(revision):
    """One grid in each revision's own columns, with a bare 0 after each section."""
    old, new = revision <= 30, revision >= 34
    ratings = "0," * (12 if new else 3)
    buses = [
        f"{k},'B{k}',{kv},{kind},{f'{shunt},7,1' if old else '7,1,1'},1.01,{angle}" + ",1" * old
        for k, kv, kind, shunt, angle in [
            (1, 230, 3, "0,0", 5),
            (2, 230, 1, "1,30", 0),
            (3, 115, 1, "0,0", 0),
        ]
    ]
    generator = f"1,'1',41,15,99,-99,1.02,0,{'0,' * (revision >= 35)}100,0,1,0,0,1,1,100,200,0"
    name = "'L'," * new
    line = f"1,-2,'A',0.01,0.06,0.04,{name}{ratings}0,0.1,0,0.2,1"
    winding = f"1.05,0,0,{ratings}0,0,{'0,' * (revision >= 35)}1.1,0.9,1.1,0.9,33,4,0,0"
    transformer = ["2,3,0,'1',1,1,1,0,0,2,'T',1", "0,0.1,100", winding, "1,0"]
    table = ["4,1,1,0,1.1,2,0,0,0,0" if new else "4,1,1,1.1,2"]
    control = {29: "3,1,1.1,0.9,0", 30: "3,1,1.1,0.9,0,100", 31: "3,1,1.1,0.9,0,100"}.get(
        revision, "3,1,0,1,1.1,0.9,0,100" if revision < 35 else "3,'1',1,0,1,1.1,0.9,0,0,100"
    )
    switched = [f"{control},'',25,2,25"]
    sections = [
        *[["GENERAL, THRSHZ=0.0001"]] * new,
        buses,
        ["3,'1',1,1,1,40,12,0,0,0,0,1"],
        *[["2,'1',1,1,30"]] * (not old),
        *[[]] * (revision == 36),
        [generator],
        *[[]] * (revision == 36),
        [line],
        *[[]] * new,
        transformer,
        ["7,1,0,10,'AREA'"],
        [],
        [],
        *[switched] * old,
        table,
        [],
        [],
        ["1,'ZONE'"],
        [],
        ["1,'OWNER'"],
        [],
        *[switched] * (not old),
        *[[]] * {32: 1, 33: 2, 34: 3, 35: 3, 36: 6}.get(revision, 0),
    ]
    records = [record for section in sections for record in [*section, "0"]]
    return "\n".join([f"0, 100.0, {revision}, 0, 1, 50", "title", "", *records, "Q", ""])


def check_three_buses(network):
    assert network.bus_area.tolist() == [7, 7, 7]
    assert network.slack_angle == pytest.approx([np.radians(5), 0, 0])
    assert network.shunt == pytest.approx([0, 0.01 + 0.3j, 0.25j])
    assert network.impedance == pytest.approx([0.01 + 0.06j, 0.15j])
    assert network.shunt_from == pytest.approx([0.12j, 0])
    assert network.shunt_to == pytest.approx([0.22j, 0])
    assert network.tap == pytest.approx([1, 1.05])
    assert network.closed.all()
    assert network.is_passive.tolist() == [False, True, False]
    assert network.dispatch.generation == pytest.approx([0.41 + 0.15j, 0, 0])
    assert network.dispatch.load == pytest.approx([0, 0, 0.4 + 0.12j])


@pytest.mark.parametrize("revision", REVISIONS)
def test_every_revision_gives_the_same_network(load, revision):
    network = load(three_buses(revision))
    check_three_buses(network)
    assert network.notices == ()


@pytest.mark.parametrize(
    ("revision", "note", "read_as"),
    [(29, "", 30), (30, "", 30), (31, "/ PSS(R)E-31.1", 31), (33, "", 33), (35, "", 35)],
)
def test_an_unstated_revision_is_found_and_told(load, revision, note, read_as):
    network = load(three_buses(revision).replace(f", {revision}, 0, 1, 50", note))
    check_three_buses(network)
    assert f"revision {read_as}" in network.notices[0]


def test_other_revisions_are_refused(load):
    unstated = three_buses(30).replace(", 30, 0, 1, 50", "")
    for text, message in (
        (three_buses(29).replace(", 29,", ", 28,"), "of revision 28"),
        (three_buses(36).replace(", 36,", ", 37,"), "of revision 37"),
        (unstated.replace("title", "VER 26"), "of revision 26"),
        (unstated.replace("0,0.1,0,0.2,1", "0,0,0,0.1,0,0.2,1"), "older than 29"),
        ("0 100\n\n\n1,3,0,0,0,0,1,1.0,0.0,'A',100,1\n0\n", "older than 29"),
    ):
        with pytest.raises(InputError, match=f"line 1: .*{message}"):
            load(text)


@pytest.mark.parametrize("revision", [30, 33, 35])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\n0\n", "\n 0 / END OF LOAD DATA, BEGIN OWNER DATA\n"),
        ("\n0\n", "\n0 END OF DATA\n\n"),
        ("\n0\n", "\n0\n@! I, 'NAME'\n"),
        ("\nQ\n", "\nQ\n// Made by a tool\n"),
        ("\nQ\n", "\n/ the end\n"),
        ("0,0.1,100\n", "0,1.0D-1,100 / it's a 'comment', 5\n"),
        (",", "  "),
        (",", " ,\t"),
        ("'", '"'),
        ("'ZONE'", "NORTH ZONE"),
        ("0, 100.0,", "@! IC, SBASE\n,,"),
        (",1,1,1,0,0,2,'T',1", ",,,,,,,,"),
        (",1,1,1,0,0,2,'T',1", ",0,0,0"),
    ],
)
def test_comments_delimiters_and_defaults_change_nothing(load, revision, old, new):
    check_three_buses(load(three_buses(revision).replace(old, new)))


@pytest.mark.parametrize(
    ("written", "name"),
    [
        ("'O'Neil ~1'", "O'Neil ~1"),
        ("'O''Neil'", "O'Neil"),
        ("'JAMES' 2  '", "JAMES' 2"),
        ("'JAMES''", "JAMES'"),
        ('"O\'Neil"', "O'Neil"),
        ("'A/B, \"C\"'", 'A/B, "C"'),
    ],
)
def test_names_may_hold_quotes_and_delimiters(load, written, name):
    network = load(three_buses(33).replace("'B2'", written))
    check_three_buses(network)
    assert network.bus_labels["name"][1] == name


@pytest.mark.parametrize("revision", REVISIONS)
def test_a_file_cut_at_any_line_never_loads_in_silence(load, revision):
    lines = three_buses(revision).splitlines()
    for count in range(1, len(lines) - 1):
        try:
            notices = load("\n".join(lines[:count])).notices
        except InputError as error:
            assert ", line " in str(error)
        else:
            assert (revision in (32, 33), count) == (True, len(lines) - 2)
            assert "cut short" in notices[0]


@pytest.mark.parametrize("revision", REVISIONS)
def test_a_missing_or_extra_end_of_section_is_refused_or_harmless(load, revision):
    lines = three_buses(revision).splitlines()
    for k in (k for k, line in enumerate(lines) if line == "0"):
        for changed in (lines[:k] + lines[k + 1 :], [*lines[:k], "0", *lines[k:]]):
            try:
                network = load("\n".join(changed))
            except InputError as error:
                assert ", line " in str(error)
            else:
                check_three_buses(network)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.01,0.06", "0.01,abc", "line 14: in branch data of revision 33, X is `abc`"),
        ("0.01,0.06", "0.01,nan", "line 14: .* X is `nan`"),
        ("0.01,0.06", "0.01,", "line 14: .* X is missing"),
        ("1,-2,", "1,9,", "line 14: .* bus 9 is not in the bus data"),
        ("1,-2,", "1,1,", "line 14: .* both ends are at bus 1"),
        ("3,'B3'", "2,'B3'", "line 6: .* bus 2 occurs twice"),
        ("3,'B3'", "0,'B3'", "line 6: .* Number the buses from 1"),
        ("'B3'", "'B3", "line 6: .* a quote is not closed"),
        ("'1',1,1,1,0,0", "'1',4,1,1,0,0", "line 16: .* CW is 4"),
        ("4,1,1,1.1,2", "4,1,1,1.2,2,1.1,3", "line 25: .* out of order"),
        (", 33,", ", 35,", "line 16: .*revision 35"),
        ("0, 100.0", "function mpc", "line 1: this is not a PSS/E RAW file"),
    ],
)
def test_an_error_gives_the_line_and_the_cause(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(three_buses(33).replace(old, new))


def test_branches_and_star_points_keep_their_numbers_and_labels():
    network = load_network(RAW)
    ends = network.bus_ids[[network.from_bus, network.to_bus]].T.tolist()
    assert ends == [[1, 2], [1, 2], [2, 5], [2, 6], [3, 6], [4, 6]]
    assert network.branch_labels["circuit"].tolist() == ["A", "B", "T1", "1", "1", "1"]
    assert network.bus_labels["name"][-1] == "star point of 2-3-4"
    assert network.internal_buses == (6,)


def test_circuits_are_named_by_the_files_own_ids():
    rows = {"type": "p_from", "from_bus": 1, "to_bus": 2, "circuit": ["B", "A"], "value": 1}
    table = read_measurements(pd.DataFrame(rows | {"sigma": 1}), load_network(RAW))
    assert table.readings.element.tolist() == [1, 0]


def test_pypowsybls_power_flow_balances_in_our_network():
    pypowsybl = pytest.importorskip("pypowsybl")
    grid = pypowsybl.network.load(str(RAW))
    settings = {"newtonRaphsonConvEpsPerEq": "1e-10"}
    pypowsybl.loadflow.run_ac(grid, pypowsybl.loadflow.Parameters(provider_parameters=settings))
    network = load_network(RAW)
    buses = grid.get_bus_breaker_view_buses().loc[[f"B{k}" for k in range(1, 6)]]
    voltage = (buses.v_mag * np.exp(1j * np.radians(buses.v_angle))).values / network.base_kv[:5]
    y = admittances(network).bus.toarray()
    voltage = np.append(voltage, -(y[5, :5] @ voltage) / y[5, 5])
    power = 100 * voltage * (y @ voltage).conj()
    demand = grid.get_loads().iloc[0]
    assert power[[1, 3, 4]] == pytest.approx([0, -complex(demand.p, demand.q), 0], abs=1e-6)
