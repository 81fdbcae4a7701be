"""pypowsybl's load flow is the truth: its exact powers must return its voltages."""

import re

import numpy as np
import pypowsybl as pp
import pytest

import dse
from dse.grid.equipment import Role
from dse.grid.power_flow import PowerFlow
from tests.formats.powsybl.models import (
    CGMES_3,
    assert_returns_voltages,
    double_busbar,
    saved,
    solved,
)

SHIPPED = {
    "ieee14": pp.network.create_ieee14,
    "ieee300": pp.network.create_ieee300,
    "four_substations": pp.network.create_four_substations_node_breaker_network,
    "micro_be": pp.network.create_micro_grid_be_network,
    "micro_nl": pp.network.create_micro_grid_nl_network,
    "tie_lines": pp.network.create_eurostag_tutorial_example1_with_tie_lines_and_areas,
    "metrix": pp.network.create_metrix_tutorial_six_buses_network,
    "bays": double_busbar,
}


def through(model, folder, format="XIIDM", parameters=None):
    return dse.load_network(saved(model, folder, format, parameters))


@pytest.mark.parametrize("name", SHIPPED)
def test_xiidm_returns_the_load_flow(name, tmp_path):
    model = solved(SHIPPED[name]())
    assert_returns_voltages(through(model, tmp_path), model)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [("ieee14", None), ("four_substations", None), ("tie_lines", CGMES_3), ("bays", CGMES_3)],
)
def test_cgmes_returns_the_load_flow(name, parameters, tmp_path):
    # CGMES cannot hold all of a network, such as a line's unequal end shunts, so it is read back.
    path = saved(solved(SHIPPED[name]()), tmp_path, "CGMES", parameters)
    assert_returns_voltages(dse.load_network(path), solved(pp.network.load(path)))


def test_ucte_returns_the_load_flow(tmp_path):
    naming = {"ucte.export.naming-strategy": "Counter"}
    model = double_busbar()
    model.remove_elements("CAP")  # the format has no shunts
    model.create_minmax_reactive_limits(id="G", min_q=-300, max_q=300)
    model.update_substations(id=["S", "T"], country=["FR", "BE"])
    path = saved(model, tmp_path, "UCTE", naming)
    network = dse.load_network(path)
    assert_returns_voltages(network, solved(pp.network.load(path)))
    assert set(network.bus_labels["operator"]) == {"FR", "BE"}
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert np.array_equal(dse.load_network(path).impedance, network.impedance)


RAWX = """{"network": {
"caseid": {"fields": ["ic", "sbase", "rev", "xfrrat", "nxfrat", "basfrq", "title1", "title2"],
           "data": [0, 100.0, 35, 0, 0, 50.0, "", ""]},
"bus": {"fields": ["ibus", "name", "baskv", "ide", "area"],
        "data": [[101, "NORTH", 220.0, 3, 1], [7, "SOUTH", 220.0, 1, 1]]},
"load": {"fields": ["ibus", "loadid", "pl", "ql"], "data": [[7, "1", 80.0, 20.0]]},
"generator": {"fields": ["ibus", "machid", "pg", "vs", "pt", "pb"],
              "data": [[101, "1", 80.0, 1.02, 200.0, 0.0]]},
"acline": {"fields": ["ibus", "jbus", "ckt", "rpu", "xpu", "bpu"],
           "data": [[101, 7, "1", 0.01, 0.08, 0.04]]}}}"""


def test_rawx_keeps_its_bus_numbers(tmp_path):
    path = tmp_path / "grid.rawx"
    path.write_text(RAWX)
    network = dse.load_network(path)
    names = dict(zip(network.bus_ids.tolist(), network.bus_labels["name"], strict=True))
    assert names == {101: "NORTH", 7: "SOUTH"}
    assert network.impedance == pytest.approx([0.01 + 0.08j])
    assert_returns_voltages(network, solved(pp.network.load(path)))


@pytest.mark.parametrize("format", ["XIIDM", "CGMES"])
def test_a_branch_open_at_one_end_draws_its_charging_current(format, tmp_path):
    model = double_busbar()
    model.update_lines(id="L1", connected2=False)
    assert solved(model).get_lines().q1["L1"] < -15
    network = through(model, tmp_path, format)
    assert_returns_voltages(network, model)
    [switch] = np.flatnonzero(network.branch_labels["element_type"] == "terminal")
    assert network.branch_labels["element"][switch] == "L1"
    assert network.branch_labels["from_side"][switch] == 2
    assert not network.in_service[switch]


