"""The coordinator's end of the protocol: all that it can do to the areas."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from dse.errors import PeerError
from dse.protocol.step import Q, R, Step
from dse.protocol.wire import EMPTY, Codec, MalformedError, Message, NamedArrays


class ReplyError(PeerError):
    """An area's reply was not what its step declares."""


class Team(ABC):
    """The areas, wherever they run. Replies come in area order, so ranks never affect a sum.

    A transport supplies `exchange`.
    """

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)
        self._codecs = [Codec() for _ in names]

    def scatter(self, step: Step[Q, R], requests: Sequence[Q]) -> list[R]:
        """Have area k take the step on requests[k], and return each area's reply."""
        pairs = zip(self._codecs, requests, strict=True)
        answers = self.exchange(step.name, [codec.encode(request) for codec, request in pairs])
        replies = []
        for area, arrays in enumerate(answers):
            try:
                replies.append(self._codecs[area].decode(step.reply, arrays))
            except MalformedError as fault:
                who = self.describe(area)
                raise ReplyError(f"{who} answered step {step.name} with {fault}.") from None
        return replies

    def broadcast(self, step: Step[Q, R], request: Q) -> list[R]:
        return self.scatter(step, [request] * len(self.names))

    def ask(self, step: Step[Message, R]) -> list[R]:
        """A step whose request is empty."""
        return self.broadcast(step, EMPTY)

    def describe(self, area: int) -> str:
        return f"Area {self.names[area]}"

    @abstractmethod
    def exchange(self, step: str, requests: Sequence[NamedArrays]) -> list[NamedArrays]:
        """Carry request k to area k's `Endpoint`, and bring back each answer."""
