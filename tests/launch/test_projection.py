"""The replay, on records small enough to follow by hand."""

import numpy as np
import pytest

from dse.linalg.dissection import Dissection
from dse.study import projection
from dse.study.packing_cost import PackingCost
from dse.study.plan import Interconnect
from dse.transport.call_log import CallLog, TreeCall
from dse.transport.tasks import Sink, Source, Task

TREE = Dissection(np.array([[0, 1], [2, 3], [4, 5]]))
FREE = PackingCost(byte=0, frame=0)


def task(up, down=0.0, size=0.0, is_sweep=False):
    nodes = np.column_stack(np.broadcast_arrays(up, down, size, size)).astype(float)
    return Task("", is_sweep, Source.KEPT, Sink.KEPT), nodes


def parts(tasks, ranks, latency=0.0, bandwidth=np.inf, cost=FREE, parcel=0):
    tasks, nodes = zip(*tasks, strict=True)
    parcels, unused = np.full((2, 4), parcel), [None] * 4
    call_log = CallLog([TreeCall(tasks, 0.5, 0.0, np.stack(nodes, axis=1), *parcels, *unused)])
    wire = Interconnect(latency, bandwidth)
    return list(projection.modelled_parts(call_log, TREE, np.array(ranks), wire, cost).values())


@pytest.fixture(autouse=True)
def never_late(monkeypatch):
    monkeypatch.setattr(projection, "mean_lateness", lambda wait: 0.0)


def test_ranks_wait_for_each_other_at_sweeps_and_not_between_steps():
    first, second = task([4, 1, 1, 1, 0, 0, 0]), task([1, 1, 1, 5, 0, 0, 0])
    sweep = task([0, 0, 0, 0, 1, 2, 3], [0, 0, 0, 0, 0.1, 0.2, 0.3], is_sweep=True)
    assert parts([first, second], [0, 1, 2, 3]) == pytest.approx([0.5, 6, 0])
    assert parts([first, sweep, second], [0, 0, 0, 0]) == pytest.approx([0.5 + 6.6, 15, 0])
    # Area 0, its separator, the root both ways, the other separator, and area 3.
    chain = [0.5 + 1 + 3 + 0.3 + 0.2, 4 + 5, 0]
    assert parts([first, sweep, second], [0, 1, 2, 3]) == pytest.approx(chain)


def test_only_edges_between_ranks_cost_latency_and_bytes():
    sweep = task([0, 0, 0, 0, 1, 1, 1], [0, 0, 0, 0, 1, 1, 1], size=1e6, is_sweep=True)
    assert parts([sweep], [0, 0, 0, 0], 0.01, 1e7)[2] == 0
    # The call, one edge up and down, and the reply.
    assert parts([sweep], [0, 0, 1, 1], 0.01, 1e7)[2] == pytest.approx(0.04 + 0.2, abs=1e-4)


def test_the_hand_out_and_the_gathering_travel_for_other_ranks_alone():
    steps, cost = [task(np.zeros(7))], PackingCost(byte=1e-6, frame=0)
    assert parts(steps, [0, 0, 0, 0], cost=cost, parcel=1e6)[2] == 0
    # Two parcels are copied into a frame each way, and rank 0 then joins all four.
    assert parts(steps, [0, 0, 1, 1], cost=cost, parcel=1e6)[2] == pytest.approx(8, abs=0.01)