def test_a_transformer_with_one_winding_open_still_joins_the_others(tmp_path):
    model = pp.network.create_micro_grid_be_network()
    [id] = model.get_3_windings_transformers().index
    model.update_3_windings_transformers(id=id, connected2=False)
    network = through(solved(model), tmp_path)
    assert_returns_voltages(network, model)
    assert len({end.branch for end in network.equipment.sides(id).values()}) == 3


def test_a_tie_line_open_at_one_end_is_charged_from_the_other(tmp_path):
    model = SHIPPED["tie_lines"]()
    model.update_boundary_lines(id=model.get_boundary_lines().index[0], connected=False)
    assert_returns_voltages(through(solved(model), tmp_path), model)


@pytest.mark.parametrize("name", ["four_substations", "micro_be", "micro_nl"])
def test_each_tap_position_gives_the_branch_that_pypowsybl_has_there(name, tmp_path):
    model = SHIPPED[name]()
    network = through(model, tmp_path)
    checked = 0
    for kind in ("phase", "ratio"):
        for id, row in getattr(model, f"get_{kind}_tap_changers")().iterrows():
            if row.side:
                continue
            branch = network.equipment.branch_of(id)
            changer = network.tap_changers[branch]
            changer = changer.second if kind == "ratio" and changer.second else changer
            assert changer.positions.tolist() == list(range(row.low_tap, row.high_tap + 1))
            assert changer.taps[changer.position - row.low_tap] == network.tap[branch]
            update = getattr(model, f"update_{kind}_tap_changers")
            for k, position in enumerate(changer.positions.tolist()):
                update(id=id, tap=position)
                model.per_unit = True
                own = model.get_2_windings_transformers(all_attributes=True).loc[id]
                model.per_unit = False
                assert changer.taps[k] == pytest.approx(np.exp(-1j * own.alpha) / own.rho)
                impedance = complex(own.r_at_current_tap, own.x_at_current_tap)
                assert changer.impedances[k] == pytest.approx(impedance)
                checked += 1
            update(id=id, tap=row.tap)
    assert checked > 30


def test_a_model_that_lacks_a_tap_position_is_refused(tmp_path):
    text = SHIPPED["four_substations"]().save_to_string()
    text = re.sub(r' tapPosition="\d+"', "", text).replace("STEADY_STATE_HYPOTHESIS", "EQUIPMENT")
    text = re.sub(r"(schema/iidm/)(\d)", r"\1equipment/\2", text)
    (tmp_path / "bare.xiidm").write_text(text)
    with pytest.raises(dse.InputError, match=r"bare.xiidm: .*not defined"):
        dse.load_network(tmp_path / "bare.xiidm")


def test_converters_are_injections_on_separate_islands(tmp_path):
    network = through(SHIPPED["four_substations"](), tmp_path)
    ends = [network.equipment.sides(id)[1] for id in ("VSC1", "VSC2", "LCC1", "LCC2")]
    assert {end.role for end in ends} == {Role.INJECTION}
    assert not network.is_passive[[end.bus for end in ends]].any()
    assert len(network.references) == network.is_slack.sum() == 2


def test_the_converters_of_a_detailed_dc_model_take_power(tmp_path):
    network = through(pp.network.create_ac_dc_monopolar_network(), tmp_path)
    assert network.equipment.sides("conv23")[1].role == Role.INJECTION


def test_merged_networks_are_areas_that_meet_at_boundary_nodes(tmp_path):
    model = pp.network.create_micro_grid_be_network()
    model.merge(pp.network.create_micro_grid_nl_network())
    network = through(solved(model), tmp_path)
    assert_returns_voltages(network, model)
    crossing = network.bus_area[network.from_bus] != network.bus_area[network.to_bus]
    assert set(network.bus_area) == {1, 2}
    assert set(network.bus_labels["element_type"][network.to_bus[crossing]]) == {"boundary"}
    assert crossing.sum() == len(model.get_tie_lines()) == 5


def test_the_dispatch_solves_to_the_stored_voltages(tmp_path):
    network = through(solved(SHIPPED["micro_be"]()), tmp_path)
    state = PowerFlow(network).solve()[: network.n_buses]
    assert np.abs(state - network.dispatch.voltage).max() < 1e-6
