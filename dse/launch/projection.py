"""A model of a solve's wall time on other cores, from the CPU times and bytes that it recorded.

A call takes as long as its busiest rank, plus its messages, which pass through rank 0 one after
another. Between calls only the coordinator works.
"""

import numpy as np

from dse.arrays import Ints
from dse.launch.crew import place
from dse.launch.ledger import Ledger
from dse.study.plan import Interconnect


def modelled_parts(ledger: Ledger, ranks: Ints, interconnect: Interconnect) -> dict[str, float]:
    """The seconds that each part takes with area k on rank `ranks[k]`, and a core to each rank."""
    remote = ranks > 0
    messages = 2 * len(np.unique(ranks[remote])) * len(ledger.calls)
    traffic = sum((call.bytes_in + call.bytes_out)[remote].sum() for call in ledger.calls)
    return {
        "coordinator": sum(call.coordinator_seconds for call in ledger.calls),
        "areas": sum(np.bincount(ranks, call.compute_seconds).max() for call in ledger.calls),
        "network": messages * interconnect.latency + traffic / interconnect.bandwidth,
    }


def balanced_ranks(ledger: Ledger, n_ranks: int) -> Ints:
    """Each area's rank, were the areas dealt out by the time that they took."""
    return place(np.sum([call.compute_seconds for call in ledger.calls], axis=0), n_ranks)
