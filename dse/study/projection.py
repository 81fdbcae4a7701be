"""A model of a solve's wall time on other cores, from the CPU times and bytes that it recorded.

A call takes as long as its busiest rank, plus its messages, which pass through rank 0 one after
another. Between calls only the coordinator works.
"""

import numpy as np

from dse.arrays import Ints
from dse.study.plan import Interconnect
from dse.transport.call_log import CallLog
from dse.transport.rank_team import place


def modelled_parts(call_log: CallLog, ranks: Ints, interconnect: Interconnect) -> dict[str, float]:
    """The seconds that each part takes with area k on rank `ranks[k]`, and a core to each rank."""
    remote = ranks > 0
    messages = 2 * len(np.unique(ranks[remote])) * len(call_log.calls)
    traffic = sum((call.bytes_in + call.bytes_out)[remote].sum() for call in call_log.calls)
    return {
        "coordinator": sum(call.coordinator_seconds for call in call_log.calls),
        "areas": sum(np.bincount(ranks, call.compute_seconds).max() for call in call_log.calls),
        "network": messages * interconnect.latency + traffic / interconnect.bandwidth,
    }


def balanced_ranks(call_log: CallLog, n_ranks: int) -> Ints:
    """Each area's rank, were the areas dealt out by the time that they took."""
    return place(np.sum([call.compute_seconds for call in call_log.calls], axis=0), n_ranks)
