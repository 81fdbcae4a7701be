"""The compiled factor, held to dense NumPy."""

import numpy as np
import pytest
from scipy import sparse

from dse.linalg.augmented import AugmentedEquations
from dse.linalg.normal import NormalEquations
from dse.linalg.ordering import minimum_degree
from dse.linalg.triangle import packed, unpacked
from tests.linalg.test_boundary import planned

SIZES = [(1, 1.0), (7, 0.3), (60, 0.04), (300, 0.01), (150, 0.2)]


def random_rows(rng, n, density):
    rows = sparse.random_array((2 * n, n), density=density, rng=rng, format="csr")
    rows = sparse.vstack([rows[np.repeat(np.arange(2 * n), 3)], sparse.eye_array(n)], format="csr")
    rows.data = rng.uniform(0.5, 1.5, rows.nnz)
    return rows, rng.uniform(0.5, 2, rows.shape[0])


@pytest.mark.parametrize(("n", "density"), SIZES)
def test_solve_and_selected_inverse_equal_dense(n, density):
    rng = np.random.default_rng(n)
    rows, weights = random_rows(rng, n, density)
    extra, rhs, dense = rng.uniform(size=n), rng.normal(size=n), rows.toarray()
    inverse = np.linalg.inv(dense.T * weights @ dense + np.diag(extra))
    system = NormalEquations(rows)
    system.factor(rows.data, weights, extra)
    variances, row_variances = system.invert()
    assert np.allclose(system.solve(rhs), inverse @ rhs)
    assert np.allclose(variances, np.diag(inverse))
    assert np.allclose(row_variances, np.einsum("ij,ij->i", dense @ inverse, dense))
    assert np.allclose(system.times(rhs), dense @ rhs)
    assert np.allclose(system.transposed_times(weights), dense.T @ weights)


@pytest.mark.parametrize(("n", "density"), SIZES[1:])
def test_areas_joined_at_the_boundary_equal_one_system(n, density):
    rng = np.random.default_rng(n)
    shared, total = n // 3, 3 * n + n // 2
    gain, rhs, areas = np.eye(total), np.zeros(total), []
    for k in range(3):
        rows, weights = random_rows(rng, n, density)
        boundary, keys = rng.permutation(n)[:shared], 3 * n + rng.permutation(n // 2)[:shared]
        columns = k * n + np.arange(n)
        columns[boundary] = keys
        areas.append((NormalEquations(rows, boundary), rows, weights, keys, columns))
        gain[columns, columns] = 0
    own_rhs = rng.normal(size=(3, n))
    for (_, rows, weights, _, columns), own in zip(areas, own_rhs, strict=True):
        gain[np.ix_(columns, columns)] += rows.toarray().T * weights @ rows.toarray()
        rhs[columns] += own
    inverse = np.linalg.inv(gain)

    keys = [keys for *_, keys, _ in areas]
    joint = planned(keys, "gain")
    reduced = {
        k: {"matrix": packed(system.factor(rows.data, weights)), "rhs": system.reduce(own_rhs[k])}
        for k, (system, rows, weights, *_) in enumerate(areas)
    }
    steps, blocks = joint.apply("gain.solve", reduced), joint.apply("gain.invert", {})
    for k, (system, *_, columns) in enumerate(areas):
        step, block = steps[k]["values"], unpacked(blocks[k]["matrix"])
        assert np.allclose(system.expand(step), (inverse @ rhs)[columns])
        assert np.allclose(system.invert(block)[0], np.diag(inverse)[columns])


@pytest.mark.parametrize(("n", "density"), [*SIZES[1:], (200, 0.006)])
def test_variables_that_come_in_pairs_equal_dense(n, density):
    rng = np.random.default_rng(n)
    nodes, _ = random_rows(rng, n, density)
    rows = sparse.csr_array(sparse.kron(nodes, np.ones((1, 2)), format="csr"))
    rows.data, weights = rng.normal(size=rows.nnz), rng.uniform(size=rows.shape[0])
    boundary = (2 * rng.permutation(n)[: n // 3, None] + [0, 1]).ravel()
    dense, rhs = rows.toarray(), rng.normal(size=2 * n)
    inverse = np.linalg.inv(dense.T * weights @ dense + np.eye(2 * n))
    system = NormalEquations(rows, boundary)
    covariance = np.linalg.inv(system.factor(rows.data, weights, np.ones(2 * n)))
    assert np.allclose(system.expand(covariance @ system.reduce(rhs)), inverse @ rhs)
    system.invert(3 * covariance)  # its room is used again
    variances, row_variances = system.invert(covariance)
    assert np.allclose(variances, np.diag(inverse))
    assert np.allclose(row_variances, np.einsum("ij,ij->i", dense @ inverse, dense))


def test_closing_adds_a_block_on_the_boundary():
    rng = np.random.default_rng(0)
    rows, weights = random_rows(rng, 120, 0.03)
    boundary, root, rhs = rng.permutation(120)[:50], rng.normal(size=(50, 50)), rng.normal(size=120)
    gain = rows.toarray().T * weights @ rows.toarray()
    gain[np.ix_(boundary, boundary)] += root @ root.T
    system = NormalEquations(rows, boundary)
    system.factor(rows.data, weights)
    system.close(root @ root.T)
    assert np.allclose(gain @ system.solve(rhs), rhs)


def test_an_unmeasured_variable_stays_still_and_has_a_huge_variance():
    rows = sparse.csr_array(np.array([[2.0, 0.0]]))
    system = NormalEquations(rows)
    system.factor(rows.data, np.ones(1))
    assert np.array_equal(system.solve(np.array([4.0, 1.0])), [1, 0])
    assert system.invert()[0][1] > 1e3


def test_a_tree_is_eliminated_without_fill():
    rng = np.random.default_rng(1)
    child = np.arange(1, 200)
    tree = sparse.coo_array((np.ones(199), (child, rng.integers(child))), shape=(200, 200))
    elimination = minimum_degree(sparse.csr_array(tree + tree.T))
    assert sorted(elimination.order) == list(range(200))
    assert len(elimination.later) == 199


@pytest.mark.parametrize(("n", "density"), SIZES[2:])
def test_long_rows_kept_apart_change_nothing(n, density):
    rng = np.random.default_rng(n)
    rows, weights = random_rows(rng, n, 3 * density)
    weights[::7] = 0
    boundary, rhs = rng.permutation(n)[: n // 4], rng.normal(size=n)
    plain, augmented = NormalEquations(rows, boundary), AugmentedEquations(rows, boundary)
    assert augmented.cholesky.size > n
    schur = [system.factor(rows.data, weights, np.ones(n)) for system in (plain, augmented)]
    assert np.allclose(*schur)
    assert np.allclose(plain.reduce(rhs), augmented.reduce(rhs))
    assert np.allclose(plain.expand(rhs[boundary]), augmented.expand(rhs[boundary]))
    plain.close(np.eye(len(boundary))), augmented.close(np.eye(len(boundary)))
    assert np.allclose(plain.solve(rhs), augmented.solve(rhs))
