import numpy as np
import pytest
from pypower import api as pypower

from dse import InputError, load_network
from dse.formats.networks.load import case_files
from dse.formats.networks.matlab import Script
from dse.formats.networks.matpower_writer import matpower_text
from dse.grid.admittance import admittances
from dse.grid.power_flow import PowerFlow

CASE = """function mpc = small
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    30 3 0 0 0 0 1 1 10 110 1 1.1 0.9;
%   99 1 0 0 0 0 1 1 0 110 1 1.1 0.9;
    7 1 50 20 1 -5 2 1 0 110 1 1.1 0.9;  % a load; with [brackets] and 'quotes
    12 1 0 0 0 0 2 1 0 20 1 1.1 0.9;
];
mpc.gen = [30 0 0 Inf -Inf 1.02 100 1 999 0];
mpc.branch = [
    30 7 0.01 0.1 0.02 0 0 0 0 0 1 -360 360;
    7 12 0 -0.2 0 0 0 0 1.05 150 1 -360 360;
];
"""


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "small.m").write_bytes(text.encode(encoding))
        return load_network(tmp_path / "small.m")

    return load


def losses_kw(network):
    voltage = PowerFlow(network).solve()
    power = voltage[: network.n_buses] * (admittances(network).bus @ voltage).conj()
    return 1000 * network.base_mva * power.real.sum()


def test_a_case_is_read_in_per_unit_and_radians(load):
    network = load(CASE)
    assert network.bus_ids.tolist() == [30, 7, 12]
    assert (network.from_bus.tolist(), network.to_bus.tolist()) == ([0, 1], [1, 2])
    assert network.shunt == pytest.approx([0, 0.01 - 0.05j, 0])
    assert network.tap == pytest.approx([1, 1.05 * np.exp(1j * np.radians(150))])
    assert network.slack_angle == pytest.approx([np.radians(10), 0, 0])
    assert network.is_passive.tolist() == [False, False, True]
    assert network.dispatch.load == pytest.approx([0, 0.5 + 0.2j, 0])
    assert np.abs(network.dispatch.voltage) == pytest.approx([1.02, 1, 1])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encoding_and_line_ends_change_nothing(load, encoding):
    text = CASE + "mpc.bus_name = {'Zürich'; 'O''Hare'; '50% ]'};\n"
    network = load(text.replace("\n", "\r\n"), encoding)
    assert network.bus_labels["name"].tolist() == ["Zürich", "O'Hare", "50% ]"]


def test_every_packaged_file_loads_or_is_no_network():
    """powerio is an independent parser, but does not follow code or expressions."""
    powerio = pytest.importorskip("powerio")
    compared = 0
    for path in case_files():
        if path.stem.startswith(("contab", "scenarios")):
            with pytest.raises(InputError, match="table of changes"):
                load_network(path.stem)
        elif path.stat().st_size < 2e6:
            network, text = load_network(path.stem), path.read_text(encoding="utf-8")
            if "= idx_bus" not in text and "sqrt(3)" not in text:
                case = powerio.parse(str(path)).value.to_ppc()
                bus, branch = case["bus"], case["branch"]
                assert np.array_equal(network.bus_ids, bus[:, 0])
                assert np.array_equal(network.bus_ids[network.to_bus], branch[:, 1])
                assert np.array_equal(network.impedance, branch[:, 2] + 1j * branch[:, 3])
                assert np.allclose(network.dispatch.load.real * network.base_mva, bus[:, 2])
                compared += 1
    assert compared > 40


# Baran and Wu (1989) give the losses of their two feeders.
@pytest.mark.parametrize(("name", "published"), [("case33bw", 202.7), ("case69", 225.0)])
def test_feeders_in_ohms_and_kilowatts_give_their_published_losses(name, published):
    assert losses_kw(load_network(name)) == pytest.approx(published, abs=0.1)


