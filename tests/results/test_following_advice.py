"""Advice is in the user's own terms, and doing as it says mends the scan."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dse
from dse.launch.cli import main
from dse.results import undoing
from tests.results.meter_tables import load, meter_table, solve

pytestmark = pytest.mark.filterwarnings("ignore")  # pandapower's own use of pandas

INJECTIONS, FLOWS = ["p_inj", "q_inj"], ["p_from", "q_from", "p_to", "q_to"]
CHANGE = re.compile(
    r"fits if the (active |reactive )?(?:powers|angles|currents)( and their \S+)? are multiplied "
    r"by (\S+?)(?: in the (.*?) rows)?\.(?: |$)"
)


def said(result):
    return " ".join(result.summary["diagnosis"])


def follow(advice, table, types, columns=("value", "sigma")):
    """Change the table as the sentences say. `types` names each row as they would."""
    changes = CHANGE.findall(advice)
    assert changes, advice
    for part, with_sigma, factor, rows in changes:
        power = {"": "[pq]", "active ": "p", "reactive ": "q"}[part]
        named = re.split(", | and ", rows)
        chosen = types.isin(named) if rows else types.str.contains(rf"\b{power}(?:_|$)")
        table.loc[chosen, columns[0]] *= float(factor)
        table.loc[chosen, columns[1]] *= abs(float(factor)) if with_sigma else 1


@pytest.mark.parametrize(
    "mistakes",
    [
        [(FLOWS, -1, 1)],
        [(["q_inj"], -1, 1)],
        [(INJECTIONS, 1000, 1)],
        [(INJECTIONS, -1000, 1000)],
        [(INJECTIONS + FLOWS, 0.01, 1)],
        [(["va"], np.pi / 180, np.pi / 180)],
        [(INJECTIONS, -1, 1), (["im_from"], 1000, 1000)],
    ],
    ids=str,
)
def test_the_named_changes_give_back_the_right_table(mistakes):
    extra = [name for types, _, _ in mistakes for name in types if name in ("va", "im_from")]
    right = meter_table("case30", 0.02, meters=("vm", *INJECTIONS, *FLOWS, *extra))
    table = right.copy()
    for types, *factors in mistakes:
        table.loc[table.type.isin(types), ["value", "sigma"]] *= factors
    follow(said(solve("case30", table)), table, table.type)
    pd.testing.assert_frame_equal(table, right, rtol=1e-5)


@pytest.mark.parametrize("factor", [1e3, 1e-3])
def test_a_unit_column_that_is_wrong_is_named(factor):
    right = meter_table("case14")
    right["unit"] = right.type.str[0].map({"v": "pu", "p": "kW", "q": "kvar"})
    right.loc[right.type != "vm", ["value", "sigma"]] *= 1000
    table = right.copy()
    table.loc[table.type.isin(INJECTIONS), ["value", "sigma"]] *= factor
    advice = said(solve("case14", table))
    assert "the `unit` column" in advice and "in kW" not in advice
    follow(advice, table, table.type)
    pd.testing.assert_frame_equal(table, right)


def test_readings_that_no_factor_mends_are_not_called_a_unit():
    """They are as large as kW, but belong to other buses."""
    table = meter_table("case14")
    rows = table.type.isin(INJECTIONS + FLOWS)
    table.loc[rows, "value"] = 1000 * np.random.default_rng(1).permutation(table.value[rows])
    result = solve("case14", table, admm={"max_rounds": 5})
    assert "No common factor" in said(result) and "kW" not in said(result)
    assert "ok" not in set(result.buses.status)


def test_a_sound_scan_is_not_fitted_again(monkeypatch):
    monkeypatch.delattr(undoing, "refit")
    assert solve("case30", meter_table("case30", 0.05)).status == "converged"


def test_a_table_by_bus_pairs_is_answered_in_them():
    network, table = load("case14"), meter_table("case14")
    on_branch = table.branch != ""
    rows = table.branch[on_branch].astype(int) - 1
    # Each branch is named against the case's direction.
    table.loc[on_branch, "from_bus"] = network.bus_ids[network.to_bus[rows]]
    table.loc[on_branch, "to_bus"] = network.bus_ids[network.from_bus[rows]]
    table["type"] = table.type.replace(dict(zip(FLOWS, FLOWS[2:] + FLOWS[:2], strict=True)))
    table = table[~table.bus.isin(["7", "8"]) & (table.branch != "14")].drop(columns="branch")
    result = solve("case14", table)
    assert "p_from at branch 14 (7 to 8)" in str(result)
    row = np.flatnonzero((table.type == "p_to") & (table.to_bus == 1))[:1]
    assert result.scan.meter_names(row) == ["p_to from bus 2 to bus 1 (branch 1)"]


def test_the_verdict_gives_admms_own_mismatch():
    result = solve("case30", meter_table("case30"), areas=3)
    admm = result.summary["admm"]
    assert result.summary["boundary_mismatch"] < 1e-9 < admm["boundary_mismatch"]
    words = f"{admm['rounds']} ADMM rounds ending at boundary mismatch "
    assert f"{words}{admm['boundary_mismatch']:.2g} p.u." in " ".join(str(result).split())


@pytest.fixture
def pp():
    return pytest.importorskip("pandapower")


@pytest.fixture
def net(pp):
    """Two feeders behind a transformer each, with their power flow and no meters."""
    net = pp.create_empty_network(sn_mva=10)
    pp.create_ext_grid(net, pp.create_bus(net, 110, index=7))
    for first in (10, 20):
        buses = pp.create_buses(net, 4, 20, index=range(first, first + 4))
        pp.create_transformer(net, 7, first, "40 MVA 110/20 kV", tap_pos=-2, index=first // 2)
        pp.create_lines(net, buses[:-1], buses[1:], 2, "NA2XS2Y 1x240 RM/25 12/20 kV")
        pp.create_loads(net, buses[1:], 1.5, 0.5)
    pp.runpp(net, numba=False)
    return net


def read(pp, net, measurement_type, element_type, element, side=None):
    """Add the meter, reading what the power flow gives."""
    column = {"v": "vm{}_pu", "p": "p{}_mw", "q": "q{}_mvar"}[measurement_type]
    value = net[f"res_{element_type}"].at[element, column.format(f"_{side}" if side else "")]
    sigma = 0.003 if measurement_type == "v" else 0.02
    pp.create_measurement(net, measurement_type, element_type, value, sigma, element, side)


def meter_buses(pp, net, voltmeters):
    for bus in net.bus.index:
        for kind in "pq" + "v" * (bus in voltmeters):
            read(pp, net, kind, "bus", bus)


def estimate(net):
    return dse.estimate(*dse.from_pandapower(net))


@pytest.mark.parametrize(("factor", "words"), [(-1, "load is positive"), (1000, "in kW")])
def test_pandapowers_table_is_advised_in_its_own_terms(pp, net, factor, words):
    meter_buses(pp, net, net.bus.index)
    for line in net.line.index:
        read(pp, net, "p", "line", line, "from")
    table, right = net.measurement, net.measurement.copy()
    wrong = (table.measurement_type != "v") & ((table.element_type == "bus") | (factor > 0))
    table.loc[wrong, ["value", "std_dev"]] *= [factor, abs(factor)]
    advice = said(estimate(net))
    assert words in advice and not re.search("_inj|units:|minus load", advice)
    follow(advice, table, table.element_type + " " + table.measurement_type, ("value", "std_dev"))
    pd.testing.assert_frame_equal(table, right)


def test_a_stale_tap_is_not_called_a_unit(pp, net):
    meter_buses(pp, net, (7, 10, 13, 20, 23))
    net.trafo["tap_pos"] += [2, -2]
    result = estimate(net)
    assert not re.search(r"[Pp]robably|p\.u\.", said(result))
    off = np.abs(result.buses.vm - net.res_bus.vm_pu.to_numpy()) > 0.01
    assert not (off & (result.buses.status == "ok")).any()
    assert not off.any() or ("trafo 5" in said(result) and "trafo 10" in said(result))


def test_suggested_meters_can_be_created_in_pandapower(pp, net, tmp_path, capsys):
    """Star points and switches, where its table has no place for a meter, are avoided."""
    middle, low, beyond = pp.create_buses(net, 3, [20, 10, 20])
    pp.create_transformer3w(net, 7, middle, low, "63/25/38 MVA 110/20/10 kV", index=3)
    pp.create_switch(net, 13, beyond, "b", z_ohm=0.5)
    pp.create_loads(net, [middle, low, beyond], 1, 0.3)
    pp.runpp(net, numba=False)
    read(pp, net, "v", "bus", 7)
    result = estimate(net)
    assert list(result.summary["internal_buses"].values()) == ["trafo3w 3"]

    pp.to_json(net, str(tmp_path / "grid.json"))
    (tmp_path / "run.yaml").write_text("network: grid.json\n")
    assert main(["check", str(tmp_path / "run.yaml"), "--all"]) == 3
    result.save(tmp_path / "out")
    for text in (capsys.readouterr().out, (tmp_path / "out/report.html").read_text()):
        assert all(meter["name"] in text for meter in result.summary["suggested_meters"])
        assert "p at line 2 (from side)" in text and "p at trafo 5 (hv side)" in text

    for meter in result.summary["suggested_meters"]:
        place = meter["element_type"], meter["element"], meter.get("side")
        read(pp, net, meter["measurement_type"], *place)
    assert estimate(net).summary["unobservable_buses"] == []


def test_a_raw_files_branch_is_named_by_its_buses_and_circuit():
    network = replace(load("case14"), branch_labels={"circuit": np.full(20, "A", dtype=object)})
    table = meter_table("case14").query("bus not in ('7', '8') and branch != '14'")
    assert "p_from at branch 14 (7 to 8, circuit A)" in " ".join(str(solve(network, table)).split())
