"""What a RAW file's equipment becomes. Expected values are worked from PSS/E's definitions."""

import numpy as np
import pandas as pd
import pytest

from dse import InputError, load_network, read_measurements
from dse.grid.admittance import admittances
from dse.grid.power_flow import PowerFlow
from dse.grid.readings import Kind

SECTIONS = (
    "settings bus load shunt droop generator ratings line switch transformer area dc vsc table "
    "mtdc multisection zone transfer owner facts switched gne motor types interface element station"
)
BUSES = "1,'A',230,3\n2,'B',115,1\n3,'C',13.8,1\n4,'D',230,1,1,1,1,0.9"
NO_RATINGS = "0," * 12


@pytest.fixture
def load(tmp_path):
    def load(revision=35, **sections):
        lacking = () if revision == 36 else ("droop", "ratings", "types", "interface", "element")
        sections = {"bus": BUSES} | sections
        body = [f"{sections.get(name, '')}\n0" for name in SECTIONS.split() if name not in lacking]
        (tmp_path / "grid.raw").write_text("\n".join([f"0,100,{revision}\n\n", *body, "Q"]))
        return load_network(tmp_path / "grid.raw")

    return load


def winding(ratio=1, angle=0, control=0, table=0):
    return f"{ratio},0,{angle},{NO_RATINGS}{control},0,0,1.1,0.9,1.1,0.9,33,{table}"


def three_winding(status=1, zcod=0, windings=("1.02", "0.99", "1,0,-30")):
    first = f"1,2,3,'1',1,2,1,0.002,-0.02,2,'T',{status},1,1,0,1,0,1,0,1,'',{zcod}"
    return "\n".join([first, "0,0.05,50, 0,0.03,20, 0,0.05,25", *windings])


# A 50 MVA, 220/110 kV transformer between buses of 230 and 115 kV, tapped to 241.5 and 112.7 kV.
# On its own base z = 0.006 + 0.08j, which is 300 kW of load loss, and y = 0.003 − 0.004j, which is
# 150 kW and an exciting current of 0.005. On the system's base, y is × 0.5 × (230 / 220)².
@pytest.mark.parametrize(
    ("cw", "first", "second"),
    [(1, 1.05, 0.98), (2, 241.5, 112.7), (3, 241.5 / 220, 112.7 / 110)],
)
@pytest.mark.parametrize(
    ("cz", "impedance"), [(1, "0.012,0.16"), (2, "0.006,0.08"), (3, "300000,0.0802246845")]
)
@pytest.mark.parametrize(("cm", "mag"), [(1, "0.0016394628,-0.0021859504"), (2, "150000,0.005")])
def test_every_code_gives_the_same_transformer(load, cw, first, second, cz, impedance, cm, mag):
    lines = f"1,2,0,'1',{cw},{cz},{cm},{mag}\n{impedance},50\n{first},220,30\n{second},110"
    y = admittances(load(transformer=lines)).bus.toarray()[:2, :2]
    series, t1, t2 = 1 / (0.012 + 0.16j), 1.05 * np.exp(1j * np.pi / 6), 0.98
    expected = [
        [series / 1.05**2 + 0.0016394628 - 0.0021859504j, -series / (t1.conjugate() * t2)],
        [-series / (t1 * t2), series / t2**2],
    ]
    assert y == pytest.approx(np.array(expected), abs=1e-7)


@pytest.mark.parametrize(
    ("status", "closed"),
    [(0, [0, 0, 0]), (1, [1, 1, 1]), (2, [1, 0, 1]), (3, [1, 1, 0]), (4, [0, 1, 1])],
)
def test_a_three_winding_transformer_is_three_legs(load, status, closed):
    network = load(transformer=three_winding(status))
    # On 100 MVA, x₁₂ = 0.1, x₂₃ = 0.15 and x₃₁ = 0.2.
    assert network.impedance == pytest.approx([0.075j, 0.025j, 0.125j])
    assert network.tap == pytest.approx([1.02, 0.99, np.exp(-1j * np.pi / 6)])
    assert network.closed.tolist() == closed
    # The magnetizing admittance is at the first bus, outside the ratio.
    at_first_bus = closed[0] * (1 / 0.075j / 1.02**2 + 0.002 - 0.02j)
    assert admittances(network).bus[0, 0] == pytest.approx(at_first_bus)
    assert not network.shunt.any()


