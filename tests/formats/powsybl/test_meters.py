"""Readings by equipment id and terminal, and meters on single devices."""

import numpy as np
import pandas as pd
import pypowsybl as pp
import pytest

import dse
from dse.formats.meters.table import ScanReader
from dse.grid.readings import Kind
from dse.launch.cli import main
from tests.formats.powsybl.models import double_busbar, exact_rows, saved, solved


def loaded(model, folder):
    return dse.load_network(saved(model, folder, "XIIDM"))


@pytest.fixture(scope="module")
def bays(tmp_path_factory):
    """BB2 has the load TOWN and two more. Beside the generator G is a disconnected load."""
    model = double_busbar()
    for node, id in enumerate(("MILL", "FARM"), 50):
        model.create_switches(
            id=f"{id}_B", voltage_level_id="VS", kind="BREAKER", node1=2, node2=node
        )
        model.create_loads(id=id, name="Twin", voltage_level_id="VS", node=node, p0=10, q0=1)
    model.create_loads(id="PUMP", voltage_level_id="VT", bus_id="FAR", p0=10, q0=1)
    model.update_loads(id="PUMP", connected=False)
    return loaded(model, tmp_path_factory.mktemp("bays"))


def read(network, text, header="type,element,side,value,sigma"):
    rows = [line.split(",") for line in text.split()]
    return dse.read_measurements(pd.DataFrame(rows, columns=header.split(",")), network)


def branch(network, id):
    return network.branch_labels["element"].tolist().index(id)


@pytest.mark.parametrize(
    ("row", "kind", "at", "value"),
    [
        ("p,L1,", Kind.P_FROM, "L1", 0.5),
        ("Q,l1,2", Kind.Q_TO, "L1", 0.5),
        ("p_to,L1,", Kind.P_TO, "L1", 0.5),
        ("p,L1_B,1", Kind.P_FROM, "L1", 0.5),
        ("p,L1_B,2", Kind.P_FROM, "L1", -0.5),
        ("i,L1_B,2", Kind.IM_FROM, "L1", 50 * np.sqrt(3) * 225 / 100),
        ("p,C_B,2", Kind.P_TO, "C_B", 0.5),
        ("p,G,", Kind.P_INJ, "FAR", -0.5),
        ("p_inj,G,", Kind.P_INJ, "FAR", 0.5),
        ("p_inj,BB2,", Kind.P_INJ, "BB2", 0.5),
        ("v,L2,1", Kind.VM, "BB2", 50),
        ("v,Town,", Kind.VM, "BB2", 50),
    ],
)
def test_a_terminal_gives_its_quantity_and_sign(bays, row, kind, at, value):
    table = read(bays, f"{row},50,1")
    labels = bays.bus_labels if kind in (Kind.P_INJ, Kind.VM) else bays.branch_labels
    readings = table.readings.take(table.usable)
    assert (readings.kind.tolist(), labels["element"][readings.element].tolist()) == ([kind], [at])
    assert readings.value == pytest.approx([value])
    assert readings.sigma == pytest.approx([abs(value) / 50])


def test_bounds_turn_with_the_sign(bays):
    readings = read(bays, "p,G,-50,1,-80,0", "type,element,value,sigma,min,max").readings
    assert np.concatenate(readings.bounds()) == pytest.approx([0, 0.8])


def test_a_breakers_status_is_its_branchs(bays):
    table = read(bays, "status,L1_B,,open, status,C_B,,1, status,L2,,1, status,L2_D2,,0,")
    assert table.readings.element[table.reports].tolist() == [
        branch(bays, id) for id in ("L1", "C_B", "L2")
    ]
    assert "disconnector" in table.unused[3]


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("q,CAP", "shunt"),
        ("i,G", "one device's current"),
        ("v,PUMP", "cut off"),
        ("p,BB1", "does not determine"),
        ("status,TOWN_B", "no branch"),
        ("p,TOWN", "another load or generator"),
    ],
)
def test_a_meter_that_the_model_cannot_use_says_why(bays, row, reason):
    table = read(bays, f"{row},,1,1")
    assert reason in table.unused[0]
    assert not len(table.usable) + len(table.dormant) + len(table.reports)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("p,TOWM1N,", "row 1: element `TOWM1N` is unknown.*Did you mean `Town`"),
        ("p,Twin,", "row 1: element `Twin` is ambiguous.*`MILL`.*Give the id"),
        ("p,L1,3", "line `L1` has no side `3`. Write 1 or 2"),
        ("p,,", "has no element"),
        ("p_from,L1,2", "p_from is not measured at side 2"),
        ("p_inj,L1,", "Write `p` as the type"),
        ("tap,TOWN,", "has no tap"),
    ],
)
def test_a_row_that_names_no_meter_is_refused(bays, row, message):
    with pytest.raises(dse.InputError, match=message):
        read(bays, f"p,L1,,1,1 {row},1,1")


def test_element_is_a_remark_beside_a_bus_or_branch(bays):
    table = read(bays, "p_inj,1,,G,5,1 p_to,,2,pump,5,1", "type,bus,branch,Element,value,sigma")
    assert table.readings.element.tolist() == [0, 1]
    assert table.columns["Element"].tolist() == ["G", "pump"]


