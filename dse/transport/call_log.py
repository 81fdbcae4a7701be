"""Where the time and the bytes of a solve go, call by call and round by round."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dse.arrays import Floats, Ints
from dse.transport.tasks import Column, Task


@dataclass(frozen=True, eq=False)
class Call:
    """One round trip from the coordinator to every area. Arrays are by area."""

    step: str
    coordinator_seconds: float  # rank 0's CPU time since the call before
    seconds: float  # wall time from the first request to the last reply
    compute_seconds: Floats  # CPU time, which ranks that share a core do not inflate
    waiting_seconds: Floats  # the part of `seconds` in which the area's rank had no work
    bytes_in: Ints  # of the requests' arrays, whether or not they left a rank
    bytes_out: Ints
    unlisted: Sequence[int] = ()  # utilities that were away or not asked, and so saw no message


@dataclass(frozen=True, eq=False)
class TreeCall:
    """A pooled run's `Call`, as the ranks recorded it. Its figures are found when asked for."""

    tasks: Sequence[Task]
    coordinator_seconds: float
    seconds: float
    nodes: Floats  # by node of the tree, task and `Column`
    # By area: the bytes of the parcels from the coordinator and to it, and its rank.
    sent: Ints
    returned: Ints
    ranks: Ints
    hosts: Ints  # by node: the area beside which it runs
    # By rank.
    busy_seconds: Floats
    traffic: Floats  # the bytes that it sent to others and received

    @property
    def compute_seconds(self) -> Floats:
        both_ways = self.nodes[..., [Column.SECONDS, Column.SECONDS_DOWN]]
        return np.bincount(self.hosts, both_ways.sum(axis=(1, 2)))

    @property
    def waiting_seconds(self) -> Floats:
        return np.maximum(self.seconds - self.busy_seconds, 0.0)[self.ranks]

    @property
    def bytes_in(self) -> Ints:
        return self._of_steps(Column.BYTES_IN)

    @property
    def bytes_out(self) -> Ints:
        return self._of_steps(Column.BYTES_OUT)

    @property
    def link_bytes(self) -> Ints:
        return self.traffic.astype(int)[self.ranks]

    def _of_steps(self, column: Column) -> Ints:
        is_step = [not task.is_sweep for task in self.tasks]
        return np.asarray(self.nodes[: len(self.ranks), is_step, column].sum(axis=1), int)


@dataclass
class CallLog:
    """One scan's calls."""

    calls: list[Call | TreeCall] = field(default_factory=list)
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