def test_trailing_code_applies_a_power_factor():
    load = load_network("case141").dispatch.load
    assert np.cos(np.angle(load[load != 0])) == pytest.approx(0.85)


def test_expressions_in_tables():
    network = load_network("case533mt_hi")
    assert network.base_mva == 50 / 3
    assert set(network.base_kv) == {12 / np.sqrt(3), 135 / np.sqrt(3)}


def test_commented_rows_and_several_references():
    assert load_network("case3375wp").n_buses == 3374
    assert len(load_network("case16ci").references) == 3


def test_switches_are_branches_of_no_impedance(load):
    network = load(CASE + "mpc.switch = [30 12 0 0 1 9 1; 7 12 0 0 0 9 1; 7 30 0 0 1 9 0];")
    assert network.bus_ids[network.from_bus[2:]].tolist() == [30, 7, 7]
    assert network.bus_ids[network.to_bus[2:]].tolist() == [12, 12, 30]
    assert network.closed.tolist() == [True, True, True, False, False]
    assert (network.couplers.tolist(), network.notices) == ([2], ())
    with pytest.raises(InputError, match=r"line 15: mpc.switch row 1: T_BUS 13 is not in"):
        load(CASE + "mpc.switch = [30 13 0 0 1 9 1];")


def test_a_bus_with_storage_is_not_passive(load):
    network = load(CASE + f"mpc.storage = [12 4 1 {'0 ' * 13} 1];")
    assert not network.is_passive[2]
    assert network.dispatch.load[2] == pytest.approx(0.04 + 0.01j)


@pytest.mark.parametrize(
    "table", ["convdc = [1 7 1]", "switch = [7 12 1]", "facts.svc = [7 1]", "svc = {7 'A'}"]
)
def test_an_unknown_table_gets_a_notice_but_costs_and_labels_do_not(load, table):
    harmless = "mpc.gencost = [2 0 0]; mpc.reserves.req = [1 2]; mpc.genfuel = {'ng'}; mpc.f = 5;"
    (notice,) = load(f"{CASE}{harmless}\nmpc.{table};").notices
    assert f"does not read: mpc.{table.split()[0]}." in notice


def test_dc_lines_are_injections(load):
    network = load(CASE + "mpc.dcline = [7 12 1 10 9 -2 -3 1.01 0.99 0 0 0 0 0 0 1 0];")
    assert network.dispatch.generation == pytest.approx([0, -0.1 - 0.02j, 0.09 - 0.03j])
    assert not network.is_passive.any()


@pytest.mark.parametrize("name", ["case14", "case118", "case300"])
def test_named_cases_are_pypowers(name):
    network, case = load_network(name.upper()), getattr(pypower, name)()
    assert np.array_equal(network.bus_ids, case["bus"][:, 0])
    assert network.impedance.imag == pytest.approx(case["branch"][:, 3])


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("mpc.x = [1 -2, 3 - 4 5-6 +7];", [[1, -2, -1, -1, 7]]),
        ("mpc.x = [1 - 2\n 3-4\n];", [[-1], [-1]]),
        ("mpc.x = [-2^2 2^-1 2^3^2 1/2*4 1./[2 4]];", [[-4, 0.5, 64, 2, 0.5, 0.25]]),
        ("a = 2; mpc.x = [a (3) a(1, 1)];", [[2, 3, 2]]),
        ("mpc.x = [1 2 ... 9 9\n 3; 4 5 6]';", [[1, 4], [2, 5], [3, 6]]),
        ("mpc.x = [1\n%{\n2\n%{\n3\n%}\n4\n%}\n5\n];", [[1], [5]]),
        ("a = [1 2 3]; mpc.x = a; a(1, 1) = 9; mpc.x(1, 2:3) = [7; 8];", [[1, 7, 8]]),
        ("define_constants; mpc.x = [BR_X ANGMIN PC1 VA];", [[4, 12, 11, 9]]),
        ("[~, ~, ~, ~, a, b] = idx_bus; mpc.x = [a b];", [[1, 2]]),
        ("mpc.x = 1; if 0\n if f(a(end)), g; end\n mpc.x = 2;\nend", [[1]]),
        ("if 0, mpc.x = 1; elseif 2 == 2, mpc.x = 2; else mpc.x = 3; end", [[2]]),
        ("if [1 0], mpc.x = 1; else mpc.x = 3; end", [[3]]),
        ("mpc.x = 1;\nreturn\nmpc.x = 2;", [[1]]),
        ("function s = f()\ns.x = 1;\nend\nfunction g\ns.x = 2;\nend", [[1]]),
        ("function [x, y] = old\nx = 4;", [[4]]),
    ],
)
def test_statements_mean_what_they_do_in_matlab(code, expected):
    assert Script(code, "test").fields["x"].tolist() == expected


