"""A damaged pandapower file gives a sound network or a DseError."""

import copy
import json
import os
import warnings
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dse

pp = pytest.importorskip("pandapower")

JUNK = st.sampled_from([None, 0, -1, 2, 0.5, 1e308, 10**15, 10**30, "", "x", True, [], [1], {}])
TABLES = ("bus", "line", "trafo", "switch", "shunt", "ext_grid", "load", "measurement")


@pytest.fixture(scope="module")
def saved():
    empty = pp.create_empty_network()
    net = copy.deepcopy(empty)
    grid, *town = pp.create_buses(net, 4, vn_kv=[110, 20, 20, 20])
    pp.create_ext_grid(net, grid)
    pp.create_transformer(net, grid, town[0], "25 MVA 110/20 kV")
    pp.create_line(net, town[0], town[1], 4, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_switch(net, town[1], town[2], "b")
    pp.create_shunt(net, town[1], 1)
    pp.create_load(net, town[2], 3)
    pp.create_measurement(net, "v", "bus", 1.02, 0.004, grid)
    pp.create_measurement(net, "i", "line", 0.1, 0.01, 0, side="from")
    with pytest.MonkeyPatch.context() as patch:  # making one would take most of each example's time
        patch.setattr(pp, "create_empty_network", lambda: copy.deepcopy(empty))
        yield pp.to_json(net)


def damage(net, draw):
    name = draw(st.sampled_from(TABLES))
    table = json.loads(net[name]["_object"])
    row, column = (draw(st.sampled_from(range(len(table[key])))) for key in ("index", "columns"))
    match draw(st.sampled_from(["cell"] * 6 + ["index", "column", "rows", "table", "key"])):
        case "cell":
            table["data"][row][column] = draw(JUNK)
        case "index":
            table["index"][row] = draw(JUNK)
        case "column":
            table["columns"][column] = draw(JUNK)
        case "rows":
            table["index"], table["data"] = [], []
        case "table":
            table = draw(JUNK)
        case "key":
            net[draw(st.sampled_from(["sn_mva", "f_hz", "version", "format_version"]))] = draw(JUNK)
    net[name]["_object"] = json.dumps(table)


def read(path):
    network = dse.load_network(path)
    return network, dse.read_measurements(path, network)


@settings(
    max_examples=int(os.environ.get("DSE_FUZZ_EXAMPLES", 15)),
    derandomize=True,
    deadline=None,
    database=None,
)
@given(st.data())
def test_json_files(saved, tmp_path_factory, data):
    document, path = json.loads(saved), tmp_path_factory.getbasetemp() / "damaged.json"
    damage(document["_object"], data.draw)
    path.write_text(json.dumps(document))
    with suppress(dse.DseError), warnings.catch_warnings(action="error"):
        network, meters = read(path)
        assert np.isfinite([network.impedance, network.tap, network.shunt_to]).all()
        assert np.isfinite([network.shunt, network.slack_angle, network.base_kv]).all()
        assert network.base_mva > 0 and network.tap.all()
        assert len(set(network.bus_ids)) == network.n_buses
        assert min(network.from_bus.min(initial=0), network.to_bus.min(initial=0)) >= 0
        used = meters.readings.take(meters.usable)
        assert np.isfinite([used.value, used.sigma]).all()


def test_the_undamaged_file_is_valid(saved, tmp_path):
    (tmp_path / "net.json").write_text(saved)
    assert len(read(tmp_path / "net.json")[1].usable) == 2
