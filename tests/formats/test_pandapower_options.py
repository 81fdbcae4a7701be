"""What changes pandapower's model of a grid changes ours, and its table is read in full."""

import json

import numpy as np
import pytest

import dse
from dse.grid.power_flow import PowerFlow
from tests.formats.test_pandapower import assert_same_power_flow, pp, substation

pytestmark = pytest.mark.filterwarnings("ignore")  # pandapower's own use of pandas


def solve(net, **options):
    pp.runpp(net, numba=False, tolerance_mva=1e-9, **options)


def saved(net, tmp_path):
    pp.to_json(net, str(tmp_path / "grid.json"))
    return tmp_path / "grid.json"


def voltages(net):
    return PowerFlow(dse.from_pandapower(net)[0]).solve()[: len(net.bus)]


def feeder():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, 0, 1.02, 5)
    pp.create_lines(net, [0, 1], [1, 2], 4, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_load(net, 2, 5, 1)
    return net


@pytest.mark.parametrize(
    "option",
    [
        {"consider_line_temperature": True},
        {"calculate_voltage_angles": False},
        {"neglect_open_switch_branches": True},
        {"switch_rx_ratio": 0.3},
        {"trafo_model": "pi"},
        {"trafo3w_losses": "star"},
    ],
    ids=str,
)
def test_an_option_changes_the_power_flow_as_it_does_pandapowers(option, tmp_path):
    net = substation()
    net.line["temperature_degree_celsius"] = np.where(net.line.in_service, 80, np.nan)
    net.line["alpha"] = 0.004
    before = voltages(net)
    pp.set_user_pf_options(net, **option)
    solve(net)
    assert np.nanmax(np.abs(voltages(net) - before)) > 1e-7
    assert_same_power_flow(net, dse.from_pandapower(net)[0])
    assert_same_power_flow(net, dse.load_network(saved(net, tmp_path)))


def test_a_line_without_its_temperature_is_named():
    net = feeder()
    pp.set_user_pf_options(net, consider_line_temperature=True)
    with pytest.raises(dse.InputError, match="line 0 has no temperature_degree_celsius"):
        dse.from_pandapower(net)


def test_the_notice_on_a_thermal_power_flow_can_be_followed():
    net = feeder()
    net.line = net.line.assign(
        tdpf=True, alpha=0.004, conductor_outer_diameter_m=0.02, air_temperature_degree_celsius=35
    )
    pp.set_user_pf_options(net, tdpf=True)
    solve(net)
    [notice] = dse.from_pandapower(net)[0].notices
    assert "copy net.res_line.r_ohm_per_km to net.line" in notice
    net.line["r_ohm_per_km"] = net.res_line.r_ohm_per_km
    pp.set_user_pf_options(net, tdpf=False)
    assert dse.from_pandapower(net)[0].notices == ()
    assert_same_power_flow(net, dse.from_pandapower(net)[0])


def test_an_option_given_to_runpp_alone_is_pointed_out():
    net = feeder()
    net.line["temperature_degree_celsius"] = 80
    solve(net)
    assert dse.from_pandapower(net)[0].notices == ()
    solve(net, consider_line_temperature=True)
    [notice] = dse.from_pandapower(net)[0].notices
    assert "set_user_pf_options(net, consider_line_temperature=True)" in notice


def with_curves(kind, /, **options):
    """The substation, with impedances that depend on the taps in pandapower 2's way."""
    from pandapower.control.util import characteristic

    net, make = substation(), getattr(characteristic, kind)
    net.trafo.loc[5, "tap_pos"] = 3
    for table, element, column, values in (
        ("trafo", 5, "vk_percent", [13.0, 16.2, 19.0, 20.0]),
        ("trafo3w", 4, "vk_mv_percent", np.array([9.0, 12.5, 13.0, 15.0])),
    ):
        curve = make(net, np.array([1, 4, 6, 9]), values, **options)
        net[table] = net[table].drop(columns="tap_dependency_table")
        net[table]["tap_dependent_impedance"] = net[table].index == element
        net[table].loc[element, f"{column}_characteristic"] = curve.index
    return net


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("Characteristic", {}),
        ("SplineCharacteristic", {}),
        ("SplineCharacteristic", {"kind": "cubic", "fill_value": (9.0, 20.0)}),
        ("SplineCharacteristic", {"interpolator_kind": "Pchip"}),
        ("LogSplineCharacteristic", {}),
    ],
)
def test_tap_characteristics_are_read_from_json(kind, options, tmp_path):
    net = with_curves(kind, **options)
    solve(net)
    assert_same_power_flow(net, dse.from_pandapower(net)[0])
    assert_same_power_flow(net, dse.load_network(saved(net, tmp_path)))


def test_a_characteristic_of_the_users_own_class_is_refused_unrun(tmp_path):
    path = saved(with_curves("SplineCharacteristic"), tmp_path)
    document = json.loads(path.read_text())
    table = document["_object"]["characteristic"]
    table["_object"] = table["_object"].replace("SplineCharacteristic", "OwnCurve")
    path.write_text(json.dumps(document))
    with pytest.raises(dse.InputError, match=r"trafo 5 uses characteristic 0, a OwnCurve"):
        dse.load_network(path)


def test_the_advice_on_a_zero_std_dev_can_be_followed(tmp_path):
    net = feeder()
    solve(net)
    pp.create_measurement(net, "v", "bus", 1.02, 0.004, 0)
    for kind, load in (("p", 5), ("q", 1)):
        pp.create_measurement(net, kind, "bus", load, 0.1, 2)
        pp.create_measurement(net, kind, "line", load + 0.2, 0.1, 0, "from")
        pp.create_measurement(net, kind, "bus", 0, 0, 1)
    with pytest.raises(dse.InputError, match=r"measurement 3: .*true in an `exact` column"):
        dse.from_pandapower(net)
    net.measurement.loc[[3, 6], "exact"] = True
    network, measurements = dse.from_pandapower(net)
    for table in (measurements, dse.read_measurements(saved(net, tmp_path), network)):
        junction = dse.estimate(network, table).buses.iloc[1]
        assert (junction.p_mw, junction.q_mvar) == pytest.approx((0, 0), abs=1e-6)


def test_the_cim_converters_angle_rows_are_voltage_angles_in_degrees():
    net = feeder()
    solve(net)
    for bus, row in net.res_bus.iterrows():
        pp.create_measurement(net, "v", "bus", row.vm_pu, 0.004, bus)
        pp.create_measurement(net, "va", "bus", row.va_degree + 10, 0.001, bus)
    net.measurement["measurement_type"] = net.measurement.measurement_type.replace("va", "angle")
    buses = dse.estimate(*dse.from_pandapower(net)).buses
    assert buses.va_deg.to_numpy() == pytest.approx(net.res_bus.va_degree.to_numpy() + 10)