@pytest.mark.parametrize(
    "code",
    [
        "system('touch ran');",
        "!touch ran",
        "mpc = scale_load(2, mpc);",
        "mpc.bus = my_function(mpc.bus);",
        "mpc.branch(2, :) = [];",
        "mpc.branch(3, 1) = 1;",
        "mpc.branch(4) = 1;",
        "mpc.bus(:, 3) = mpc.bus(:, 3)' * mpc.bus(:, 4);",
        "mpc.baseMVA = 100i;",
        "for k = 1:2, mpc.bus(k, 3) = 0; end",
        "if 1, eval('mpc.baseMVA = 1'); end",
        "if unknown, mpc.baseMVA = 1; end",
        "if 0",
        "end; mpc.baseMVA = 1;",
        "mpc.gencost = [1 2",
        "a = " + "(" * 100 + "1" + ")" * 100,
        "a = 1;" + "a = [a a];" * 60,
    ],
)
def test_code_that_is_not_understood_is_refused_by_line(load, code):
    with pytest.raises(InputError, match=r"small\.m, line 15: "):
        load(CASE + code)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("7 12 0", "7 13 0", r"line 13: mpc.branch row 2: T_BUS 13 is not in mpc.bus"),
        ("12 1 0", "7 1 0", r"line 8: mpc.bus row 3: BUS_I 7 occurs twice"),
        ("12 1 0", "12.5 1 0", "not a whole number"),
        ("12 1 0", "12 9 0", "BUS_TYPE 9"),
        ("7 12 0", "7 7 0", "is also its F_BUS"),
        ("0.01 0.1", "NaN 0.1", "line 12: .*BR_R nan is not finite"),
        ("0.01 0.1", "0,01 0.1", "line 13: this row has 13 columns, and the first row 14"),
        ("= 100", "= 0", "baseMVA must be one positive number"),
        ("'2'", "'3'", "versions 1 and 2"),
        ("mpc.branch", "mpc.lines", "sets no mpc.branch"),
        ("mpc.gen", "mpc.bus3p", "three-phase"),
    ],
)
def test_a_faulty_table_is_refused_with_its_place(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(CASE.replace(old, new))


def test_a_missing_stored_voltage_does_not_stop_an_estimate(load):
    assert load(CASE.replace("-5 2 1 0", "-5 2 NaN NaN")).dispatch.voltage[1] == 1


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("case9241", "Did you mean `case9241pegase`"),
        ("case14.m", "write case14"),
        ("grids/case14", "no such network file"),
        ("x" * 5000, "neither a file"),
    ],
)
def test_an_unknown_network_gets_a_hint(source, message):
    with pytest.raises(InputError, match=message):
        load_network(source)


@pytest.mark.parametrize("name", ["case14", "case89pegase", "case16ci"])
def test_a_written_case_reads_back(load, name):
    network = load_network(name)
    again = load(matpower_text(network))
    assert abs(admittances(again).bus - admittances(network).bus).max() < 1e-9
    for field in ("bus_ids", "base_kv", "bus_area", "is_slack", "is_passive", "in_service"):
        assert np.array_equal(getattr(again, field), getattr(network, field))
