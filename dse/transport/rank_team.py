"""Areas on MPI ranks, and the star in which a federation's coordinator calls each rank itself."""

import time
from collections.abc import Sequence

import numpy as np

from dse.arrays import Ints
from dse.errors import PeerError
from dse.protocol.by_area import Pieces, joined_bytes
from dse.protocol.wire import NamedArrays
from dse.transport.failures import from_text, to_text
from dse.transport.frames import Frame
from dse.transport.host import NAME, OPEN, Host, OpenSite
from dse.transport.link import Link
from dse.transport.logged_team import LoggedTeam, is_timed


def set_terms(link: Link, timeout: float, survives_errors: bool = False, job: str = "") -> None:
    """Tell every worker how long a rank may stay silent, and whether an area may fail."""
    link.timeout = timeout
    terms = Frame("terms", job, parts={0: {"terms": np.array([timeout, survives_errors], float)}})
    link.post(dict.fromkeys(range(1, link.size), terms))


def dismiss(link: Link, seconds: float, reason: BaseException | None = None) -> list[int]:
    """Tell every worker to stop serving. Returns those that did not confirm in time."""
    staying = set(range(1, link.size))
    link.post(dict.fromkeys(staying, Frame("stop", to_text(reason) if reason else "")))
    deadline = time.monotonic() + seconds
    while staying and (received := link.receive(deadline)):
        if received[1].kind == "bye":
            staying.discard(received[0])
    link.post(dict.fromkeys(range(1, link.size), Frame("go")))
    link.drain(deadline)
    return sorted(staying)


class RankedTeam(LoggedTeam):
    def __init__(self, names: Sequence[str], ranks: Ints, link: Link | None) -> None:
        super().__init__(names, ranks)
        self._link = link
        self._areas: dict[int, list[int]] = {}
        for area, rank in enumerate(ranks.tolist()):
            self._areas.setdefault(rank, []).append(area)

    def describe(self, area: int) -> str:
        return f"Area {self.names[area]} (rank {self.ranks[area]})"

    def _opening(self, by_area: Sequence[NamedArrays]) -> tuple[str, Sequence[NamedArrays]]:
        """The step and the requests that have each area's rank make its site."""
        labels = [name.encode() for name in self.names]
        if isinstance(by_area, Pieces):
            return OPEN, Pieces({**by_area.columns, NAME: joined_bytes(labels)})
        pairs = zip(by_area, labels, strict=True)
        return OPEN, [{**own, NAME: np.frombuffer(label, np.uint8)} for own, label in pairs]

    def _name_rank(self, rank: int) -> str:
        names = [self.names[area] for area in self._areas.get(rank, [])]
        listed = ", ".join(names[:8]) + (", …" if len(names) > 8 else "")
        return f"rank {rank} ({'area' if len(names) == 1 else 'areas'} {listed or 'none'})"

    def _silence(self, ranks: list[int]) -> PeerError:
        assert self._link is not None
        return self._link.silence(map(self._name_rank, ranks))


class RankTeam(RankedTeam):
    """Makes one exchange with each rank for each step. With no link, every area is on rank 0."""

    def __init__(
        self, names: Sequence[str], ranks: Ints, open_site: OpenSite, link: Link | None = None
    ) -> None:
        super().__init__(names, ranks, link)
        self._host = Host(open_site)
        self._serial = 0
        self._next_ping = 0.0

    def open(self, by_area: Sequence[NamedArrays]) -> None:
        self.exchange(*self._opening(by_area))

    def exchange(self, step: str, requests: Sequence[NamedArrays]) -> list[NamedArrays]:
        begun = self._begin()
        self._serial += 1
        frames = {
            rank: Frame("call", step, self._serial, {area: requests[area] for area in areas})
            for rank, areas in self._areas.items()
        }
        own = frames.pop(0, Frame("call"))
        replies: dict[int, NamedArrays] = {}
        deadline = self._send(frames)
        for area, reply in self._host.run(own):
            replies[area] = reply
            if time.monotonic() - begun[1] > 0.1:  # another rank's failure need not wait for all
                self._collect(replies, until=0.0)
        self._collect(replies, until=deadline)
        if len(replies) < len(self.names):
            silent = [rank for rank, areas in self._areas.items() if areas[0] not in replies]
            raise self._silence(silent)
        return self._record(step, begun, dict(enumerate(requests)), replies)

    def _send(self, frames: dict[int, Frame]) -> float:
        """Returns the deadline for the replies."""
        if self._link is None:
            return 0.0
        deadline = time.monotonic() + self._link.timeout
        if time.monotonic() > self._next_ping:  # a rank with no areas must hear from rank 0 too
            self._next_ping = time.monotonic() + 1.0
            frames = dict.fromkeys(range(1, self._link.size), Frame("call")) | frames
        if silent := self._link.flush(self._link.post(frames), deadline):
            raise self._silence(silent)
        return deadline

    def _collect(self, replies: dict[int, NamedArrays], until: float) -> None:
        while self._link and len(replies) < len(self.names):
            if (received := self._link.receive(until)) is None:
                return
            rank, frame = received
            if 0 <= frame.serial < self._serial:
                continue  # the answer to a ping, or to a call that failed elsewhere
            if frame.kind == "failure":
                raise from_text(frame.text, rank)
            if list(frame.parts) != self._areas.get(rank) or not is_timed(frame):
                raise PeerError(f"The reply from {self._name_rank(rank)} is malformed.")
            replies.update(frame.parts)
