"""Which rank of a pooled run holds which areas and separators."""

import numpy as np

from dse.arrays import Floats, Ints
from dse.linalg.dissection import Dissection

# A trade between two ranks must lighten the heavier by this share, which pays for the tree's edges
# that then join them.
LEAST_RELIEF = 0.01


def place(tree: Dissection, work: Floats, n_ranks: int) -> Ints:
    """Each area's rank. A rank gets a run of the tree's areas, so that few edges join two ranks.
    Then the heaviest trades with the lightest, while that helps. The root stays on rank 0."""
    ranks = _runs(tree, work, n_ranks)
    for _ in range(n_ranks * (n_ranks < tree.n_areas)):
        load = np.bincount(ranks, work)
        heavy, light = load.argmax(), load.argmin()
        given = np.flatnonzero((ranks == heavy) & (tree.first[: tree.n_areas] > 0))
        taken = np.flatnonzero((ranks == light) & (tree.first[: tree.n_areas] > 0))
        moved = work[given, None] - np.append(work[taken], 0)  # the last takes none back
        relief = np.minimum(moved, load[heavy] - load[light] - moved)
        if relief.max(initial=0) < LEAST_RELIEF * load[heavy]:
            break
        k, j = np.unravel_index(relief.argmax(), relief.shape)
        ranks[given[k]], ranks[taken[j : j + 1]] = light, heavy
    return ranks


def _runs(tree: Dissection, work: Floats, n_ranks: int) -> Ints:
    """The heaviest is as light as can be."""
    n_areas, ranks = tree.n_areas, np.empty(tree.n_areas, int)
    if n_ranks >= n_areas:
        ranks[tree.order] = np.arange(n_areas)
        return ranks
    before = np.concatenate([[0], np.cumsum(work[tree.order])])

    def ends(limit: float) -> list[int]:
        reach, found = np.searchsorted(before, before + limit, "right") - 1, [0]
        for later in reversed(range(n_ranks)):  # each later rank is left an area
            found.append(min(reach[found[-1]], n_areas - later))
        return found

    low, high = work.max(), before[-1] + 1
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (low, middle) if ends(middle)[-1] == n_areas else (middle, high)
    ranks[tree.order] = np.repeat(np.arange(n_ranks), np.diff(ends(high)))
    return ranks
