"""How far a solution of the relaxation is from one that real voltages could have."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from dse.areas.cones import by_size
from dse.areas.lifting import Lifting
from dse.arrays import Floats, Ints


def determinants(lifting: Lifting, x: Floats) -> Floats:
    """Of each pair's 2 × 2 block. Their sum over the lines is err_socp."""
    return x[lifting.near] * x[lifting.far] - np.abs(lifting.products(x)) ** 2


def rank_one_distance(lifting: Lifting, bags: Sequence[Ints], x: Floats) -> float:
    """The largest ratio of a block's second eigenvalue to its first."""
    mean = (x[lifting.near] + x[lifting.far]) / 2
    radius = np.sqrt(np.maximum(mean**2 - determinants(lifting, x), 0))
    spectra = [np.stack([mean - radius, mean + radius], axis=1)]
    for group in by_size(bags):
        spectra.append(np.linalg.eigvalsh(lifting.entries(x, group[:, :, None], group[:, None, :])))
    return max(np.max(s[:, -2] / np.maximum(s[:, -1], 1e-12), initial=0.0) for s in spectra)


def close_cycles(size: int, near: Ints, far: Ints, angle: Floats) -> tuple[float, Floats, Ints]:
    """Walk a breadth-first forest whose edge k has θ[near] − θ[far] = angle[k].

    Returns Σ |angle sum| over the cycles that the other edges close, then each node's θ and
    component.
    """
    component = connected_components(_graph(size, near, far), directed=False)[1]
    roots = np.unique(component, return_index=True)[1]
    joined = _graph(size + 1, np.append(near, np.full(len(roots), size)), np.append(far, roots))
    parent = breadth_first_order(joined, size, directed=False)[1]
    parent[size] = size
    theta, down, up = np.zeros(size + 1), parent[far] == near, parent[near] == far
    theta[far[down]], theta[near[up]] = -angle[down], angle[up]
    while (parent != size).any():  # each pass doubles the length of the paths summed
        theta, parent = theta + theta[parent], parent[parent]
    sums = np.angle(np.exp(1j * (theta[near] - theta[far] - angle)))
    return float(np.abs(sums).sum()), theta[:size], component


def _graph(size: int, near: Ints, far: Ints) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(near)), (near, far)), shape=(size, size))
