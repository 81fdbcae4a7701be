"""The coordinator's end of the protocol: all that it can do to the areas."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeAlias, cast

from dse.arrays import Ints, split
from dse.errors import PeerError
from dse.linalg.boundary import Systems
from dse.linalg.dissection import Dissection
from dse.linalg.walk import Walk
from dse.protocol.by_area import dealt
from dse.protocol.step import AnyStep, Q, R, Step, Sweep
from dse.protocol.sweeps import Codes
from dse.protocol.wire import EMPTY, Codec, MalformedError, Message, NamedArrays


class ReplyError(PeerError):
    """An area's reply was not what its step declares."""


@dataclass(frozen=True, eq=False)
class Kept(Generic[R]):
    """Stands for each area's reply, left where it was made. The next `Team.keep` replaces it."""

    kind: type[R]


# One for each area, one for all, or those that were kept.
Requests: TypeAlias = Sequence[Q] | Q | Kept[Q]


class Team(ABC):
    """The areas, wherever they run. Replies come in area order, so ranks never affect a sum.

    A transport supplies `exchange`. One that does sweeps elsewhere overrides `perform` too.
    """

    def __init__(self, names: Sequence[str], tree: Dissection | None = None) -> None:
        """With no `tree`, the keys of the first `plan` make one."""
        self.names, self.tree = list(names), tree
        self._codecs = [Codec() for _ in names]
        self._kept: object = None
        self._kept_arrays: Sequence[NamedArrays] = ()
        self._systems: Systems | None = None

    def scatter(self, step: Step[Q, R], requests: Requests[Q]) -> Sequence[R]:
        """Have each area take the step on its request, and return each area's reply."""
        return self._decoded(step, self.perform(step, self._encoded(requests), keeps=False))

    def broadcast(self, step: Step[Q, R], request: Q) -> Sequence[R]:
        return self.scatter(step, request)

    def ask(self, step: Step[Message, R]) -> Sequence[R]:
        """A step whose request is empty."""
        return self.scatter(step, EMPTY)

    def keep(self, step: Step[Q, R], requests: Requests[Q]) -> Kept[R]:
        """`scatter`, for replies that are only to be the requests of another step or a sweep."""
        self.perform(step, self._encoded(requests), keeps=True)
        self._kept = kept = Kept(step.reply)
        return kept

    def plan(self, sweep: Sweep[Codes, Message], keys: Ints, counts: Ints) -> None:
        """Set up a boundary system. `keys` name the areas' variables in turn, and equal keys are
        one variable."""
        self.tree = self.tree or Dissection.of(split(keys, counts))
        self.scatter(sweep, dealt(Codes(self.tree.codes(keys, counts)), counts))

    def describe(self, area: int) -> str:
        return f"Area {self.names[area]}"

    def perform(
        self, step: AnyStep, requests: Sequence[NamedArrays] | None, keeps: bool
    ) -> Sequence[NamedArrays]:
        """The answers, unless it `keeps` them. With no `requests`, it takes those last kept."""
        requests = self._kept_arrays if requests is None else requests
        if isinstance(step, Sweep):
            assert self.tree is not None
            self._systems = self._systems or Systems(Walk(self.tree))
            answers = list(self._systems.apply(step.name, dict(enumerate(requests))).values())
        else:
            answers = self.exchange(step.name, requests)
        if keeps and not isinstance(step, Sweep):
            self._check(step, answers)
        if keeps:
            self._kept_arrays = answers
        return answers

    @abstractmethod
    def exchange(self, step: str, requests: Sequence[NamedArrays]) -> list[NamedArrays]:
        """Carry request k to area k's `Endpoint`, and bring back each answer."""

    def _encoded(self, requests: Requests[Q]) -> Sequence[NamedArrays] | None:
        if isinstance(requests, Kept):
            assert requests is self._kept, "later replies have been kept since"
            return None
        if isinstance(requests, Message) and not requests.sizes():
            return [Codec().encode(requests)] * len(self.names)
        each = [requests] * len(self.names) if isinstance(requests, Message) else requests
        return [codec.encode(own) for codec, own in zip(self._codecs, each, strict=True)]

    def _decoded(self, step: Step[Q, R], answers: Sequence[NamedArrays]) -> Sequence[R]:
        if step.reply is Message and not any(answers):
            return cast(list[R], [EMPTY] * len(answers))
        replies = []
        for area, arrays in enumerate(answers):
            try:
                replies.append(self._codecs[area].decode(step.reply, arrays))
            except MalformedError as fault:
                raise self._refusal(area, step, fault) from None
        return replies

    def _check(self, step: AnyStep, answers: Sequence[NamedArrays]) -> None:
        free: list[dict[str, int]] = []
        for area, arrays in enumerate(answers):
            try:
                free.append(self._codecs[area].check(step.reply, arrays))
                if free[area] != free[0]:
                    raise MalformedError(f"another number of columns than {self.describe(0)}")
            except MalformedError as fault:
                raise self._refusal(area, step, fault) from None

    def _refusal(self, area: int, step: AnyStep, fault: MalformedError) -> ReplyError:
        return ReplyError(f"{self.describe(area)} answered step {step.name} with {fault}.")
