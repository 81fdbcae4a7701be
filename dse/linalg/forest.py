"""A graph's breadth-first forest. On an area's graph, SciPy's checks take longer than its walk."""

import numpy as np

from dse.arrays import Floats, Ints
from dse.linalg.native import call, floats, indices


def walk_forest(size: int, near: Ints, far: Ints, drop: Floats) -> tuple[Ints, Floats]:
    """Each node's component, and its level: level[near] − level[far] = drop along the forest.

    Components are numbered by their lowest nodes, which are at level 0.
    """
    ends = indices([near, far])
    if ends.shape != (2, len(drop)) or ends.min(initial=0) < 0 or ends.max(initial=-1) >= size:
        raise ValueError("the edges do not match the graph")
    component, level = np.empty(size, np.int32), np.empty(size)
    scratch = np.zeros(2 * (size + 1 + len(drop)), np.int32)
    call("walk_forest", size, len(drop), ends, floats(drop), scratch, component, level)
    return component, level


def components(size: int, near: Ints, far: Ints) -> Ints:
    return walk_forest(size, near, far, np.zeros(len(near)))[0]
