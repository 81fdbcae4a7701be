"""The areas that live on one rank, and the loop in which a worker rank serves them."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Protocol

import numpy as np

from dse.coordinator.team import Message
from dse.errors import InputError, OutputError, PeerError
from dse.transport.failures import AreaError, describe, to_text
from dse.transport.frames import Frame, NamedArrays
from dse.transport.link import Link

# The entry of a reply that holds the area's CPU seconds and wall seconds.
SECONDS = "#seconds"


class Site(Protocol):
    """One area on its rank. Where its data comes from and its results go is its own affair."""

    def handle(self, step: str, message: Message) -> Message:
        """Take one of the coordinator's steps. An unknown step is an error."""
        ...

    def obey(self, order: str, arrays: NamedArrays) -> NamedArrays:
        """Load a scan, give up results, save state and so on. An unknown order is an error."""
        ...


# Makes the site of an area from its number and the arrays that came with the "open" order.
OpenSite = Callable[[int, NamedArrays], Site]


def to_named(message: Message) -> NamedArrays:
    """A copy in one memory layout, so that no result depends on whether it crossed ranks."""
    return {str(k): np.array(array, np.float64, order="C") for k, array in enumerate(message)}


def are_finite(by_area: Iterable[NamedArrays]) -> bool:
    """Whether all are finite float64 arrays. Small ones are joined, to spare NumPy's overhead."""
    arrays = [array for named in by_area for array in named.values()]
    if any(array.dtype.char != "d" for array in arrays):
        return False
    small = np.concatenate([[0.0], *(a for a in arrays if a.size < 2000)], axis=None)
    return all(np.isfinite(a).all() for a in [small, *(a for a in arrays if a.size >= 2000)])


class Host:
    def __init__(self, open_site: OpenSite) -> None:
        self._open_site = open_site
        self._sites: dict[int, Site] = {}
        self._names: dict[int, str] = {}

    def run(self, request: Frame) -> Iterator[tuple[int, NamedArrays]]:
        """Each area's reply to a "call" or an "order", with the time that it took."""
        if request.kind == "call" and not are_finite(request.parts.values()):
            raise AreaError(
                f"The coordinator (rank 0) sent numbers that are not finite in step {request.text}."
            )
        for area, arrays in request.parts.items():
            cpu, wall = time.thread_time(), time.perf_counter()
            try:
                reply = self._reply(request, area, arrays)
            except (InputError, OutputError, MemoryError):
                raise
            except Exception as error:
                name = self._names.get(area, area)
                raise AreaError(
                    f"Area {name} failed in step {request.text}: {describe(error)}"
                ) from error
            seconds = np.array([time.thread_time() - cpu, time.perf_counter() - wall])
            yield area, {**reply, SECONDS: seconds}

    def _reply(self, request: Frame, area: int, arrays: NamedArrays) -> NamedArrays:
        if request.kind == "call":
            return to_named(self._sites[area].handle(request.text, tuple(arrays.values())))
        if request.text == "open":
            self._names[area] = arrays["#name"].tobytes().decode()
            self._sites[area] = self._open_site(area, arrays)
            return {}
        return self._sites[area].obey(request.text, arrays)


def serve(link: Link, host: Host) -> str:
    """Answer rank 0 until it says stop. Returns the failure that it gave as its reason, or ""."""
    survives_errors = False
    while (request := next_request(link)).kind != "stop":
        if request.kind == "terms":
            survives_errors = accept_terms(link, request)
            continue
        try:
            parts: Mapping[int, NamedArrays] = dict(host.run(request))
            reply = Frame("reply", "", request.serial, parts)
        except AreaError as error:
            if not survives_errors:
                raise
            reply = Frame("failure", to_text(error), request.serial)
        link.post({0: reply})
    return leave(link, request)


def next_request(link: Link) -> Frame:
    """Rank 0's next frame. It is given time to name a silent rank before it is called silent."""
    received = link.receive(time.monotonic() + link.timeout + patience(link))
    if received is None:
        raise link.silence(["rank 0 (the coordinator)"])
    sender, frame = received
    if sender != 0 or frame.kind not in ("call", "order", "terms", "stop"):
        raise PeerError(f"Rank {sender} sent rank {link.rank} a message that it may not send.")
    return frame


def patience(link: Link) -> float:
    """How long a worker leaves an error to rank 0. It grows with the rank, so that one speaks."""
    return 4.0 + 0.5 * link.rank


def accept_terms(link: Link, terms: Frame) -> bool:
    """Adopt rank 0's timeout. Returns whether the job goes on after an area's error."""
    link.timeout, survives_errors = terms.parts[0]["terms"].tolist()
    return bool(survives_errors)


def leave(link: Link, stop: Frame) -> str:
    link.post({0: Frame("bye")})
    link.drain(time.monotonic() + link.timeout)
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