TABLES = """1, 0.9,0.8,0, 1.1,1.2,0.4, 0,0,0
2, -30,2,0, -20,1.8,0, -10,1.4,0, 0,1,0, 10,1.1,0, 20,1.2,0
30,1.6,0, 0,0,0"""


@pytest.mark.parametrize(
    ("setting", "factor"),
    [
        (winding(1.05, table=1), 1.1 + 0.3j),
        (winding(1.3, table=1), 1.2 + 0.4j),
        (winding(1.05, 25, control=-3, table=2), 1.4),
        (winding(1.05, -5, table=2), 1.2),
    ],
)
def test_a_correction_table_scales_the_impedance(load, setting, factor):
    network = load(transformer=f"1,2,0\n0.01,0.1\n{setting}\n1", table=TABLES)
    assert network.impedance == pytest.approx([(0.01 + 0.1j) * factor])


def test_zcod_chooses_between_winding_and_bus_to_bus_impedances(load):
    table = "1, 0.9,0.8,0, 1.1,1.2,0, 0,0,0"
    windings = winding(), winding(1.05, control=1), winding(0.95, table=1)
    by_winding = load(transformer=three_winding(1, 0, windings), table=table)
    assert by_winding.impedance == pytest.approx([0.075j, 0.025j, 0.125j * 0.9])
    by_pair = load(transformer=three_winding(1, 1, windings), table=table)  # x₃₁ = 0.2 × 1.1
    assert by_pair.impedance == pytest.approx([0.085j, 0.015j, 0.135j])


def test_a_missing_table_is_told(load):
    network = load(transformer=f"1,2,0\n0,0.1\n{winding(table=7)}\n1")
    assert network.impedance == pytest.approx([0.1j])
    assert "table 7" in network.notices[0]


def test_loads_are_taken_at_the_stored_voltage_with_their_own_generation(load):
    network = load(
        load="4,'1',1,1,1,10,5,20,10,100,-50,1,1,0,7,3,1\n2,'1',1,1,1,0,0,0,0,0,0,1,1,0,7,3,0"
    )
    assert network.dispatch.load[3] == pytest.approx((10 + 18 + 81 + (5 + 9 + 40.5) * 1j) / 100)
    assert network.dispatch.generation == pytest.approx([0, 0, 0, 0.07 + 0.03j])


def test_a_remote_set_point_is_not_the_generators_own_voltage(load):
    network = load(generator="1,'1',0,0,9,-9,1.05,4")
    assert abs(network.dispatch.voltage[0]) == pytest.approx(1)


@pytest.mark.parametrize(("revision", "ratings"), [(35, NO_RATINGS), (36, "'SET',")])
def test_switching_devices_follow_the_transformers(load, revision, ratings):
    switches = f"1,4,'S1',0.0002,{ratings}1,1,1,2,'a'\n1,4,'S2',0,{ratings}0,1,1,2,'b'"
    network = load(revision, switch=switches, transformer="1,2,0\n0,0.1\n1\n1")
    assert network.impedance == pytest.approx([0.1j, 0.0002j, 0])
    assert network.in_service.tolist() == [True, True, False]


@pytest.mark.parametrize(("flags", "x"), [("1,1,2,0", 0), ("1,0,2,0", 0.1), ("1,1,0,1,1.0", 0.1)])
def test_revision_36_can_bypass_a_branch(load, flags, x):
    network = load(36, line=f"1,4,'1',0,0.1,0,'',{NO_RATINGS}0,0,0,0,{flags}")
    assert (network.impedance[0], len(network.notices)) == (1j * x, x == 0)


