"""Frames between MPI ranks. Every wait has a deadline, and a long one sleeps."""

import os
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from dse.errors import PeerError
from dse.settings import Settings
from dse.transport.environment import is_crowded
from dse.transport.frames import MAX_FRAME_BYTES, Frame, decode, encode

# A waiting rank polls for some seconds, and then naps for a share of its wait so far. Sleeping so
# adds at most that share to a wait, while the wake-ups grow only with the wait's logarithm.
# A virtual core that sleeps is slow to come back on a busy host: polling for 2 ms only made
# two ranks 1.5 times as slow there.
_WITH_OWN_CORE = 0.1, 0.02
_WHEN_CROWDED = 0.0, 0.1
_SHORTEST_NAP, _LONGEST_NAP = 5e-5, 0.02


def mean_lateness(wait: float) -> float:
    """By how much a rank with its own core oversleeps the end of a wait this long."""
    spin, share = _WITH_OWN_CORE
    return 0.0 if wait < spin else min(max(wait * share, _SHORTEST_NAP), _LONGEST_NAP) / 2


class SilenceError(PeerError):
    """A rank missed its deadline, so the job can only be aborted."""


class Link:
    """One rank's end of a communicator that nothing else uses."""

    def __init__(self, comm: Any) -> None:
        from mpi4py import MPI

        self.comm = comm
        self.rank: int = comm.rank
        self.size: int = comm.size
        self.timeout = Settings().timeout
        self.survives_errors = False  # whether the job goes on after an area's error
        self.traffic = 0  # bytes sent and received
        self._serial = 0
        self._put_back: list[tuple[int, Frame]] = []
        self._status = MPI.Status()
        self._spin, self._nap_share = _WHEN_CROWDED if is_crowded(self.size) else _WITH_OWN_CORE
        self._parent = os.getppid()
        # A request keeps its buffer alive, so it is held until it ends, whatever ends the wait.
        self._requests: list[Any] = []

    def post(self, frames: Mapping[int, Frame]) -> dict[int, Any]:
        """Start to send each rank its frame, and return the MPI requests."""
        self.is_drained()
        requests, last, data = {}, None, b""
        for rank, frame in frames.items():
            last, data = frame, data if frame is last else encode(frame)
            self.traffic += len(data)
            if len(data) > MAX_FRAME_BYTES:
                raise PeerError(f"The message for rank {rank} exceeds 2 GiB. Use more ranks.")
            requests[rank] = self._start(self.comm.Isend, data, rank)
        return requests

    def drain(self, deadline: float) -> None:
        """Finish every transfer, even one that an error left behind, so that MPI can end."""
        self.wait(self.is_drained, deadline)

    def flush(self, requests: Mapping[int, Any], deadline: float) -> list[int]:
        """Finish these sends, as a large one moves only while both ends poll.

        Returns the ranks that had not taken their frames by the deadline.
        """

        def unsent() -> list[int]:
            return [rank for rank, request in requests.items() if not request.Test()]

        self.wait(lambda: not unsent(), deadline)
        return unsent()

    def next_serial(self) -> int:
        """A number for a call, above that of every frame still on its way."""
        self._serial += 1
        return self._serial

    def has_frame(self) -> bool:
        # MPICH may need a second probe to see a message that has already arrived.
        return bool(self._put_back or self.comm.Iprobe() or self.comm.Iprobe())

    def put_back(self, received: list[tuple[int, Frame]]) -> None:
        self._put_back[:0] = received

    def receive(self, deadline: float) -> tuple[int, Frame] | None:
        """The next frame and its sender, or None once `time.monotonic` passes the deadline."""
        if self._put_back:
            return self._put_back.pop(0)
        if not (self.has_frame() or (deadline and self.wait(self.has_frame, deadline))):
            return None
        self.comm.Probe(status=self._status)
        sender, size = self._status.source, self._status.Get_count()
        if not 0 <= size <= MAX_FRAME_BYTES:
            raise PeerError(f"Rank {sender} sent a message of more than 2 GiB.")
        data, self.traffic = np.empty(size, np.uint8), self.traffic + size
        request = self._start(self.comm.Irecv, data, sender)
        if not self.wait(request.Test, max(deadline, time.monotonic() + min(self.timeout, 5))):
            return None
        try:
            return sender, decode(data)
        except ValueError as error:
            raise PeerError(f"Rank {sender} sent a message that cannot be read: {error}.") from None

    def wait(self, is_done: Callable[[], Any], deadline: float) -> bool:
        """Poll until `is_done`. Returns False if the deadline comes first."""
        if os.getppid() != self._parent:
            raise SilenceError("The launcher has died.")
        start = time.monotonic()
        while not is_done():
            now = time.monotonic()
            if now >= deadline:
                return False
            if now - start > self._spin:
                time.sleep(min(max((now - start) * self._nap_share, _SHORTEST_NAP), _LONGEST_NAP))
            else:
                os.sched_yield()  # other jobs may be on these cores
        return True

    def is_drained(self) -> bool:
        """Free the requests that have ended. True if that was all of them."""
        self._requests = [request for request in self._requests if not request.Test()]
        return not self._requests

    def _start(self, transfer: Callable[[Any, int], Any], data: Any, rank: int) -> Any:
        # `map` runs no Python between making the request and keeping it, so Ctrl-C cannot lose it.
        self._requests.extend(map(transfer, [data], [rank]))
        return self._requests[-1]

    def silence(self, who: Iterable[str]) -> SilenceError:
        return SilenceError(
            f"No answer from {' or '.join(who)} within {self.timeout:g} s. If one step can "
            "really take that long, raise `timeout`."
        )
