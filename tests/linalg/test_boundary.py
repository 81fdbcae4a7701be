"""The tree of separators, against dense linear algebra."""

import numpy as np
import pytest

from dse.arrays import split
from dse.linalg.boundary import Systems
from dse.linalg.dissection import Dissection
from dse.linalg.front import Front
from dse.linalg.triangle import packed, unpacked
from dse.linalg.walk import Walk


def random_system(seed):
    """Variables have one to three holders, so there are islands and areas that share nothing."""
    rng = np.random.default_rng(seed)
    n_areas, size = rng.integers(2, 12), rng.integers(1, 150)
    holders = [rng.permutation(n_areas)[: rng.integers(1, 4)] for _ in range(size)]
    keys = [
        rng.permutation([v for v in range(size) if k in holders[v]]).astype(int)
        for k in range(n_areas)
    ]
    return rng, keys, [random_block(rng, len(own)) for own in keys]


def random_block(rng, size):
    root = rng.normal(size=(size, size + 2))
    return root @ root.T


def planned(keys, name="s"):
    systems = Systems(Walk(tree := Dissection.of(keys)))
    counts = np.array([len(own) for own in keys])
    codes = split(tree.codes(np.concatenate(keys), counts), counts)
    systems.apply(f"{name}.plan", {k: {"codes": own} for k, own in enumerate(codes)})
    return systems


def summed(keys, parts):
    total = np.zeros((max(own.max(initial=0) for own in keys) + 1,) * parts[0].ndim)
    for own, part in zip(keys, parts, strict=True):
        total[np.ix_(*[own] * part.ndim)] += part
    return total


def solve(systems, blocks, sides):
    given = {k: {"rhs": side} for k, side in enumerate(sides)}
    for k, block in blocks.items():
        given[k]["matrix"] = packed(block)
    return [own["values"] for own in systems.apply("s.solve", given).values()]


@pytest.mark.parametrize("seed", range(25))
def test_solves_inverses_and_totals_match_the_dense_ones(seed):
    rng, keys, blocks = random_system(seed)
    systems, sides = planned(keys), [rng.normal(size=(seed + 1, len(own))) for own in keys]
    inverse = np.linalg.inv(summed(keys, blocks))
    totals = np.array([summed(keys, [side[row] for side in sides]) for row in range(seed + 1)])

    first = solve(systems, dict(enumerate(blocks)), [side[0] for side in sides])
    columns = systems.apply("s.solve_columns", {k: {"values": s} for k, s in enumerate(sides)})
    covariances = systems.apply("s.invert", {})
    sums = systems.apply("s.total", {k: {"values": s.T} for k, s in enumerate(sides)})
    for k, own in enumerate(keys):
        assert np.allclose(first[k], (inverse @ totals[0])[own])
        assert np.allclose(columns[k]["values"], (totals @ inverse)[:, own])
        assert np.allclose(unpacked(covariances[k]["matrix"]), inverse[np.ix_(own, own)])
        assert np.allclose(sums[k]["values"], totals.T[own])


def test_one_new_block_refactors_its_ancestors_alone_and_gives_the_same_bits(monkeypatch):
    rng, keys = np.random.default_rng(0), [np.arange(2 * k, 2 * k + 4) % 32 for k in range(16)]
    blocks, sides = {k: random_block(rng, 4) for k in range(16)}, list(rng.normal(size=(16, 4)))
    systems, changed = planned(keys), {5: random_block(rng, 4)}
    solve(systems, blocks, sides)
    expected = solve(planned(keys), blocks | changed, sides)

    factored, factor = [], Front.factor
    monkeypatch.setattr(Front, "factor", lambda *given: factored.append(1) or factor(*given))
    np.testing.assert_array_equal(solve(systems, changed, sides), expected)
    assert len(factored) == 4


def test_a_variable_that_nothing_holds_stays_still_and_has_a_huge_variance():
    keys, block = [np.arange(3)] * 2, np.array([[2.0, 0, 1], [0, 0, 0], [1, 0, 2]])
    systems = planned(keys)
    solved = solve(systems, {0: block, 1: block}, [np.array([3.0, 7, 3])] * 2)
    assert solved[0] == pytest.approx([1, 0, 1])
    variances = np.diag(unpacked(systems.apply("s.invert", {})[1]["matrix"]))
    assert variances == pytest.approx([1 / 3, 1e6, 1 / 3])


def test_the_tree_of_a_square_grid_of_areas_is_shallow():
    cells = np.arange(256).reshape(16, 16)
    pairs = np.r_[
        np.c_[cells[1:].flat, cells[:-1].flat], np.c_[cells.T[1:].flat, cells.T[:-1].flat]
    ]
    tree = Dissection.of([np.flatnonzero((pairs == k).any(axis=1)) for k in range(256)])
    assert sorted(tree.order) == list(range(256))
    nodes = np.arange(256)
    for _ in range(12):
        nodes = tree.parent[nodes]
    assert (nodes == tree.root).all()