LCC = "2,20,10,0,5,230,1,1,1.1,0.9,0.01"


@pytest.mark.parametrize(
    ("section", "lines", "megawatts"),
    [
        ("dc", f"'D',1,10,510,500\n4,{LCC}\n2,{LCC}", {4: -510, 2: 500}),
        ("dc", f"'D',1,10,-500,500\n4,{LCC}\n2,{LCC}", {4: -510, 2: 500}),
        ("dc", f"'D',2,10,1000,500\n4,{LCC}\n2,{LCC}", {4: -510, 2: 500}),
        ("vsc", "'V',1,0.7\n4,1,1,150\n2,2,2,-30", {4: 30, 2: -30}),
        ("mtdc", f"'M',2,2,1,1,2\n2,{LCC},500\n3,{LCC},80\n1,2\n2,3\n1,2,'1',1,5", {2: 80, 3: -80}),
        ("facts", "'STATCOM',3,0,1", {3: 0}),
        ("facts", "'UPFC',4,2,1,35,0", {4: -35, 2: 35}),
        ("gne", "'G','M',2,2,3,11,1,0\n1,1,2\n0,0,0,0,0,0,0,0,0,0\n0\n0", {2: 0, 3: 0}),
        ("gne", "'G','M',1,2,0,1,0,1,1,1,2\n0.5\n'A'", {2: 0}),
        ("motor", "3,'1',1,1,2,1,1,1,1,1,10,13.8,2,8", {3: -8}),
    ],
)
def test_converters_and_machines_are_injections(load, section, lines, megawatts):
    network = load(**{section: lines})
    assert set(network.bus_ids[~network.is_passive].tolist()) == {1, *megawatts}
    expected = [megawatts.get(bus, 0) for bus in (1, 2, 3, 4)]
    assert 100 * network.dispatch.generation == pytest.approx(expected)
    assert "is taken as an injection" in network.notices[0]


def test_a_series_facts_device_of_constant_impedance_is_a_branch(load):
    network = load(facts="'TCSC',4,2,3,0,0,1,0,0,0.9,1.1,1,0,0.05,100,1,0.001,-0.02")
    assert network.impedance == pytest.approx([0.001 - 0.02j])
    assert network.is_passive.tolist() == [False, True, True, True]


# Bus 4 has two bars, nodes 1 and 2. Line A and load 1 are on the first, line B and load 2 on the
# second. Each has a node of its own behind a breaker.
BREAKERS = {"coupler": "1,2", "A": "1,3", "load 1": "1,4", "B": "2,5", "load 2": "2,6"}
TERMINALS = "4,3,'B',1,'A'\n4,4,'L','1'\n4,5,'B',1,'B '\n4,6,'L','2'"


def station(*opened, dead=None, terminals=TERMINALS):
    nodes = [f"{k},'N',4,{int(k != dead)}" for k in range(1, 7)]
    switches = [f"{ends},'1','',2,{int(name not in opened)}" for name, ends in BREAKERS.items()]
    return {
        "bus": "1,'A',230,3\n4,'D',230,1",
        "load": "4,'1',1,1,1,10\n4,'2',1,1,1,20",
        "line": "1,4,'A',0,0.1,0.2\n1,4,'B',0,0.1,0.2",
        "station": "\n".join(["1,'S'", *nodes, "0", *switches, "0", terminals, "0"]),
    }


def test_closed_switches_change_nothing(load):
    network = load(**station())
    assert (network.bus_ids.tolist(), network.notices) == ([1, 4], ())


def placed(network, **cells):
    rows = pd.DataFrame({"type": "p_from", "value": 1, "sigma": 1, **cells})
    readings = read_measurements(rows, network).readings
    return list(zip(readings.kind.tolist(), readings.element.tolist(), strict=True))


