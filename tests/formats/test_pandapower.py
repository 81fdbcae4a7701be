import copy
import functools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dse
from dse.formats.networks.matpower_writer import matpower_text
from dse.formats.scenario.load import load_scenario
from dse.grid.model import build_model
from dse.grid.power_flow import PowerFlow
from dse.grid.readings import Kind

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore")  # pandapower's own use of pandas


def substation():
    return copy.deepcopy(build_substation())


@functools.cache
def build_substation():
    """Every kind of element and switch, under unsorted indices."""
    net = pp.create_empty_network(sn_mva=10)
    for index, kv in [(50, 110), (3, 110), (8, 110), (9, 110), (20, 20), (21, 20), (22, 20)]:
        pp.create_bus(net, kv, index=index, name=f"bus {index}")
    for index, kv in [(30, 10), (31, 0.4), (40, 20), (42, 20), (43, 20), (44, 20)]:
        pp.create_bus(net, kv, index=index)
    pp.create_bus(net, 20, index=41, in_service=False)
    pp.create_ext_grid(net, 50, vm_pu=1.02, va_degree=7)
    overhead, cable = "149-AL1/24-ST1A 110.0", "NA2XS2Y 1x240 RM/25 12/20 kV"
    pp.create_line(net, 50, 3, 12, overhead, index=7, parallel=2)
    pp.create_line(net, 50, 9, 20, overhead, index=2)
    pp.create_line(net, 8, 9, 9, overhead, index=4)
    pp.create_line(net, 20, 21, 3, cable, index=11)
    pp.create_line(net, 21, 22, 8, cable, index=12)
    pp.create_line(net, 20, 40, 2, cable, index=13, in_service=False)
    pp.create_line(net, 20, 41, 5, cable, index=14)
    pp.create_line(net, 40, 44, 1, cable, index=15)
    pp.create_switch(net, 3, 8, "b")
    pp.create_switch(net, 3, 9, "b", closed=False)
    pp.create_switch(net, 21, 42, "b", z_ohm=0.5)
    pp.create_switch(net, 22, 12, "l", closed=False)
    pp.create_transformer(net, 8, 20, "40 MVA 110/20 kV", tap_pos=-2, index=5)
    pp.create_transformer(net, 21, 31, "0.63 MVA 20/0.4 kV", tap_pos=1, index=1)
    pp.create_transformer(net, 3, 20, "25 MVA 110/20 kV", index=6)
    pp.create_switch(net, 20, 6, "t", closed=False)
    pp.create_transformer3w(net, 9, 22, 30, "63/25/38 MVA 110/20/10 kV", tap_pos=2, index=4)
    pp.create_impedance(net, 42, 43, 0.01, 0.03, 10, gf_pu=0.001, bf_pu=0.02, bt_pu=0.01)
    for bus, mw in [(8, 5), (21, 6), (22, 9), (30, 12), (31, 0.3), (43, 1)]:
        pp.create_load(net, bus, mw, mw / 3)
    pp.create_sgen(net, 42, 2, 0.5)
    pp.create_gen(net, 30, 4, vm_pu=0.99)
    pp.create_shunt(net, 20, -1.5, 0.01, step=2, max_step=2)
    pp.create_ward(net, 9, 1, 0.5, 0.7, 0.3)
    pp.create_xward(net, 22, 1, 0.2, 0.3, 0.1, 1, 8, 1.0)
    return net


def solve(net):
    pp.runpp(net, calculate_voltage_angles=True, numba=False, tolerance_mva=1e-9, init="dc")


def add_meters(net, rng=None, currents=False):
    """pandapower's power flow, as its estimator expects meters to show it."""

    def add(kind, table, value, sigma, index, side=None):
        noise = rng.normal(0, sigma) if rng else 0
        pp.create_measurement(net, kind, table, value + noise, sigma, index, side)

    for bus, row in net.res_bus.dropna().iterrows():
        add("v", "bus", row.vm_pu, 0.004, bus)
        for kind, column in (("p", "p_mw"), ("q", "q_mvar")):
            drawn = row[column] - net.res_shunt[column][net.shunt.bus == bus].sum()
            if bus not in {*net.ward.bus, *net.xward.bus, 3, 8}:
                add(kind, "bus", drawn, 0.05, bus)
    for table, sides in (("line", "from to"), ("trafo", "hv lv"), ("trafo3w", "hv mv lv")):
        for index, row in net[f"res_{table}"].dropna().iterrows():
            for side in sides.split():
                add("p", table, row[f"p_{side}_mw"], 0.04, index, side)
                add("q", table, row[f"q_{side}_mvar"], 0.04, index, side)
                if currents:
                    bus = int(net[table].at[index, f"{side}_bus"])
                    add("i", table, row[f"i_{side}_ka"], 0.001, index, bus)


