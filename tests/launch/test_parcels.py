"""Messages by columns, against the same messages one by one."""

import numpy as np
import pytest

from dse.protocol.bad_data import Changes, Turn
from dse.protocol.by_area import ByArea, Pieces, column, dealt, lengths, stacked, summed
from dse.protocol.conic import AdmmRequest
from dse.protocol.model import Symptoms
from dse.protocol.wire import Codec
from dse.transport.parcels import Parcels, pack, pack_in_order, unpack


def random_columns(rng, n_areas):
    columns = {}
    for name, dtype in enumerate([bool, np.int8, np.int32, float, complex]):
        counts, width = rng.integers(0, 4, n_areas), rng.integers(0, 3, rng.integers(3))
        columns[str(name)] = rng.integers(0, 99, (counts.sum(), *width)).astype(dtype), counts
    return columns


def received(messages):
    data, sizes = pack([Codec().encode(one) for one in messages])
    return ByArea(type(messages[0]), Parcels(data, np.cumsum(sizes) - sizes))


@pytest.mark.parametrize("seed", range(20))
def test_columns_make_the_same_parcels_and_come_back_whole(seed):
    rng = np.random.default_rng(seed)
    order = rng.permutation(rng.integers(1, 7))
    pieces = Pieces(random_columns(rng, len(order)))
    data, sizes = pack_in_order(pieces, order)
    one_by_one, same_sizes = pack_in_order(list(pieces), order)
    assert data.tobytes() == one_by_one.tobytes() and sizes.tolist() == same_sizes.tolist()
    for area, arrays in zip(order, unpack(data), strict=True):
        np.testing.assert_equal(dict(arrays), pieces[area])
    parcels = Parcels(data, (np.cumsum(sizes[order]) - sizes[order])[np.argsort(order)])
    for name, (values, counts) in pieces.columns.items():
        np.testing.assert_array_equal(parcels.column(name), values, strict=True)
        assert parcels.lengths(name).tolist() == counts.tolist()


def test_unlike_parcels_open_one_by_one_but_not_by_columns():
    by_area = [{"a": np.array(3.0)}, {}, {"b": np.ones((2, 1), bool), "a": np.arange(3)}]
    data, sizes = pack(by_area)
    parcels = Parcels(data, np.cumsum(sizes) - sizes)
    np.testing.assert_equal(list(parcels), by_area)
    with pytest.raises(ValueError, match="different arrays"):
        parcels.column("a")


def test_a_column_shorter_than_its_lengths_is_refused():
    with pytest.raises(ValueError, match="does not match"):
        pack_in_order(Pieces({"a": (np.zeros(3), np.array([2, 2]))}), np.arange(2))


@pytest.mark.parametrize("form", [list, received])
def test_replies_read_the_same_in_both_forms(form):
    changes = form([Changes(2, 5.0, 0.5), Changes(0, 1.5, 0.0)])
    assert vars(summed(changes)) == {"count": 2, "largest": 6.5, "contested": 0.5}
    assert column(changes, "largest").tolist() == [5.0, 1.5]
    symptoms = form([Symptoms(np.arange(n) + 0.5, np.ones(n, bool)) for n in (2, 0, 1)])
    assert lengths(symptoms, "residual").tolist() == [2, 0, 1]
    assert stacked(symptoms).residual.tolist() == [0.5, 1.5, 0.5]


def test_numbers_are_dealt_to_all_or_by_area():
    first, second = dealt(AdmmRequest(np.arange(3.0), -np.arange(3.0), True), [1, 2])
    assert second.multiplier.tolist() == [-1, -2] and first.recentre is second.recentre is True
    turns = dealt(Turn(np.array([True, False]), np.array([0.0, 7.0])), [0, 0])
    assert [(one.may_contest, one.least_gain) for one in turns] == [(True, 0), (False, 7)]
