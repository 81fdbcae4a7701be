from dataclasses import fields, replace

import numpy as np

from dse.formats.networks.load import load_network
from dse.formats.networks.matpower_writer import matpower_text


def test_a_written_network_reads_back_the_same_without_its_solution(tmp_path):
    case = load_network("case89pegase")
    network = replace(
        case,
        shunt_to=case.shunt_to + 0.001 + 0.002j,
        in_service=np.arange(case.n_branches) != 3,
        internal_buses=(int(case.bus_ids[5]),),
        bus_labels={"name": np.array([f"O'Hare % {k} }};" for k in range(89)], dtype=object)},
    )
    (tmp_path / "copy.m").write_text(matpower_text(network))
    copy = load_network(tmp_path / "copy.m")
    for field in fields(network):
        if isinstance(array := getattr(network, field.name), np.ndarray):
            np.testing.assert_allclose(getattr(copy, field.name), array, rtol=1e-14, atol=1e-17)
    assert copy.internal_buses == network.internal_buses
    assert list(copy.bus_labels["name"]) == list(network.bus_labels["name"])
    assert (np.abs(copy.dispatch.voltage) == 1).all()
