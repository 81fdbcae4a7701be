from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from dse.areas.conic import cones
from dse.areas.conic.lifted_readings import lift_readings
from dse.areas.conic.lifting import Lifting
from dse.areas.solvers.pair_equations import PairGraph, Reduction
from dse.grid.readings import meter_bus
from dse.grid.simulation import FULL_METERING
from dse.linalg.scratch import Scratch
from tests.conic_stage import case, relax, scan_of


def lifted(name, share=1.0):
    """Rows for a share of the meters, drawn with replacement, so that some come several times."""
    network, rng = case(name), np.random.default_rng(0)
    readings = scan_of(network, meters=(*FULL_METERING, "im_to")).readings
    readings = readings.take(rng.integers(len(readings), size=int(share * len(readings))))
    lifting = Lifting.of(network.n_buses, network.from_bus, network.to_bus)
    rows = lift_readings(network, lifting, readings).matrix
    rows.data *= np.repeat(rng.uniform(0.5, 2, rows.shape[0]), np.diff(rows.indptr))
    return lifting, rows, PairGraph(lifting.n_buses, lifting.near, lifting.far)


@pytest.mark.parametrize("n_ties", [0, 1, 2, 9])
@pytest.mark.parametrize(("name", "share"), [("case14", 3), ("case57", 0.3), ("case118", 1)])
def test_the_reduction_is_that_of_the_dense_matrix(name, share, n_ties):
    (lifting, rows, graph), rng = lifted(name, share), np.random.default_rng(1)
    ties = rng.choice(lifting.n_pairs, n_ties, replace=False)
    shared = rng.permutation(np.unique(lifting.columns[ties]))
    weights, diagonal = rng.uniform(0.1, 1, rows.shape[0]), rng.uniform(1, 2, lifting.size)
    roots = rng.normal(size=(lifting.n_pairs, 4, 4))
    by_pair, dense = roots @ roots.mT, rows.toarray()
    whole = dense.T @ (weights[:, None] * dense) + np.diag(diagonal)
    np.add.at(whole, (lifting.columns[:, :, None], lifting.columns[:, None, :]), by_pair)
    inverse = np.linalg.inv(whole)
    schur = np.linalg.inv(inverse[np.ix_(shared, shared)])

    reduction, given = Reduction(graph.pattern(shared)), rng.normal(size=len(shared))
    found = reduction.factor(rows, weights, by_pair, diagonal)
    np.testing.assert_allclose(found, schur, atol=1e-7 * np.abs(schur).max(initial=0))
    np.testing.assert_allclose(
        reduction.expand(given), inverse[:, shared] @ schur @ given, atol=1e-4
    )


def test_rows_and_shares_that_do_not_fit_the_structure_are_refused():
    lifting, rows, graph = lifted("case14", 5)
    star = rows[[np.argmax(np.diff(rows.indptr))]]
    star.data[-1] += 1  # a third star at its bus
    two_buses = sparse.csr_array(([1.0, 1.0], [0, 9], [0, 2]), shape=star.shape)
    terms = np.zeros((lifting.n_pairs, 4, 4)), np.ones(lifting.size)
    for odd in (star, two_buses):
        matrix = sparse.vstack([rows, odd], format="csr")
        with pytest.raises(ValueError, match="neither"):
            Reduction(graph.pattern(np.arange(2))).factor(matrix, np.ones(matrix.shape[0]), *terms)
    with pytest.raises(ValueError, match="other part"):
        graph.pattern(np.array([lifting.n_buses]))


def test_the_cones_prices_balance_the_rank_penalty():
    network, rng = case("case300"), np.random.default_rng(0)
    network = replace(network, tap=network.tap * np.exp(1j * rng.normal(size=network.n_branches)))
    lifting = Lifting.of(network.n_buses, network.from_bus, network.to_bus)
    lines, pairs = cones.lines_of(network, lifting), np.arange(lifting.n_pairs)
    ratio, weights = np.exp(rng.normal(size=(len(pairs), 2)) @ [0.1, 1j]), rng.random(len(pairs))
    penalty = weights @ cones.pair_rows(lifting, pairs, cones.squared_differences(ratio))
    forces = cones.prices(lines, ratio, weights) @ cones.branch_cones(lifting, lines, pairs)
    np.testing.assert_allclose(forces, penalty, atol=1e-9)


def test_rough_solves_land_within_the_noise_of_fine_ones_in_fewer_steps(monkeypatch):
    network = case("case118")
    readings = scan_of(network, 0.05).readings
    rough = relax(network, readings, areas=3, refine=True, tolerance=3e-3)
    monkeypatch.setattr("dse.areas.conic.admm.ROUGH", (1e-6,))
    fine = relax(network, readings, areas=3, refine=True, tolerance=3e-3)
    assert np.sqrt(np.mean(np.abs(rough.entries - fine.entries) ** 2)) < 3e-3
    assert rough.figures["admm.rounds"] == fine.figures["admm.rounds"]
    assert rough.figures["admm.solver_iterations"] < fine.figures["admm.solver_iterations"] / 2


def test_what_other_areas_leave_in_the_scratch_space_changes_no_bit(monkeypatch):
    network = case("case57")
    readings = scan_of(network, 0.05).readings
    usual, call = relax(network, readings, areas=3, refine=True), Scratch.call

    def on_litter(scratch, *arguments):
        if memory := getattr(scratch, "_memory", None):
            memory.bytes[:] = 255
        return call(scratch, *arguments)

    monkeypatch.setattr(Scratch, "call", on_litter)
    littered = relax(network, readings, areas=3, refine=True)
    np.testing.assert_array_equal(littered.entries, usual.entries)


@pytest.mark.parametrize("rank_penalty", [False, True])
def test_areas_of_one_bus_and_areas_with_no_reading_are_solved(rank_penalty):
    network = case("case9")
    scan = scan_of(network, noise=False)
    at = meter_bus(network, scan.readings.kind, scan.readings.element)
    stage = relax(network, scan.readings.take(at != 3), areas=9, rank_penalty=rank_penalty)
    assert not stage.figures["admm.retried_solves"] and stage.error(scan.state) < 0.02
