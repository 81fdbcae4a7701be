from itertools import combinations

import numpy as np
import pytest

from dse.linalg.dissection import Dissection
from dse.transport.placement import place
from dse.transport.relay import FAN_OUT, branches, place_in_relay


@pytest.mark.parametrize("n_ranks", [1, 2, 3, 7, 9, 12])
@pytest.mark.parametrize("seed", range(3))
def test_no_other_runs_of_the_tree_have_a_lighter_heaviest_rank(n_ranks, seed):
    rng = np.random.default_rng(seed)
    tree = Dissection.of([rng.permutation(20)[:4] for _ in range(9)])
    work = rng.integers(1, 30, 9).astype(float)
    ranks, used = place(tree, work, n_ranks), min(n_ranks, 9)
    best = min(
        np.add.reduceat(work[tree.order], [0, *cuts]).max()
        for cuts in combinations(range(1, 9), used - 1)
    )
    assert np.bincount(ranks, work).max() <= best
    assert set(ranks) == set(range(used)) and ranks[tree.host[tree.root]] == 0


def test_ranks_trade_areas_only_where_runs_are_uneven():
    chain = Dissection(np.array([[0, 1], [4, 2], [5, 3]]))
    assert place(chain, np.array([3.0, 3, 2, 2]), 2).tolist() in ([0, 1, 0, 1], [0, 1, 1, 0])
    assert place(chain, np.array([3.0, 2, 2, 3]), 2).tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("size", [1, 2, 9, 10, 64, 600])
def test_a_call_reaches_every_rank_once_from_the_rank_that_it_answers(size):
    def reached(ranks):
        assert len(branches(ranks)) <= FAN_OUT
        for run in branches(ranks):
            assert place_in_relay(run.start, size) == (ranks.start, run)
            yield run.start
            yield from reached(run)

    assert list(reached(range(size))) == list(range(1, size))
