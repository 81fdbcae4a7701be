"""The coordinator's line to each utility's process. A line outlives the connections that carry it.

A request stays on its line until it is answered, so a new connection simply sends it again.
"""

import threading
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

from dse.transport.frames import Frame, encode


@dataclass(eq=False)
class Line:
    name: str
    process: str  # a token that the utility's process drew when it started
    release: str
    max_bytes: int  # the largest message that it takes
    connection: Any = None  # the gRPC context of the stream that carries it now
    is_ready: bool = False  # it has accepted the terms on that stream
    has_ended: bool = False
    serial: int = 0
    request: bytes | None = None
    reply: Frame | None = None


class Lines:
    """Shared by the thread that leads the run and those that serve the connections."""

    def __init__(self) -> None:
        self._lines: dict[str, Line] = {}
        lock = threading.RLock()
        # The connections' threads wait on the second, or each reply would wake them all.
        self._changed, self._posted = threading.Condition(lock), threading.Condition(lock)

    def ready(self) -> dict[str, Line]:
        with self._changed:
            return {name: line for name, line in self._lines.items() if line.is_ready}

    def wait(self, is_done: Callable[[], object], seconds: float | None) -> bool:
        with self._changed:
            limit = None if seconds is None else min(seconds, threading.TIMEOUT_MAX)
            return bool(self._changed.wait_for(is_done, limit))

    def post(self, requests: Mapping[Line, Frame]) -> None:
        with self._changed:
            for line, frame in requests.items():
                line.serial += 1
                line.request, line.reply = encode(replace(frame, serial=line.serial)), None
            self._notify()

    def collect(self, lines: Collection[Line], seconds: float) -> dict[Line, Frame]:
        """The replies that are in once each line has answered or ended, or after `seconds`."""
        with self._changed:
            self.wait(lambda: all(line.reply or line.has_ended for line in lines), seconds)
            return {line: line.reply for line in lines if line.reply}

    def end(self, line: Line, hang_up: bool = False) -> None:
        with self._changed:
            connection, line.connection = line.connection, None
            line.has_ended, line.is_ready = True, False
            self._notify()
        if hang_up and connection is not None:
            connection.cancel()

    def dismiss(self, stop: Frame, seconds: float) -> None:
        """Send every utility that is connected a last frame, and give it time to hang up."""
        with self._changed:
            lines = [line for line in self._lines.values() if line.connection]
            self.post(dict.fromkeys(lines, stop))
            self.wait(lambda: not any(line.connection for line in lines), seconds)

    def connect(self, caller: Line, patience: float) -> Line | None:
        """The line that carries on for `caller`. None if another process is using its name."""

        def is_free() -> bool:
            line = self._lines.get(caller.name)
            return line is None or line.connection is None or line.process == caller.process

        with self._changed:
            if not self.wait(is_free, patience):
                return None
            line = self._lines.get(caller.name)
            stale = line and line.connection  # which only the utility knows to be dead
            if line and line.process == caller.process and not line.has_ended:
                line.connection, line.is_ready = caller.connection, False
            else:
                if line:
                    self.end(line)
                line = self._lines[caller.name] = caller
            self._notify()
        if stale:
            stale.cancel()
        return line

    def disconnect(self, line: Line, connection: Any) -> bool:
        """Returns whether the line was still on this connection."""
        with self._changed:
            if line.connection is not connection:
                return False
            line.connection, line.is_ready = None, False
            self._notify()
            return True

    def take(self, line: Line, connection: Any, answer: Frame) -> bytes | None:
        """Deliver an answer and wait for the next request. None once the connection is over."""
        with self._changed:
            if line.connection is not connection:
                return None
            if answer.kind == "ready":
                line.is_ready = True
            elif answer.serial == line.serial:
                line.request, line.reply = None, answer
            self._changed.notify_all()
            self._posted.wait_for(lambda: line.request or line.connection is not connection)
            return line.request if line.connection is connection else None

    def _notify(self) -> None:
        self._changed.notify_all()
        self._posted.notify_all()
