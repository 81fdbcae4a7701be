"""An area's end of the protocol: it takes declared steps only, well formed and in their order."""

from collections.abc import Collection, Mapping, Sequence
from typing import Protocol

from dse.errors import PeerError
from dse.protocol.step import AnyStep
from dse.protocol.wire import Codec, MalformedError, Message, NamedArrays

# For each step, those of the same table that may come just before it. None stands for the start,
# and a step with no such list may come at any time.
Order = Mapping[AnyStep, Collection[AnyStep | None] | None]


class Site(Protocol):
    """One area where it runs. Where its data comes from and its results go is its own affair."""

    @property
    def orders(self) -> Sequence[Order]:
        """The steps that it takes. Each table is followed by itself, so they may interleave."""
        ...

    def handle(self, step: AnyStep, request: Message) -> Message: ...


class Endpoint:
    def __init__(self, site: Site) -> None:
        self._site, self._codec = site, Codec()
        self._steps = {
            step.name: (step, table, before)
            for table, order in enumerate(site.orders)
            for step, before in order.items()
        }
        self._last: list[AnyStep | None] = [None] * len(site.orders)

    def answer(self, name: str, arrays: NamedArrays, checks: bool = False) -> NamedArrays:
        """It `checks` a reply that the coordinator will not see."""
        if name not in self._steps:
            raise PeerError(f"there is no step {name[:80]!r}.")
        step, table, before = self._steps[name]
        last = self._last[table]
        if before is not None and last not in before:
            place = "come first" if last is None else f"follow step {last.name}"
            raise PeerError(f"step {name} is out of order: it cannot {place}.")
        try:
            request = self._codec.decode(step.request, arrays)
        except MalformedError as fault:
            raise PeerError(f"the coordinator sent {fault}.") from None
        reply = self._site.handle(step, request)
        self._last[table] = step
        encoded = self._codec.encode(reply)
        try:
            if checks:
                self._codec.check(step.reply, encoded)
        except MalformedError as fault:
            raise PeerError(f"it answered with {fault}.") from None
        return encoded