@pytest.fixture(scope="module")
def net():
    net = substation()
    solve(net)
    add_meters(net, currents=True)
    return net


def phasors(magnitude, degrees):
    return np.asarray(magnitude) * np.exp(1j * np.radians(np.asarray(degrees)))


def assert_same_power_flow(net, network):
    ours = PowerFlow(network).solve()[: len(net.bus)]
    theirs = phasors(net.res_bus.vm_pu, net.res_bus.va_degree)
    live = network.energized[: len(net.bus)]
    assert network.bus_ids[: len(net.bus)].tolist() == net.res_bus.index.tolist()
    assert np.array_equal(live, ~np.isnan(theirs))
    assert np.abs(ours - theirs)[live].max() < 1e-7


def test_the_power_flow_is_pandapowers(net):
    before = pp.to_json(net)
    assert_same_power_flow(net, dse.from_pandapower(net)[0])
    assert pp.to_json(net) == before


@pytest.mark.parametrize("name", ["example_multivoltage", "create_cigre_network_mv"])
def test_pandapowers_example_networks(name):
    net = getattr(pytest.importorskip("pandapower.networks"), name)()
    solve(net)
    assert_same_power_flow(net, dse.from_pandapower(net)[0])


def test_dc_lines_are_injections():
    net = substation()
    pp.create_dcline(net, 9, 21, 2, 1, 0.1, 1.01, 1.03)
    solve(net)
    assert_same_power_flow(net, dse.from_pandapower(net)[0])


def test_each_meter_reads_what_pandapower_computed(net):
    network, measurements = dse.from_pandapower(net)
    readings = measurements.readings.take(measurements.usable)
    model = build_model(network, readings.kind, readings.element)
    assert {Kind.VM, Kind.Q_INJ, Kind.P_TO, Kind.IM_FROM, Kind.IM_TO} <= set(readings.kind)
    assert np.abs(model.residuals(readings.value, PowerFlow(network).solve())).max() < 1e-6


def test_results_map_back_to_pandapowers_indices(net):
    result = dse.estimate(*dse.from_pandapower(net), areas=2)
    assert result.status == "converged"
    buses = result.buses.set_index("bus").loc[net.bus.index]
    assert buses.vm.to_numpy() == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-5, nan_ok=True)
    lines = result.branches.query("element_type == 'line'").set_index("element").loc[[7, 12, 14]]
    expected = net.res_line.q_from_mvar.loc[lines.index].to_numpy()
    assert lines.q_from_mvar.to_numpy() == pytest.approx(expected, abs=1e-3)
    assert result.measurements.id[: len(net.measurement)].tolist() == net.measurement.index.tolist()


@pytest.mark.parametrize(("method", "tolerance"), [("wls", 1e-6), ("socp", 1e-4)])
def test_the_estimate_is_pandapowers(method, tolerance):
    from pandapower.estimation import estimate

    net = substation()
    net.xward.drop(net.xward.index, inplace=True)  # its estimator holds no source's voltage
    solve(net)
    add_meters(net, np.random.default_rng(1))
    pp.create_measurement(net, "p", "bus", 5.02, 0.05, 8)  # bus 3 is fused with it
    pp.create_measurement(net, "q", "bus", 1.64, 0.05, 8)
    result = dse.estimate(*dse.from_pandapower(net), method=method)
    assert estimate(net, init="results", tolerance=1e-9, zero_injection="aux_bus")["success"]
    ours = result.buses.set_index("bus").loc[net.bus.index].query("status != 'isolated'")
    theirs = net.res_bus_est.loc[ours.index]
    difference = phasors(ours.vm, ours.va_deg) - phasors(theirs.vm_pu, theirs.va_degree)
    assert np.abs(difference).max() < tolerance


def test_a_scenario_names_a_json_file(net, tmp_path):
    pp.to_json(net, str(tmp_path / "grid.json"))
    (tmp_path / "scenario.yaml").write_text("network: grid.json\n")
    scenario = load_scenario(tmp_path / "scenario.yaml")
    assert_same_power_flow(net, scenario.network)
    stored = dse.read_measurements(scenario.measurements, scenario.network).readings
    direct = dse.from_pandapower(net)[1].readings
    assert np.array_equal(stored.element, direct.element)
    assert stored.value == pytest.approx(direct.value)


