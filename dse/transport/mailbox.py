"""A rank's wait, within a pooled run's call, for a frame from another rank."""

import time
from collections.abc import Callable, Mapping

from dse.errors import PeerError
from dse.transport.frames import Frame
from dse.transport.link import Link

# The kinds of frame that pass between any two ranks. Their text tells those of one call apart.
EDGE, DONE = "edge", "done"


class Mailbox:
    """Frames may come in any order, even before their call. Those of an earlier call are dropped.

    `interrupt` is given each frame of another kind, and None at the deadline. It may raise.
    """

    def __init__(self, link: Link, interrupt: Callable[[tuple[int, Frame] | None], None]) -> None:
        self.link, self._interrupt = link, interrupt
        self._waiting: dict[tuple[int, str], Frame] = {}
        self._serial, self._seconds, self._last_traffic = 0, 0.0, 0.0
        self.idle_seconds = 0.0  # in this call

    def begin(self, serial: int, seconds: float) -> None:
        """A wait may last until `seconds` after the last frame that came or went."""
        self._serial, self._seconds, self._last_traffic = serial, seconds, time.monotonic()
        self._waiting = {key: frame for key, frame in self._waiting.items() if key[0] >= serial}
        self.idle_seconds = 0.0

    def send(self, frames: Mapping[int, Frame], flush: bool) -> None:
        """A large frame moves only while both ends poll, so `flush` before long work."""
        requests = self.link.post(frames).values()
        self._last_traffic = time.monotonic()
        if flush:
            self._wait(lambda: all(request.Test() for request in requests))

    def flush(self) -> None:
        self._wait(self.link.is_drained)

    def take(self, label: str) -> Frame:
        self._wait(lambda: (self._serial, label) in self._waiting)
        return self._waiting.pop((self._serial, label))

    def sort(self, received: tuple[int, Frame]) -> bool:
        """Keep the frame if it is mail."""
        frame = received[1]
        if frame.kind in (EDGE, DONE) and frame.serial >= self._serial:
            self._waiting[frame.serial, frame.text] = frame
        return frame.kind in (EDGE, DONE)

    def poll(self) -> None:
        while received := self.link.receive(0.0):
            self._last_traffic = time.monotonic()
            if not self.sort(received):
                self._interrupt(received)

    def _wait(self, is_done: Callable[[], bool]) -> None:
        started, link = time.monotonic(), self.link
        while not is_done():
            # After long work of its own, a rank still gives what is on its way a moment to arrive.
            deadline = max(self._last_traffic + self._seconds, started + 1.0)
            if not link.wait(lambda: link.has_frame() or is_done(), deadline):
                self._interrupt(None)
                raise PeerError("A wait between ranks ran out.")
            self.poll()
        self.idle_seconds += time.monotonic() - started
