"""A `Team` that records the time and the bytes of each call."""

import math
import time
from collections.abc import Mapping, Sequence

import numpy as np

from dse.arrays import Floats, Ints
from dse.protocol.team import Team
from dse.protocol.wire import NamedArrays
from dse.transport.call_log import Call, CallLog
from dse.transport.frames import Frame
from dse.transport.host import SECONDS
from dse.transport.tasks import size_of


class LoggedTeam(Team):
    def __init__(self, names: Sequence[str], ranks: Ints) -> None:
        """`ranks` numbers the process of each area. The coordinator's is 0."""
        super().__init__(names)
        self.ranks = ranks
        self.restart_log()

    def restart_log(self) -> None:
        self.call_log = CallLog()
        self._cpu_mark = time.thread_time()

    def seconds_since_call(self) -> float:
        """Of the coordinator's CPU time."""
        return time.thread_time() - self._cpu_mark

    def _begin(self) -> tuple[float, float]:
        """The coordinator's CPU time since the last call, and the time now."""
        return self.seconds_since_call(), time.monotonic()

    def _record(
        self,
        step: str,
        begun: tuple[float, float],
        requests: Mapping[int, NamedArrays],
        timed: Mapping[int, NamedArrays],
        unlisted: Sequence[int] = (),
    ) -> list[NamedArrays]:
        """Returns the replies in the order of the requests, without their times."""
        seconds, count = time.monotonic() - begun[1], len(self.names)
        replies = {area: dict(timed[area]) for area in requests}
        times: Floats = np.zeros((count, 2))
        times[list(replies)] = [reply.pop(SECONDS) for reply in replies.values()]
        cpu, wall = times.T
        waiting = np.maximum(seconds - np.bincount(self.ranks, wall)[self.ranks], 0.0)
        sizes = _sizes(requests, count), _sizes(replies, count)
        self.call_log.calls.append(Call(step, begun[0], seconds, cpu, waiting, *sizes, unlisted))
        self._cpu_mark = time.thread_time()
        return list(replies.values())


def is_timed(reply: Frame) -> bool:
    times = (part.get(SECONDS) for part in reply.parts.values())
    return all(
        own is not None and own.shape == (2,) and own.dtype.char == "d" and math.isfinite(own.sum())
        for own in times
    )


def _sizes(by_area: Mapping[int, NamedArrays], count: int) -> Ints:
    return np.array([size_of(by_area.get(area, {})) for area in range(count)])
