"""Where the time and the bytes of a solve go, call by call and round by round."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dse.arrays import Floats, Ints
from dse.transport.tasks import Task


@dataclass(frozen=True, eq=False)
class TaskRecords:
    """The tasks of a pooled run's call."""

    tasks: Sequence[Task]
    nodes: Floats  # by node of the tree, task, and `dse.transport.tasks.Column`
    # By area: the bytes of the parcels from the coordinator and to it.
    sent: Ints
    returned: Ints


@dataclass(frozen=True, eq=False)
class Call:
    """One round trip from the coordinator to every area. Arrays are by area."""

    step: str  # the last, in a pooled run
    coordinator_seconds: float  # rank 0's CPU time since the call before
    seconds: float  # wall time from the first request to the last reply
    compute_seconds: Floats  # CPU time, which ranks that share a core do not inflate
    waiting_seconds: Floats  # the part of `seconds` in which the area's rank had no work
    bytes_in: Ints  # of the requests' arrays, whether or not they left a rank
    bytes_out: Ints
    unlisted: Sequence[int] = ()  # utilities that were away or not asked, and so saw no message
    # In a pooled run:
    link_bytes: Ints | None = None  # all that the area's rank sent to others and received
    record: TaskRecords | None = None


@dataclass
class CallLog:
    """One scan's calls."""

    calls: list[Call] = field(default_factory=list)
    # Each round's stage and number, and how many calls had been made when it ended.
    rounds: list[tuple[str, int, int]] = field(default_factory=list)

    def end_round(self, stage: str, number: int = 0) -> None:
        self.rounds.append((stage, number, len(self.calls)))

    def by_round(self, names: list[str], ranks: Ints, is_pooled: bool = False) -> dict[str, Any]:
        """The columns of timing.csv: a row for each round that made calls, and each area."""
        starts = [0, *(end for _, _, end in self.rounds)]
        rounds = [
            (stage, number, self.calls[start:end])
            for (stage, number, end), start in zip(self.rounds, starts, strict=False)
            if end > start
        ]

        def total(name: str) -> Floats:
            sums = [sum(getattr(call, name) for call in calls) for _, _, calls in rounds]
            return np.array([np.broadcast_to(value, len(names)) for value in sums]).ravel()

        return {
            "stage": np.repeat([stage for stage, _, _ in rounds], len(names)),
            "round": np.repeat([number for _, number, _ in rounds], len(names)),
            "area": np.tile(names, len(rounds)),
            "rank": np.tile(ranks, len(rounds)),
            "calls": np.repeat([len(calls) for _, _, calls in rounds], len(names)),
            **{name: total(name) for name in _TOTALS},
            **({"link_bytes": total("link_bytes")} if is_pooled else {}),
        }


_TOTALS = ("compute_seconds", "waiting_seconds", "coordinator_seconds", "bytes_in", "bytes_out")
