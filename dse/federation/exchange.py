"""exchange.csv: every message between the coordinator and a utility."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from dse.federation.names import COORDINATOR
from dse.formats.csv_writer import Table
from dse.transport.call_log import Call, CallLog


def exchange_table(call_log: CallLog, names: Sequence[str]) -> Table:
    """For each call of the log's rounds: the requests, then the replies. Sizes are in bytes."""
    stages, numbers, ends = zip(*call_log.rounds, strict=True)
    calls, rows = cast(list[Call], call_log.calls[: ends[-1]]), 2 * len(names)
    repeats = rows * np.diff(ends, prepend=0)
    utilities, coordinator = list(names), [COORDINATOR] * len(names)
    is_sent = np.ones((len(calls), 2, len(names)), bool)
    for number, call in enumerate(calls):
        is_sent[number, :, list(call.unlisted)] = False
    columns = {
        "stage": np.repeat(stages, repeats),
        "round": np.repeat(numbers, repeats),
        "sender": np.tile(coordinator + utilities, len(calls)),
        "receiver": np.tile(utilities + coordinator, len(calls)),
        "kind": np.repeat([call.step for call in calls], rows),
        "size": np.array([(call.bytes_in, call.bytes_out) for call in calls], int).ravel(),
    }
    return {name: column[is_sent.ravel()] for name, column in columns.items()}
