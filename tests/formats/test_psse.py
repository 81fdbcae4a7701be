from pathlib import Path

import pandas as pd
import pytest

from dse import InputError, load_network, read_measurements
from dse.formats.networks.load import named_case
from dse.grid.admittance import admittances

powerio = pytest.importorskip("powerio")

RAW = Path(__file__).parent / "data" / "five_buses.raw"


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "grid.RAW").write_text(text)
        return load_network(tmp_path / "grid.RAW")

    return load


@pytest.mark.parametrize("status", "01234")
def test_the_admittances_are_powerios(load, tmp_path, status):
    network = load(RAW.read_text().replace("'Y',1", f"'Y',{status}"))
    theirs = powerio.parse(str(tmp_path / "grid.RAW"), format="psse").value.calc_admittance_matrix()
    size = theirs.shape[0]
    assert abs(admittances(network).bus[:size, :size] - theirs).max() < 1e-10
    assert network.internal_buses == (6,)


def test_a_matpower_case_saved_as_raw_is_the_same_network(load):
    text = powerio.emit(powerio.parse(str(named_case("case89pegase"))), "psse").text
    network, original = load(text), load_network("case89pegase")
    assert abs(admittances(network).bus - admittances(original).bus).max() < 1e-6
    assert network.dispatch.load == pytest.approx(original.dispatch.load)
    assert network.dispatch.generation == pytest.approx(original.dispatch.generation)


def test_switching_devices_are_branches(load):
    text = powerio.emit(powerio.parse(str(RAW)), "psse35").text
    heading = "BEGIN SYSTEM SWITCHING DEVICE DATA\n"
    network = load(text.replace(heading, f"{heading}3,5,'S1',0.0001,{'0,' * 12}1,1,1,2,'brk'\n"))
    assert (network.impedance[-1], network.in_service[-1]) == (0.0001j, True)


def test_circuits_are_named_by_the_files_own_ids():
    rows = {"type": "p_from", "from_bus": 1, "to_bus": 2, "circuit": ["B", "A"], "value": 1}
    table = read_measurements(pd.DataFrame(rows | {"sigma": 1}), load_network(RAW))
    assert table.readings.element.tolist() == [1, 0]


def test_what_powerio_leaves_out_is_reported(load, caplog):
    device = "'F1',2,1,1,0,0,1.0,50,0,0.9,1.1,1,0,0.05,100,1,0,0,0\n"
    load(RAW.read_text().replace("BEGIN FACTS DEVICE DATA\n", f"BEGIN FACTS DEVICE DATA\n{device}"))
    assert "FACTS" in caplog.text


def test_faulty_files_are_refused(load):
    text = RAW.read_text()
    corrected = text.replace("33,0,0,0,0\n112", "33,1,0,0,0\n112").replace(
        "BEGIN IMPEDANCE CORRECTION DATA\n", "BEGIN IMPEDANCE CORRECTION DATA\n1,-40,2,40,2\n"
    )
    for faulty, message in (
        (text.replace("0.01,0.1,", "0.01,abc,"), "abc"),
        (text[: text.index("1,2,'B'")], "stops before"),
        (corrected, "impedance correction"),
    ):
        with pytest.raises(InputError, match=message):
            load(faulty)
