"""How far a solution of the relaxation is from one that real voltages could have."""

from collections.abc import Sequence

import numpy as np

from dse.areas.conic.cones import by_size
from dse.areas.conic.lifting import Lifting
from dse.arrays import Bools, Floats, Ints
from dse.grid.model import wrapped
from dse.linalg.forest import walk_forest
from dse.partition.area import Area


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


def cycle_error(area: Area, lifting: Lifting, is_line: Bools, x: Floats) -> tuple[float, Floats]:
    """err_cycle over the area's own lines, and what the cycles through other areas need of it.

    That is rows of (key, key, angle difference): the area's tie lines, and its paths between their
    ends. Of a tie line's two areas, the one whose end has the lower key lists it.
    """
    near, far, key = lifting.near, lifting.far, area.key
    angle = np.angle(lifting.products(x))
    own = is_line & (far < area.n_owned)
    error, theta, component = close_cycles(area.n_owned, near[own], far[own], angle[own])
    ties = is_line & ~own
    ends = np.flatnonzero(np.bincount(near[ties]))
    _, first, group = np.unique(component[ends], return_index=True, return_inverse=True)
    hubs = ends[first][group]
    paths = np.stack([key[ends], key[hubs], theta[ends] - theta[hubs]], axis=1)[ends != hubs]
    lines = np.stack([key[near], key[far], angle], axis=1)[ties & (key[near] < key[far])]
    return error, np.concatenate([paths, lines])


def close_cycles(size: int, near: Ints, far: Ints, angle: Floats) -> tuple[float, Floats, Ints]:
    """Walk a breadth-first forest whose edge k has θ[near] − θ[far] = angle[k].

    Returns Σ |angle sum| over the cycles that the other edges close, then each node's θ and
    component.
    """
    component, theta = walk_forest(size, near, far, angle)
    return float(np.abs(wrapped(theta[near] - theta[far] - angle)).sum()), theta, component
