from dataclasses import replace

import numpy as np
import pytest

from dse.areas.conic import cones
from dse.areas.conic.lifted_readings import lift_readings, powers_from_phasors
from dse.areas.conic.lifting import Lifting
from dse.areas.conic.tightness import close_cycles, rank_one_distance
from dse.grid.model import build_model
from dse.grid.readings import Kind, Readings
from dse.grid.simulation import FULL_METERING, TrueState
from tests.conic_stage import case, scan_of

PHASORS = ("vm", "va", "im_from", "ia_from", "im_to", "ia_to")


def lifted(lifting, matrix):
    return lifting.lift(np.diag(matrix).real, matrix[lifting.near, lifting.far])


@pytest.mark.parametrize("meters", [FULL_METERING, PHASORS])
def test_lifted_rows_give_the_readings_of_any_state(meters):
    network = case("case89pegase")  # taps, phase shifters, shunts and parallel branches
    scan = scan_of(network, meters=meters, noise=False, state=TrueState("uniform", 0.1, 180))
    lifting = Lifting.of(network.n_buses, network.from_bus, network.to_bus)
    rows = lift_readings(network, lifting, scan.readings)
    x = lifted(lifting, np.outer(scan.state, scan.state.conj()))
    assert lifting.n_pairs < network.n_branches
    assert np.count_nonzero(rows.kind == Kind.Q_TO) == network.n_branches
    np.testing.assert_allclose(rows.matrix @ x, rows.value, rtol=1e-9, atol=1e-7)


def test_powers_from_phasors_scatter_as_their_sigma_says():
    network = case("case118")
    scan = scan_of(network, meters=PHASORS)
    powers = powers_from_phasors(network, scan.readings)
    truth = build_model(network, powers.kind, powers.element).values(scan.state)
    assert np.std((powers.value - truth) / powers.sigma) == pytest.approx(1, abs=0.1)


def test_a_current_phasor_without_a_voltage_phasor_gives_no_power():
    kinds = np.array([Kind.IM_FROM, Kind.IA_FROM, Kind.VM])
    readings = Readings(kinds, np.zeros(3, int), np.ones(3), np.full(3, 0.01))
    assert len(powers_from_phasors(case("case14"), readings)) == 0


@pytest.mark.parametrize("negative", [0, 1, 2])
def test_scaled_blocks_are_semidefinite_exactly_when_w_is(negative):
    rng, bag = np.random.default_rng(negative), np.array([2, 0, 3, 1])
    lifting = Lifting.of(4, *cones.bag_pairs([bag]))
    lines = cones.Lines(rng.choice([0, 3, 300], 6), np.exp(1j * rng.uniform(-3, 3, 6)))
    basis = rng.normal(size=(4, 8)).view(complex)
    matrix = basis * np.where(np.arange(4) < negative, -1, 1) @ basis.conj().T
    x = lifted(lifting, matrix)

    block = np.zeros((7, 7))
    block[np.tril_indices(7)] = cones.bag_blocks(lifting, lines, [bag]) @ x
    block = np.where(np.eye(7), block, block / np.sqrt(2))
    assert np.count_nonzero(np.linalg.eigvalsh(block) < 0) in (2 * negative, 2 * negative - 1)

    cone = (cones.branch_cones(lifting, lines, np.arange(6)) @ x).reshape(6, 4)
    pairs = np.stack([lifting.near, lifting.far], axis=1)
    definite = np.linalg.eigvalsh(matrix[pairs[:, :, None], pairs[:, None, :]])[:, 0] > 0
    np.testing.assert_array_equal(cone[:, 0] > np.linalg.norm(cone[:, 1:], axis=1), definite)


def test_cycle_error_is_what_the_loops_fail_to_close_by():
    near, far = np.array([0, 1, 2, 4, 5, 4, 2]), np.array([1, 2, 0, 5, 6, 6, 3])
    theta = np.random.default_rng(0).uniform(-3, 3, 8)
    angle = np.angle(np.exp(1j * (theta[near] - theta[far])))
    angle[[1, 3]] += 0.1, -0.2
    assert close_cycles(8, near, far, angle)[0] == pytest.approx(0.3)


def test_distance_from_rank_one_is_the_eigenvalue_ratio():
    lifting = Lifting.of(2, np.array([0]), np.array([1]))
    assert rank_one_distance(lifting, [], np.array([1, 1, 0, 0.6])) == pytest.approx(0.25)


def test_a_branch_from_a_bus_to_itself_needs_no_pair():
    network = case("case14")
    network = replace(network, to_bus=np.append(network.from_bus[0], network.to_bus[1:]))
    lifting = Lifting.of(network.n_buses, network.from_bus, network.to_bus)
    assert lifting.n_pairs == network.n_branches - 1
    assert cones.lines_of(network, lifting).strength.all()
