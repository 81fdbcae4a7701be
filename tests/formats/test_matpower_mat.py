import numpy as np
import pytest
from pypower import api as pypower
from scipy.io import savemat

from dse import InputError, load_network
from dse.formats import limits
from dse.grid.admittance import admittances

CASE = pypower.case14()


@pytest.fixture
def load(tmp_path):
    def load(variables, **options):
        savemat(tmp_path / "grid.mat", variables, **options)
        return load_network(tmp_path / "grid.mat")

    return load


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("variables", [{"mpc": CASE}, CASE, {"results": CASE, "note": "x"}])
def test_a_struct_or_loose_variables_give_pypowers_admittances(load, variables, compressed):
    case = pypower.ext2int(pypower.case14())
    theirs = pypower.makeYbus(case["baseMVA"], case["bus"], case["branch"])[0]
    network = load(variables, do_compression=compressed)
    assert abs(admittances(network).bus - theirs).max() < 1e-12
    assert network.dispatch.load[1] == pytest.approx(0.217 + 0.127j)
    assert network.notices == ()


def test_unknown_tables_get_a_notice_at_any_depth(load):
    extras = {"facts": {"svc": np.ones((2, 3))}, "reserves": {"zones": np.ones((1, 5))}}
    (notice,) = load({"mpc": CASE | extras}).notices
    assert "does not read: mpc.facts.svc." in notice


def test_names_come_from_a_cell_array(load):
    names = np.array([f"Zürich {k}" for k in range(13)] + [""], dtype=object)
    network = load({"mpc": CASE | {"bus_name": names}})
    assert network.bus_labels["name"].tolist() == names.tolist()


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"x": 1}, "not a MATPOWER case"),
        ({"summer": CASE, "winter": CASE}, "summer, winter must hold one case"),
        ({"mpc": CASE | {"bus": CASE["bus"] * 1j}}, "mpc.bus must be a table of numbers"),
        ({"mpc": CASE | {"baseMVA": "100"}}, "baseMVA must be one positive number"),
    ],
)
def test_other_contents_are_refused(load, variables, message):
    with pytest.raises(InputError, match=message):
        load(variables)


def test_other_versions_and_damage_are_refused(load, tmp_path):
    load({"mpc": CASE}, do_compression=True)
    path = tmp_path / "grid.mat"
    sound = path.read_bytes()
    for content, message in (
        (sound[:124] + b"\0\2IM" + bytes(384) + b"\x89HDF", "version 7.3"),
        (b"# Created by Octave\n# name: mpc\n", "not a MAT-file"),
        (sound[:-200], "damaged or cut short"),
    ):
        path.write_bytes(content)
        with pytest.raises(InputError, match=message):
            load_network(path)


def test_a_damaged_array_is_refused_before_scipy_reads_it(load, tmp_path):
    load({"baseMVA": 100.0, "bus": CASE["bus"], "branch": CASE["branch"]})
    path = tmp_path / "grid.mat"
    sound = path.read_bytes()
    for position, byte in ((145, 8), (184, 200)):  # the flag for complex numbers; the values' type
        path.write_bytes(sound[:position] + bytes([byte]) + sound[position + 1 :])
        with pytest.raises(InputError, match="damaged"):
            load_network(path)


def test_the_expanded_size_is_limited(load, monkeypatch):
    monkeypatch.setattr(limits, "NETWORK_BYTES", 10**5)
    with pytest.raises(InputError, match="expand to more than the limit"):
        load({"mpc": CASE, "zeros": np.zeros(10**5)}, do_compression=True)
