"""exchange.csv: every message between the coordinator and a utility."""

from collections.abc import Sequence

import numpy as np

from dse.federation.names import COORDINATOR
from dse.formats.csv_writer import Table
from dse.launch.ledger import Ledger


def exchange_table(ledger: Ledger, names: Sequence[str]) -> Table:
    """For each call of the ledger's rounds: the requests, then the replies. Sizes are in bytes."""
    stages, numbers, ends = zip(*ledger.rounds, strict=True)
    calls, rows = ledger.calls[: ends[-1]], 2 * len(names)
    repeats = rows * np.diff(ends, prepend=0)
    utilities, coordinator = list(names), [COORDINATOR] * len(names)
    return {
        "stage": np.repeat(stages, repeats),
        "round": np.repeat(numbers, repeats),
        "sender": np.tile(coordinator + utilities, len(calls)),
        "receiver": np.tile(utilities + coordinator, len(calls)),
        "kind": np.repeat([call.step for call in calls], rows),
        "size": np.array([(call.bytes_in, call.bytes_out) for call in calls], int).ravel(),
    }
