import numpy as np
import pytest

from dse.analysis.scoring import bus_errors
from dse.areas.conic.completion import Completion
from dse.areas.conic.cones import bag_pairs
from dse.areas.conic.lifting import Lifting
from dse.errors import InputError
from dse.grid.simulation import TrueState
from tests.conic_stage import case, relax, scan_of

ZHU = {"method": "sdp", "rank_penalty": False}


def test_the_completion_keeps_the_known_entries_and_has_the_greatest_determinant():
    bags = [np.array(bag) for bag in ([4, 1, 2], [1, 2, 0], [0, 3, 5])]
    lifting = Lifting.of(6, *bag_pairs(bags))
    basis = np.random.default_rng(0).normal(size=(6, 12)).view(complex)
    matrix = basis @ basis.conj().T
    x = lifting.lift(np.diag(matrix).real, matrix[lifting.near, lifting.far])
    completion = Completion(lifting)
    root = completion.square_root(x) @ np.eye(6)
    completed, known = root @ root.conj().T, np.eye(6, dtype=bool)
    known[lifting.near, lifting.far] = known[lifting.far, lifting.near] = True
    np.testing.assert_allclose(completed[known], matrix[known])
    np.testing.assert_allclose(np.linalg.inv(completed)[~known], 0, atol=1e-10)

    values, vectors = np.linalg.eigh(completed)
    assert abs(np.vdot(vectors[:, -1], completion.eigenvector(x))) ** 2 == pytest.approx(values[-1])


@pytest.mark.parametrize("recovery", ["eigenvector", "randomization"])
@pytest.mark.parametrize("name", ["case30", "case16ci"])  # the second has three islands
def test_both_recoveries_give_a_noiseless_state(recovery, name):
    network = case(name)
    scan = scan_of(network, noise=False, state=TrueState("normal", 0.1, 90))
    stage = relax(network, scan.readings, recovery=recovery, **ZHU)
    voltage = np.empty(network.n_buses, complex)
    voltage[stage.partition.buses[0]] = stage.areas[0].solution.voltage
    assert stage.figures["admm.rounds"] == 1
    assert bus_errors(network, voltage, scan.state).max() < 0.01


@pytest.mark.parametrize(
    ("settings", "mend"),
    [({"areas": 2}, "areas: 1"), ({"method": "socp"}, "method: sdp"), ({"max_bag": 2}, "max_bag")],
)
def test_a_recovery_that_cannot_apply_is_refused(settings, mend):
    network = case("case30")
    with pytest.raises(InputError, match=mend):
        relax(network, scan_of(network).readings, recovery="eigenvector", **ZHU | settings)
