"""Held to brute force: remove readings, and see whether the rank falls."""

from itertools import combinations

import numpy as np
import pytest

from dse.analysis.identifiability import assess
from dse.analysis.observability import analyse, decoupled_model
from dse.formats.networks.load import load_network
from dse.grid.readings import Readings, zero_injections
from dse.grid.simulate import simulate
from dse.grid.simulation import Simulation


def some_meters(network, seed, share):
    readings = simulate(network, Simulation()).readings
    return readings.take(np.random.default_rng(seed).random(len(readings)) < share)


def hiding_sets(network, readings: Readings, size):
    matrix = decoupled_model(network, readings)[0].toarray()
    rank = np.linalg.matrix_rank(matrix, 1e-9)
    return {
        rows
        for rows in combinations(np.flatnonzero(readings.sigma).tolist(), size)
        if np.linalg.matrix_rank(np.delete(matrix, rows, axis=0), 1e-9) < rank
    }


@pytest.mark.parametrize("seed", range(6))
def test_critical_readings_and_pairs(seed):
    network = load_network("case14")
    readings = some_meters(network, seed, 0.35) + zero_injections(np.array([6])[: seed % 2])
    found = assess(network, readings)
    critical = {row for (row,) in hiding_sets(network, readings, 1)}
    pairs = {pair for pair in hiding_sets(network, readings, 2) if critical.isdisjoint(pair)}
    assert set(found.critical) == critical
    assert {pair for rows in found.critical_sets for pair in combinations(rows, 2)} == pairs
    assert found.n_critical_pairs == len(pairs) > 0
    assert found.rank == np.linalg.matrix_rank(
        decoupled_model(network, readings)[0].toarray(), 1e-9
    )


@pytest.mark.parametrize(("seed", "share"), [(0, 0.6), (1, 0.7), (2, 0.7), (3, 0.8), (4, 0.8)])
def test_the_distance_is_exact_and_below_the_papers_bound(seed, share):
    network = load_network("case4gs")
    readings = some_meters(network, seed, share)
    found = assess(network, readings)
    distance, sets = next((k, s) for k in range(1, 9) if (s := hiding_sets(network, readings, k)))
    assert found.distance == (distance, distance)
    assert tuple(sorted(found.weakest)) in sets
    assert distance <= found.distance_bound


def test_the_weakest_set_need_not_be_at_one_bus():
    """Three voltmeters share the level, though each bus's magnitude has many more readings."""
    network = load_network("case5")
    readings = simulate(network, Simulation()).readings.take(slice(2, None))
    found = assess(network, readings)
    assert (found.distance, list(found.weakest)) == ((3, 3), [0, 1, 2])


def test_losing_a_critical_reading_loses_a_bus_on_a_large_grid():
    network = load_network("case1354pegase")
    readings = some_meters(network, 0, 0.45)
    hidden, critical = (
        analyse(network, readings).unobservable.sum(),
        assess(network, readings).critical,
    )
    assert len(critical) > 50
    for row in critical[:: len(critical) // 5]:
        rest = readings.take(np.arange(len(readings)) != row)
        assert analyse(network, rest).unobservable.sum() > hidden
