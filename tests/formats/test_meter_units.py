"""Units, bus names and σ as a share."""

from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

from dse import InputError, load_network, read_measurements

NETWORK = load_network("case118")  # bus 1 is at 138 kV, and branch 8 starts at 345 kV
NAMES = np.array([f"Bus {k}" for k in range(1, 119)], dtype=object)
NAMES[:6] = "Ash     HV", "Süd", "Twin", "Twin", "1", "süd"
NAMED = replace(NETWORK, bus_labels={"name": NAMES})


def read(network=NETWORK, units="engineering", **columns):
    rows = {"type": "p_inj", "bus": 1, "value": [50.0], "sigma": 1.0} | columns
    return read_measurements(pd.DataFrame(rows), network, units)


@pytest.mark.parametrize("units", ["engineering", "pu"])
@pytest.mark.parametrize(
    ("kind", "unit", "one"),
    [
        ("vm", "kV", 138),
        ("vm", "Volts", 138e3),
        ("vm", "p.u.", 1),
        ("p_inj", "W", 1e8),
        ("p_inj", "kW", 1e5),
        ("p_inj", "MW", 100),
        ("p_inj", "pu", 1),
        ("q_inj", "var", 1e8),
        ("q_inj", "kVAr", 1e5),
        ("q_inj", "[Mvar]", 100),
        ("im_from", "A", 167.3479),
        ("im_from", "kA", 0.1673479),
        ("va", "°", 57.29578),
        ("ia_from", "rad", 1),
    ],
)
def test_a_row_s_unit_holds_for_its_value_sigma_and_bounds(kind, unit, one, units):
    place = {"bus": None, "branch": 8} if kind.endswith("from") else {}
    numbers = {"value": [one], "sigma": one / 100, "max": 2 * one}
    table = read(units=units, type=kind, Unit=unit, **numbers, **place)
    found = table.readings.value, table.readings.sigma, table.readings.upper, table.unit
    assert np.concatenate(found) == pytest.approx([1, 0.01, 2, one], rel=1e-6)


def test_an_empty_unit_follows_the_key():
    assert read(value=[50, 50], unit=["", "kW"]).readings.value.tolist() == [0.5, 0.0005]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"unit": "kV"}, "`kV` is no unit of p_inj. Write W, kW, MW or pu"),
        ({"unit": "MWh"}, "`MWh` is no unit"),
        ({"unit": ["MW", "mega"], "value": [1, 1]}, "row 1: `mega` is no unit"),
        ({"unit": "pu", "type": "va"}, "Write deg or rad"),
        ({"unit": "kV", "type": "vm", "network": load_network("case14")}, "no base kV"),
        ({"sigma": "1%", "type": "va"}, "an angle's error"),
        ({"sigma": "0%"}, "must be positive"),
        ({"sigma": "%"}, "not a number"),
        ({"network": NAMED, "bus": "Twin"}, "ambiguous: buses 3, 4"),
        ({"network": NAMED, "bus": "SÜD"}, "ambiguous: buses 2, 6"),
        ({"network": NAMED, "bus": "Ash HW"}, "Did you mean `Ash HV`"),
    ],
)
def test_faults_are_refused(columns, message):
    with pytest.raises(InputError, match=message):
        read(**columns)


@pytest.mark.parametrize(
    "columns",
    [
        {"unit": ["G1", "A", "W"], "value": [50, 60, 70]},
        {"unit": ["kV", "kW"], "type": ["vm", "p_inj"], "value": [1.02, 50]},
        {"scale": [-1], "value": [50]},
    ],
)
def test_a_remark_under_a_new_name_changes_no_reading(columns):
    table, without = read(**columns), read(**dict(list(columns.items())[1:]))
    assert table.readings.value.tolist() == without.readings.value.tolist()
    assert "only copied" in table.notices[0]


def test_sigma_as_a_share_has_a_floor():
    table = read(value=[-50_000, 0, 50_000], sigma=["2%", "2,0 %", "700"], unit="kW")
    assert table.columns["sigma"] == pytest.approx([1000, 20, 700])
    assert table.readings.sigma == pytest.approx([0.01, 0.0002, 0.007])


def test_a_share_typed_into_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["type", "bus", "value", "sigma"], ["p_inj", 1, 50, 0.02], ["vm", 1, 1.05, 0.004]):
        book.active.append(row)
    book.active["D2"].number_format, book.active["D3"].number_format = "0%", "0.0%"
    book.save(tmp_path / "a.xlsx")
    assert read_measurements(tmp_path / "a.xlsx", NETWORK).columns["sigma"].tolist() == [1, 0.004]


def test_buses_by_name():
    table = read(NAMED, bus=["ash hv", "Süd", "süd", "1", "7"], value=1)
    assert table.readings.element.tolist() == [0, 1, 5, 0, 6]
    flow = read(NAMED, type="p_from", bus=None, from_bus="Süd", to_bus="Ash HV")
    assert (flow.readings.element[0], flow.columns["from_bus"][0]) == (0, "2")
