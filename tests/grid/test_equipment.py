import numpy as np

from dse.grid.equipment import Equipment, Role, Terminal
from dse.grid.tap_changer import TapChanger

EQUIPMENT = Equipment(
    (
        Terminal("l1", "North", "line", 1, Role.FROM_END, bus=0, branch=4),
        Terminal("l1", "North", "line", 2, Role.TO_END, bus=1, branch=4),
        Terminal("d1", "Town", "load", 1, Role.INJECTION, bus=1),
        Terminal("d2", "Town", "shunt", 1, Role.SHUNT, bus=1, admittance=0.2j),
        Terminal("b1", "l1", "busbar_section", 1, Role.VOLTAGE_ONLY, bus=1),
    ),
    aliases={"_l1": "l1"},
)


def test_an_id_comes_before_a_name_and_a_shared_name_is_ambiguous():
    assert [EQUIPMENT.matches(key) for key in ("l1", "_l1", "North")] == [("l1",)] * 3
    assert EQUIPMENT.matches("Town") == ("d1", "d2")
    assert EQUIPMENT.matches("") == EQUIPMENT.matches("South") == ()


def test_terminals_lead_to_branches_and_buses():
    assert EQUIPMENT.sides("l1")[2].role == Role.TO_END
    assert (EQUIPMENT.branch_of("l1"), EQUIPMENT.branch_of("d1")) == (4, None)
    assert [device.id for device in EQUIPMENT.devices_at(1)] == ["d1", "d2"]
    assert EQUIPMENT.devices_at(0) == ()


def test_the_nearest_position_prefers_the_present_one_among_equals():
    taps = np.array([0.9, 1.0, 1.0, 1.1], dtype=complex)
    changer = TapChanger(np.arange(-1, 3), taps, np.full(4, 0.1j), position=1)
    assert [changer.nearest(tap) for tap in (0.8, 1.01, 1.08)] == [-1, 1, 2]