def test_objects_named_in_a_json_file_are_never_imported(net, tmp_path, monkeypatch):
    (tmp_path / "plug_in.py").write_text("raise SystemExit('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    document = json.loads(pp.to_json(net))
    stored_object = {"_module": "plug_in", "_class": "Thing", "_object": "{}"}
    document["_object"]["controller"] = document["_object"]["name"] = stored_object
    table = json.loads(document["_object"]["bus"]["_object"])
    table["data"][0][0] = stored_object
    document["_object"]["bus"] |= {"_object": json.dumps(table), "_module": "plug_in"}
    (tmp_path / "grid.json").write_text(json.dumps(document))
    assert_same_power_flow(net, dse.load_network(tmp_path / "grid.json"))


def test_a_converted_network_survives_a_matpower_file(net, tmp_path):
    network = dse.from_pandapower(net)[0]
    (tmp_path / "grid.m").write_text(matpower_text(network))
    again = dse.load_network(tmp_path / "grid.m")
    assert again.internal_buses == network.internal_buses != ()
    assert again.shunt_to == pytest.approx(network.shunt_to)


def test_device_meters_sum_to_the_buses_own_power(net):
    metered = copy.deepcopy(net)
    metered.measurement = metered.measurement.iloc[:0]
    for table in ("load", "sgen", "gen", "ext_grid", "shunt", "ward", "xward"):
        for index, megawatts in net[f"res_{table}"].p_mw.items():
            pp.create_measurement(metered, "p", table, megawatts, 0.1, index)
    network, table = dse.from_pandapower(metered)
    used = table.readings.take(table.usable[table.columns["id"][table.usable] != ""])
    buses = network.bus_ids[used.element]
    # A ward's meter includes its impedance, so buses 9 and 22 have no sum.
    assert sorted(buses) == [8, 21, 30, 31, 42, 43, 50]
    assert used.value * -10 == pytest.approx(net.res_bus.p_mw[buses].to_numpy(), abs=1e-6)


def test_a_table_names_pandapowers_elements(net):
    named = copy.deepcopy(net)
    named.load.loc[3, "name"], named.gen.loc[0, "name"] = "Mill", "Turbine"
    pp.create_switch(named, 20, 11, "l", name="Q1")
    rows = [
        ("Mill", "", "", "", 12),
        ("Turbine", "", "", "", -4),
        ("trafo3w 4", "", "mv", "", net.res_trafo3w.p_mv_mw[4]),
        ("4", "trafo3w", "", "30", net.res_trafo3w.p_lv_mw[4]),
        ("line 7", "", "to", "", net.res_line.p_to_mw[7]),
        ("Q1", "", "2", "", -net.res_line.p_from_mw[11]),
    ]
    frame = pd.DataFrame(rows, columns=["element", "element_type", "side", "bus", "value"])
    network = dse.from_pandapower(named)[0]
    table = dse.read_measurements(frame.assign(type="p", sigma=0.1), network)
    assert table.usable.tolist() == [0, 2, 3, 4, 5]
    result = dse.estimate(*dse.from_pandapower(net)).scan.estimate
    flows = {Kind.P_INJ: result.injection, Kind.P_FROM: result.flow_from, Kind.P_TO: result.flow_to}
    readings = table.readings
    true = [flows[k][at].real for k, at in zip(readings.kind, readings.element, strict=True)]
    assert readings.value == pytest.approx(true, abs=1e-6)


def test_a_meter_on_one_of_several_devices_is_unused_with_a_reason():
    net = substation()
    pp.create_sgen(net, net.load.bus[0], 1)
    pp.create_measurement(net, "p", "load", 5, 0.1, 0)
    assert "another load or generator" in dse.from_pandapower(net)[1].unused[0]


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("measurement", "std_dev", 0.0, "measurement 0: sigma is 0"),
        ("measurement", "element", 99, "has no line 99"),
        ("measurement", "side", "hv", "side `hv`"),
        ("measurement", "measurement_type", "v", "no meter of type `v`"),
        ("line", "r_ohm_per_km", np.nan, "line 7 has a parameter that is NaN"),
        ("line", "to_bus", 999, "cannot be converted"),
        ("shunt", "q_mvar", np.nan, "a shunt that is NaN"),
        ("ext_grid", "va_degree", np.nan, "an ext_grid with no va_degree"),
        ("impedance", "xtf_pu", 0.5, "impedance 0 has another impedance"),
    ],
)
def test_a_faulty_net_is_refused(table, column, value, message):
    net = substation()
    pp.create_measurement(net, "p", "line", 1, 0.1, 7, "from")
    net[table][column] = value
    with pytest.raises(dse.InputError, match=message):
        dse.from_pandapower(net)


@pytest.mark.parametrize("text", ["", "[]", "[" * 100_000, '{"bus": {}, "version": "3.0.0"}'])
def test_other_json_is_refused(tmp_path, text):
    (tmp_path / "grid.json").write_text(text)
    with pytest.raises(dse.InputError, match=r"grid\.json"):
        dse.load_network(tmp_path / "grid.json")


def test_the_manuals_example_holds():
    page = (Path(__file__).parents[2] / "docs" / "pandapower.md").read_text(encoding="utf-8")
    names = {}
    exec(page.split("```python\n")[1].split("```")[0], names)
    assert names["result"].status == "converged"
