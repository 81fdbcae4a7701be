"""Many right-hand sides at once, held to dense NumPy."""

import numpy as np
import pytest

from dse.linalg.columns import LANES, Loads, times
from dse.linalg.normal import NormalEquations
from tests.linalg.test_normal_equations import SIZES, random_rows


@pytest.mark.parametrize(("n", "density"), SIZES[1:])
@pytest.mark.parametrize("n_columns", [1, LANES, 2 * LANES + 3])
def test_columns_solved_through_the_boundary_equal_dense(n, density, n_columns):
    rng = np.random.default_rng(n)
    rows, weights = random_rows(rng, n, density)
    system, dense = NormalEquations(rows, rng.permutation(n)[: n // 3]), rows.toarray()
    schur = system.factor(rows.data, weights)
    given = [(rng.integers(len(weights), size=k), rng.normal(size=k)) for k in (3, 0, 1, 40)]
    loads, own = Loads.of(system, given), np.append(3, rng.integers(-1, 4, n_columns - 1))
    y = np.array([np.bincount(*load, len(weights)) for load in given] + [0 * weights])[own]
    expected = np.linalg.solve(dense.T * weights @ dense, dense.T @ y.T)

    boundary, chosen = np.linalg.solve(schur, loads.reduced(own).T).T, np.array([5, 0, 5])
    blocks = list(loads.solved(own, boundary))
    assert len(blocks) == -(-n_columns // LANES)
    for columns, lanes in blocks:
        x = expected[:, columns]
        used, fitted = slice(x.shape[1]), weights[:, None] * dense @ x
        assert np.allclose(lanes[system.cholesky.position, used], x)
        assert np.allclose(times(system, lanes, weights)[:, used], fitted)
        assert np.allclose(times(system, lanes, weights[chosen], chosen)[:, used], fitted[chosen])


def test_solutions_for_other_columns_are_refused():
    rows, weights = random_rows(np.random.default_rng(0), 7, 0.3)
    system = NormalEquations(rows, np.array([1, 2]))
    system.factor(rows.data, weights)
    loads = Loads.single(system, np.array([0]), np.ones(1))
    with pytest.raises(ValueError, match="do not match"):
        next(loads.solved(np.array([0, -1]), np.zeros((1, 2))))
