"""Which loads share a column, with the areas in a row."""

import numpy as np
import pytest
from scipy import sparse

from dse.coordinator.columns import HOPS, Columns
from dse.linalg.columns import LANES


def in_a_row(n):
    return sparse.csr_array(sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(n, n)))


@pytest.mark.parametrize("n_loads", [0, LANES])
def test_a_few_loads_have_a_column_each_and_every_area_sees_them(n_loads):
    columns = Columns.of([0] * 19 + [n_loads], in_a_row(20))
    assert columns.own[19].tolist() == list(range(n_loads)) and (columns.own[:19] < 0).all()
    assert columns.source.tolist() == [list(range(n_loads))] * 20


@pytest.mark.parametrize("n_areas", [40, 800])
def test_many_loads_share_columns_with_distant_ones_alone(n_areas):
    counts = np.random.default_rng(0).integers(0, 9, n_areas)
    columns, first = Columns.of(counts, in_a_row(n_areas)), np.cumsum(counts) - counts
    assert LANES <= columns.own.shape[1] <= 3 * counts.max()
    for own, count in zip(columns.own, counts, strict=True):
        assert sorted(own[own >= 0]) == list(range(count))
    for own, source in zip(columns.own.T, columns.source.T, strict=True):
        loaded = np.flatnonzero(own >= 0)
        assert (np.diff(loaded) > 2).all()
        distance = np.abs(np.arange(n_areas)[:, None] - loaded)
        for area in np.flatnonzero(distance.min(axis=1) <= HOPS):
            nearest = loaded[distance[area] == distance[area].min()]
            assert source[area] in first[nearest] + own[nearest]


def test_a_load_that_reaches_far_is_seen_from_every_area():
    columns = Columns.of([2] * 100, in_a_row(100), np.arange(200) == 7)
    (column,) = np.flatnonzero(columns.own[3] == 1)
    assert (columns.source[:, column] == 7).all()
    assert np.count_nonzero(columns.own[:, column] >= 0) == 1
