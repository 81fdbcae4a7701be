import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dse.linalg.forest import components, walk_forest


def test_components_and_levels_on_a_graph_with_loops_and_twin_edges():
    rng = np.random.default_rng(0)
    (near, far), true = rng.integers(200, size=(2, 150)), rng.normal(size=200)
    near, far = np.r_[near, far[:5], 7], np.r_[far, near[:5], 7]
    graph = sparse.coo_array((np.ones(len(near)), (near, far)), shape=(200, 200))
    expected = connected_components(graph, directed=False)[1]
    component, level = walk_forest(200, near, far, true[near] - true[far])
    roots = np.unique(expected, return_index=True)[1]
    np.testing.assert_array_equal(component, expected)
    np.testing.assert_allclose(level, true - true[roots[expected]], atol=1e-12)


def test_an_edge_off_the_graph_is_refused():
    with pytest.raises(ValueError, match="edges"):
        components(3, np.array([0]), np.array([3]))
