"""Which switches stay, and what becomes of the others."""

import numpy as np
import pypowsybl as pp
import pytest

import dse
from dse.grid.equipment import Role
from tests.formats.powsybl.models import assert_returns_voltages, double_busbar, saved, solved


def read(folder, *flipped):
    return dse.load_network(saved(double_busbar(flipped), folder, "XIIDM"))


def states(network):
    return dict(zip(network.branch_labels["element"], network.in_service.tolist(), strict=True))


def test_of_fifteen_switches_only_the_coupler_can_split_the_bus(tmp_path):
    network = read(tmp_path)
    assert states(network) == {"L1": True, "L2": True, "C_B": True}
    assert network.bus_labels["element"].tolist() == ["BB1", "BB2", "FAR"]
    assert network.branch_labels["breakers"].tolist() == ["L1_B", "L2_B", ""]
    assert network.couplers.tolist() == [network.equipment.branch_of("C_B")]
    assert network.equipment.branch_of("L1_B") == network.equipment.branch_of("L1")
    assert [device.id for device in network.equipment.devices_at(1)] == ["TOWN"]


def test_a_reduced_switch_carries_its_feeders_power(tmp_path):
    equipment = read(tmp_path).equipment
    for id, feeder in (("TOWN_B", "TOWN"), ("TOWN_D2", "TOWN"), ("L1_B", "L1"), ("C_D1", "C_B")):
        ends = equipment.sides(id)
        assert [ends[side].sign for side in (1, 2)] == [1, -1]
        assert {equipment.terminals[end.carries] for end in ends.values()} == {
            equipment.sides(feeder)[1]
        }
    assert equipment.sides("TOWN_D1")[1].role == Role.VOLTAGE_ONLY


@pytest.mark.parametrize("flipped", [["C_B"], ["C_B", "C_D1", "C_D2"]])
def test_an_open_coupler_is_kept_under_its_breakers_id(flipped, tmp_path):
    assert states(read(tmp_path, *flipped)) == {"L1": True, "L2": True, "C_B": False}


def test_an_open_line_breaker_is_kept_and_the_line_stays_charged(tmp_path):
    network = read(tmp_path, "L1_B")
    assert states(network) == {"L1": True, "L2": True, "C_B": True, "L1_B": False}
    assert len(network.internal_buses) == 1


def test_a_line_open_at_both_ends_is_one_open_branch(tmp_path):
    model = double_busbar(["L1_B", "L1_D1"])
    model.update_lines(id="L1", connected2=False)
    network = dse.load_network(saved(model, tmp_path, "XIIDM"))
    assert states(network) == {"L1": False, "L2": True, "C_B": True}
    assert network.n_buses == 3
    assert network.branch_labels["breakers"][0] == "L1_B"


def test_what_no_source_feeds_is_dead(tmp_path):
    model = double_busbar(["L1_B", "L2_B"])
    network = dse.load_network(saved(model, tmp_path, "XIIDM"))
    dead = network.bus_labels["element"][~network.energized].tolist()
    assert dead == ["BB1", "BB2"]
    assert "No source feeds 2 nodes (BB1, BB2)" in network.notices[0]


@pytest.mark.parametrize("seed", range(8))
def test_any_switching_returns_the_load_flow(seed, tmp_path):
    switches = double_busbar().get_switches().index.drop(["L2_B", "L2_D2"])
    flipped = switches[np.random.default_rng(seed).random(len(switches)) < 0.3]
    model = double_busbar(flipped)
    model.create_loads(id="LOCAL", voltage_level_id="VT", bus_id="FAR", p0=10, q0=0)
    network = dse.load_network(saved(solved(model), tmp_path, "XIIDM"))
    assert_returns_voltages(network, model)


def test_a_line_from_a_busbar_back_to_it_gets_a_second_bus(tmp_path):
    model = double_busbar(["C_B", "L2_D1", "L2_D2", "TOWN_D1", "TOWN_D2"])
    for node in (50, 51):
        model.create_switches(
            id=f"B{node}", voltage_level_id="VS", kind="BREAKER", node1=1, node2=node
        )
    model.create_lines(
        id="LOOP", voltage_level1_id="VS", node1=50, voltage_level2_id="VS", node2=51,
        r=1.0, x=9.0, g1=0, b1=1e-4, g2=0, b2=1e-4,
    )  # fmt: skip
    network = dse.load_network(saved(model, tmp_path, "XIIDM"))
    assert (network.from_bus != network.to_bus).all()
    assert network.closed[network.equipment.branch_of("LOOP")]


def test_the_shipped_substations_keep_their_one_coupler(tmp_path):
    model = pp.network.create_four_substations_node_breaker_network()
    network = dse.load_network(saved(model, tmp_path, "CGMES"))
    assert network.branch_labels["element"][network.couplers].tolist() == ["S1VL2_COUPLER"]
    assert network.n_buses == len(model.get_busbar_sections())