def test_a_buses_devices_are_one_reading_whose_residual_they_share(bays):
    table = read(
        bays, "p,TOWN,,110,2 p,L1,,1,1 p,MILL,,9,1 p,MILL_B,2,-11,1 p,FARM,,10,1 q,CAP,,0,1"
    )
    assert table.usable.tolist() == [0, 1]
    assert table.lead.tolist() == [0, 1, 0, 0, 0, 5]
    assert table.readings.value[0] == pytest.approx(-1.3)
    assert table.readings.sigma[0] == pytest.approx(np.sqrt(4 + 0.5 + 1) / 100)
    # The fit has the bus draw 11 MW more, which goes to the devices as 4 : 0.5 : 1.
    value, estimate, residual = table.as_given(np.array([-1.41, 0.01, -1.41, -1.41, -1.41, np.nan]))
    assert value[:5] == pytest.approx([110, 1, 9, -11, 10])
    assert estimate[:5] == pytest.approx([118, 1, 11, -11, 12])
    assert residual[:5] == pytest.approx([-8, 0, -2, 0, -2])


def test_each_of_a_sums_rows_has_a_verdict_and_its_own_estimate(tmp_path):
    model = solved(pp.network.create_four_substations_node_breaker_network())
    network = loaded(model, tmp_path)
    rows = exact_rows(network, model).dropna()
    true, is_active = rows.value.to_numpy().copy(), (rows.type == "p").to_numpy()
    table = dse.estimate(network, dse.read_measurements(rows, network)).measurements
    loads = rows.element.str.startswith("LD").to_numpy()
    assert table.estimate[loads].to_numpy() == pytest.approx(true[loads], abs=1e-4)
    assert all(table.reason[table.status == "unused"] != "")
    rows.loc[is_active & (rows.element == "LD6"), "value"] += 80
    result = dse.estimate(network, dse.read_measurements(rows, network))
    bad = result.measurements.query("status == 'bad'")
    assert bad.element.tolist() == ["LD6", "SVC"]
    assert bad.residual.tolist() == pytest.approx([40, 40], abs=1e-3)
    assert result.scan.meter_names(bad.index.to_numpy())[0].endswith("(load LD6)")


def test_a_disconnected_device_needs_no_meter_but_its_meter_counts(bays):
    for text, total in (
        ("p,G,,-50,1", [0.5]),
        ("p,G,,-50,1 p,PUMP,,10,1", [0.4]),
        ("p,PUMP,,0,1", []),
    ):
        table = read(bays, text)
        assert table.readings.value[table.usable] == pytest.approx(total)


def test_each_scan_is_summed_alone(bays, tmp_path):
    path = tmp_path / "series.csv"
    rows = [
        f"{time},p,{id},{time},1,{'bad' if (time, id) == (2, 'MILL') else ''}"
        for id in ("TOWN", "MILL", "FARM")
        for time in (1, 2, 3)
    ]
    path.write_text("\n".join(["time,type,element,value,sigma,quality", *rows]))
    for scans in (dse.read_measurements(path, bays).scans(), ScanReader(path, bays)):
        totals = [(-100 * scan.readings.value[scan.usable]).round(9).tolist() for scan in scans]
        assert totals == [[3], [], [9]]
    assert dse.read_measurements(path, bays).notices == ()


def test_a_winding_goes_by_its_number_its_voltage_or_its_bus(tmp_path):
    model = pp.network.create_micro_grid_be_network()
    network, [id] = loaded(model, tmp_path), model.get_3_windings_transformers().index
    ends = network.equipment.sides(id)
    first, second = (network.bus_ids[ends[side].bus] for side in (1, 2))
    table = read(
        network,
        f"p,{id},2,,,,1,1 p,{id},mv,,,,1,1 p,{id},,{second},,,1,1 p_from,,,,{second},{first},1,1",
        "type,element,side,bus,from_bus,to_bus,value,sigma",
    )
    assert table.readings.element.tolist() == [ends[2].branch] * 4
    assert table.readings.kind.tolist() == [Kind.P_FROM] * 4


def test_of_two_tap_changers_one_must_be_named(tmp_path):
    model = pp.network.create_four_substations_node_breaker_network()
    network = dse.load_network(saved(model, tmp_path, "CGMES"))
    table = read(network, "tap,TWT_PT_PTC_1,,14, tap,TWT_PT_RTC_1,,1,")
    assert table.reports.tolist() == [0]
    with pytest.raises(dse.InputError, match="two tap changers"):
        read(network, "tap,TWT,,1,")


def test_a_federation_of_operators_keeps_the_ids(tmp_path):
    model = pp.network.create_micro_grid_be_network()
    model.merge(pp.network.create_micro_grid_nl_network())
    network = loaded(solved(model), tmp_path)
    rows = exact_rows(network, model)
    rows.to_csv(tmp_path / "meters.csv", index=False)
    scenario = tmp_path / "scenario.yaml"
    scenario.write_text("network: grid.xiidm\nmeasurements: meters.csv\nareas: network\n")
    assert main(["split", str(scenario), "--out", str(tmp_path / "f")]) == 0
    assert main(["run", str(tmp_path / "f/federation.yaml"), "--out", str(tmp_path / "out")]) == 0
    folders = [path.parent for path in (tmp_path / "out").glob("*/buses.csv")]
    buses, branches, meters = (
        pd.concat(pd.read_csv(folder / f"{name}.csv") for folder in folders)
        for name in ("buses", "branches", "measurements")
    )
    assert set(buses.area) == set(network.bus_labels["operator"])
    assert set(branches.element) == set(network.branch_labels["element"])
    assert set(" + ".join(meters.element).split(" + ")) == set(rows.element)
    assert "bad" not in set(meters.status)
    pooled = dse.estimate(network, dse.read_measurements(rows, network)).buses
    assert buses.set_index("element").vm.to_dict() == pytest.approx(
        pooled.set_index("element").vm.to_dict(), abs=1e-6
    )
