import numpy as np
import pytest

from dse.study.plan import Interconnect
from dse.study.projection import balanced_ranks, modelled_parts
from dse.transport.call_log import Call, CallLog


def test_each_call_waits_for_its_busiest_rank_and_only_remote_bytes_travel():
    def call(*compute):
        return Call("step", 0.5, 0.0, np.array(compute), np.zeros(3), *np.full((2, 3), 100))

    call_log, wire = CallLog([call(4.0, 1.0, 1.0), call(1.0, 2.0, 1.5)]), Interconnect(0.01, 1000)

    def parts(n_ranks):
        return list(modelled_parts(call_log, balanced_ranks(call_log, n_ranks), wire).values())

    assert parts(1) == pytest.approx([1, 10.5, 0])
    assert parts(2) == pytest.approx([1, 4 + 3.5, 4 * 0.01 + 0.8])
    assert parts(3) == pytest.approx([1, 4 + 2, 8 * 0.01 + 0.8])
