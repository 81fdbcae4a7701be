from dataclasses import replace

import numpy as np

from tests.results.meter_tables import load, meter_table, solve


def notices(*arguments):
    return " ".join(solve(*arguments).summary["notices"])


def test_sound_meters_draw_no_remark():
    assert notices("case30", meter_table("case30", bad_share=0.05)) == ""


def test_a_type_whose_sigma_is_too_small_is_named():
    table = meter_table("case118")
    table.loc[table.type == "vm", "sigma"] /= 3.3
    assert "The vm readings scatter" in notices("case118", table)


def test_a_thin_set_in_conflict_points_to_units_and_signs():
    table = meter_table("case30", meters=("vm", "p_inj", "q_inj"))
    table.loc[table.type == "q_inj", "value"] *= -1
    assert "check the unit and sign" in notices("case30", table)


def test_the_stand_in_for_a_missing_reference_bus_is_named_unless_angles_are_measured():
    network = replace(load("case9"), is_slack=np.zeros(9, dtype=bool))
    assert "lowest-numbered bus: 1." in notices(network, meter_table("case9"))
    assert notices(network, meter_table("case9", meters=("vm", "va"))) == ""
