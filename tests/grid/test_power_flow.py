from dataclasses import replace

import numpy as np
import pytest
from pypower import api as pypower

from dse.errors import InputError
from dse.formats.networks.load import load_network
from dse.grid.admittance import admittances
from dse.grid.power_flow import PowerFlow


def load_case(case, folder):
    """One of PYPOWER's cases, read by our reader."""
    text = f"function mpc = case\nmpc.version = '2';\nmpc.baseMVA = {case['baseMVA']};\n"
    for table in ("bus", "gen", "branch"):
        rows = ";\n".join(" ".join(map(repr, row)) for row in case[table].tolist())
        text += f"mpc.{table} = [\n{rows};\n];\n"
    (folder / "case.m").write_text(text)
    return load_network(folder / "case.m")


def pypower_voltage(case):
    solved, success = pypower.runpf(case, pypower.ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11))
    assert success
    return solved["bus"][:, 7] * np.exp(1j * np.radians(solved["bus"][:, 8]))


def our_voltage(network):
    return PowerFlow(network).solve()[: network.n_buses]


def with_values(network, name, rows, value):
    array = getattr(network, name).copy()
    array[rows] = value
    return replace(network, **{name: array})


@pytest.mark.parametrize("name", ["case9", "case14", "case24_ieee_rts", "case118", "case300"])
def test_voltages_match_pypower(name, tmp_path):
    case = getattr(pypower, name)()
    assert our_voltage(load_case(case, tmp_path)) == pytest.approx(pypower_voltage(case), abs=1e-7)


def test_shifters_open_lines_and_a_second_slack_match_pypower(tmp_path):
    case = pypower.case14()
    case["branch"][7, 9], case["branch"][4, 10], case["bus"][5, 1] = 6.0, 0, 3
    assert our_voltage(load_case(case, tmp_path)) == pytest.approx(pypower_voltage(case), abs=1e-7)


def test_a_150_degree_winding_turns_all_that_lies_behind_it():
    plain = load_network("case33bw")  # radial, and stored flat
    turn = np.exp(1j * np.radians(150))
    expected = our_voltage(plain) / np.where(np.arange(33) > 0, turn, 1)
    assert our_voltage(with_values(plain, "tap", 0, turn)) == pytest.approx(expected, abs=1e-7)


def test_an_island_without_a_slack_takes_its_generator_as_one():
    network = with_values(load_network("case14"), "in_service", [7, 14], False)  # buses 7 and 8
    voltage = our_voltage(network)
    assert network.island[7] != network.island[0]
    assert voltage[6:8] == pytest.approx([1.09, 1.09])  # no load, so no drop


@pytest.mark.parametrize("couplers", [[6], [0], [7, 8, 14]], ids=["one", "generators", "loop"])
def test_couplers_join_their_ends_and_loads_are_still_met(couplers):
    network = with_values(load_network("case14"), "impedance", couplers, 0)
    network = with_values(network, "tap", couplers, 1)
    state = PowerFlow(network).solve()
    assert state[network.from_bus[couplers]] == pytest.approx(state[network.to_bus[couplers]])
    injection = state[:14] * (admittances(network).bus @ state).conj()
    loads = ~network.dispatch.regulated
    assert injection[loads] == pytest.approx(-network.dispatch.load[loads], abs=1e-7)


def test_an_overloaded_network_is_refused_by_name():
    network = load_network("case14")
    dispatch = replace(network.dispatch, load=20 * network.dispatch.load)
    with pytest.raises(InputError, match="power flow of case14 does not solve"):
        PowerFlow(replace(network, dispatch=dispatch)).solve()