@pytest.mark.parametrize("opened", ["coupler", "B"])
def test_a_meter_keeps_the_files_bus_numbers_when_switches_split_a_bus(load, opened):
    network = load(**station(opened))
    found = placed(network, from_bus=[1, 4, 4], to_bus=[4, 1, 1], circuit=["B", "B", "A"])
    assert found == [(Kind.P_FROM, 1), (Kind.P_TO, 1), (Kind.P_TO, 0)]
    assert placed(network, from_bus=[5], to_bus=[1]) == [(Kind.P_TO, 1)]
    assert placed(network, branch=[2], from_bus=[1], to_bus=[4]) == [(Kind.P_FROM, 1)]
    with pytest.raises(InputError, match="several branches"):
        placed(network, from_bus=[1], to_bus=[4])


def test_a_winding_is_named_by_its_real_bus(load):
    found = placed(load(transformer=three_winding()), from_bus=[1, 2, 3], to_bus=[3, 1, 2])
    assert found == [(Kind.P_FROM, 0), (Kind.P_FROM, 1), (Kind.P_FROM, 2)]


def test_an_open_coupler_splits_the_bus(load):
    network = load(**station("coupler"))
    assert network.bus_ids[network.to_bus].tolist() == [4, 5]
    assert network.dispatch.load == pytest.approx([0, 0.1, 0.2])
    assert network.bus_labels["name"].tolist() == ["A", "D", "D node 2"]
    assert network.bus_labels["file_bus"].tolist() == ["1", "4", "4"]
    assert "part of bus 4 is now bus 5" in network.notices[0]


@pytest.mark.parametrize("state", [station("A"), station(dead=3)])
def test_a_detached_line_is_charged_from_its_other_end(load, state):
    network = load(**state)
    assert network.bus_ids[network.to_bus].tolist() == [5, 4]
    assert network.internal_buses == (5,)
    assert abs(PowerFlow(network).solve()[2]) == pytest.approx(1 / (1 - 0.1 * 0.1))


def test_a_line_detached_at_both_ends_is_open(load):
    state = station("A")
    state["station"] += "\n2,'T'\n1,'',1\n2,'',1\n0\n0\n1,1,'B',4,'B'\n1,2,'B',4,'A'\n0"
    network = load(**state)
    assert (network.n_buses, network.in_service.tolist()) == (2, [False, True])


def test_a_detached_load_draws_nothing(load):
    network = load(**station("load 2"))
    assert network.dispatch.load == pytest.approx([0, 0.1])
    assert "detached" in network.notices[0]


def test_the_reference_follows_its_generator(load):
    state = station("coupler", terminals=TERMINALS.replace("'L','2'", "'M','G'"))
    state |= {"bus": "1,'A',230,1\n4,'D',230,3,1,1,1,1,10", "generator": "4,'G'", "load": "4,'1'"}
    network = load(**state)
    assert network.bus_ids[network.is_slack].tolist() == [5]
    assert network.slack_angle == pytest.approx([0, 0, np.radians(10)])


def test_a_closed_switch_between_two_buses_joins_them(load):
    network = load(station="1,'S'\n1,'',1\n2,'',4\n0\n1,2,'K','',2,1,1,0\n0\n0")
    assert network.bus_ids[[network.from_bus[0], network.to_bus[0]]].tolist() == [1, 4]
    assert network.couplers.tolist() == [0]


def test_gaps_in_the_substation_data_are_told_or_refused(load):
    network = load(**station("coupler", terminals="4,5,'B',1,'B'\n4,6,'L','2'"))
    assert network.dispatch.load == pytest.approx([0, 0.1, 0.2])
    assert "no terminal" in network.notices[0]
    with pytest.raises(InputError, match=r"line \d+: .* node 9 is not in this substation"):
        load(**station(terminals="4,9,'L','1'"))
