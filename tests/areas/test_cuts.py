import networkx as nx
import numpy as np
import pytest

from dse.areas.conic.cuts import separating_matrix, short_cycle_basis
from dse.areas.conic.lifting import Lifting
from dse.settings import CutSettings
from tests.conic_stage import case, relax, scan_of


def test_the_cycle_basis_is_whole_and_nearly_minimal():
    network = case("case30")
    lifting = Lifting.of(network.n_buses, network.from_bus, network.to_bus)
    cycles = short_cycle_basis(lifting.near, lifting.far)
    incidence = np.zeros((len(cycles), lifting.n_pairs))
    for row, buses in zip(incidence, cycles, strict=True):
        row[lifting.pair(buses, np.roll(buses, 1))] = np.sign(buses - np.roll(buses, 1))
    assert np.linalg.matrix_rank(incidence) == len(cycles) == lifting.n_pairs - 30 + 1
    least = nx.minimum_cycle_basis(nx.Graph(np.stack([lifting.near, lifting.far], axis=1).tolist()))
    assert sum(map(len, cycles)) <= 1.2 * sum(map(len, least))


@pytest.mark.parametrize("size", [3, 4, 9])
def test_a_cut_is_the_least_squares_one(size):
    import cvxpy as cp

    rng, here, there = np.random.default_rng(size), np.arange(size), np.roll(np.arange(size), -1)
    voltage = rng.uniform(0.9, 1.1, size) * np.exp(1j * rng.uniform(-1, 1, size))
    squares, entries = np.abs(voltage) ** 2, voltage * voltage[there].conj() * np.exp(0.05j)
    matrix = cp.Variable((size, size), hermitian=True)
    change = cp.hstack([cp.diag(matrix) - squares, matrix[here, there] - entries])
    cp.Problem(cp.Minimize(cp.norm(change)), [matrix >> 0]).solve(cp.SCS, eps=1e-8)

    normal = separating_matrix(squares, entries)
    ours = np.append(np.diag(normal), 2 * normal[here, there])
    np.testing.assert_allclose(
        ours / np.linalg.norm(ours), change.value / np.linalg.norm(change.value), atol=5e-3
    )
    assert np.linalg.eigvalsh(normal)[0] > -1e-12  # so no true state is cut off


def test_a_cycle_that_a_semidefinite_matrix_has_is_not_cut():
    assert not separating_matrix(np.ones(4), np.full(4, 0.9 * np.exp(0.01j))).any()


@pytest.mark.parametrize("areas", [1, 2])
def test_cuts_close_the_cycles(areas):
    network = case("case30")
    readings = scan_of(network).readings
    plain, cut = (
        relax(network, readings, areas=areas, method="socp-cuts", cuts=CutSettings(n)).figures
        for n in (0, 2)
    )
    assert (plain["cuts.count"], cut["cuts.rounds"]) == (0, 2)
    assert cut["err_cycle"] < 0.8 * plain["err_cycle"]
