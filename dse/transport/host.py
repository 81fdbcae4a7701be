"""The areas that live on one rank, and the loop in which a worker rank serves them."""

import time
from collections.abc import Callable, Iterator

import numpy as np

from dse.errors import InputError, OutputError, PeerError
from dse.protocol.endpoint import Endpoint, Site
from dse.protocol.wire import NamedArrays
from dse.transport.failures import AreaError, describe, to_text
from dse.transport.frames import Frame
from dse.transport.link import Link

# The entry of a reply that holds the area's CPU seconds and wall seconds.
SECONDS = "#seconds"
# The transport's own step, which makes an area's site, and the entry that names the area.
OPEN, NAME = "open", "#name"

# Makes the site of an area from its number and the arrays that came with `OPEN`.
OpenSite = Callable[[int, NamedArrays], Site]


class Host:
    def __init__(self, open_site: OpenSite) -> None:
        self._open_site = open_site
        self._endpoints: dict[int, Endpoint] = {}
        self._names: dict[int, str] = {}

    def run(self, request: Frame) -> Iterator[tuple[int, NamedArrays]]:
        """Each area's reply to a "call", with the time that it took."""
        for area, arrays in request.parts.items():
            cpu, wall = time.thread_time(), time.perf_counter()
            reply = self.reply(request.text, area, arrays)
            seconds = np.array([time.thread_time() - cpu, time.perf_counter() - wall])
            yield area, {**reply, SECONDS: seconds}

    def reply(self, step: str, area: int, arrays: NamedArrays, checks: bool = False) -> NamedArrays:
        """It `checks` a reply that the coordinator will not see."""
        try:
            if step != OPEN:
                return self._endpoints[area].answer(step, arrays, checks)
            self._names[area] = arrays[NAME].tobytes().decode()
            self._endpoints[area] = Endpoint(self._open_site(area, arrays))
            return {}
        except (InputError, OutputError, MemoryError):
            raise
        except Exception as error:
            name = self._names.get(area, area)
            raise AreaError(f"Area {name} failed in step {step}: {describe(error)}") from error

    def next_request(self, link: Link) -> Frame:
        sender, frame = next_frame(link)
        if sender != 0 or frame.kind not in ("call", "terms", "stop"):
            raise PeerError(f"Rank {sender} sent rank {link.rank} a message that it may not send.")
        return frame

    def answer(self, link: Link, request: Frame) -> None:
        link.post({0: Frame("reply", "", request.serial, dict(self.run(request)))})


def serve(link: Link, host: Host) -> str:
    """Answer rank 0 until it says stop. Returns the failure that it gave as its reason, or ""."""
    while (request := host.next_request(link)).kind != "stop":
        if request.kind == "terms":
            accept_terms(link, request)
            continue
        try:
            host.answer(link, request)
        except AreaError as error:
            if not link.survives_errors:
                raise
            link.post({0: Frame("failure", to_text(error), request.serial)})
    return leave(link, request)


def next_frame(link: Link) -> tuple[int, Frame]:
    """Between calls. Rank 0 has time to name a silent rank before it is called silent."""
    received = link.receive(time.monotonic() + link.timeout + patience(link))
    if received is None:
        raise link.silence(["rank 0 (the coordinator)"])
    return received


def patience(link: Link) -> float:
    """How long a worker leaves an error to rank 0. It grows with the rank, so that one speaks."""
    return 4.0 + 0.5 * link.rank


def accept_terms(link: Link, terms: Frame) -> None:
    link.timeout, survives_errors = terms.parts[0]["terms"].tolist()
    link.survives_errors = bool(survives_errors)


def leave(link: Link, stop: Frame) -> str:
    """Take frames until rank 0 says that every rank's sends have ended, or some never could."""
    deadline, others = time.monotonic() + link.timeout + patience(link), []

    def has_sent_all() -> bool:
        if received := link.receive(0.0):
            others.append(received)
        return link.is_drained()

    link.wait(has_sent_all, deadline)
    link.post({0: Frame("bye")})
    while all(frame.kind != "go" for _, frame in others) and (last := link.receive(deadline)):
        others.append(last)
    # The next job's first frames may overtake that word.
    link.put_back([received for received in others if received[1].kind != "go"])
    link.drain(deadline)
    return stop.text


def report(link: Link, error: BaseException, seconds: float) -> str | None:
    """Tell rank 0 of an error that ends the job, and leave when it says so.

    Returns the reason that it gave, or None if it said nothing within `seconds`.
    """
    link.post({0: Frame("failure", to_text(error), serial=-1)})
    deadline = time.monotonic() + seconds
    while received := link.receive(deadline):
        if received[0] == 0 and received[1].kind == "stop":
            return leave(link, received[1])
    return None
