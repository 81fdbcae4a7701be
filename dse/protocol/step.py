"""A step: what the coordinator may ask, what an area answers, and what that gives away."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum
from typing import Any, Generic, TypeVar

from dse.protocol.wire import Message

Q = TypeVar("Q", bound=Message)
R = TypeVar("R", bound=Message)
S = TypeVar("S")


class Stage(Enum):
    HANDSHAKE = "Handshake"
    SCAN = "Each scan"
    OBSERVABILITY = "Observability"
    CONIC = "ADMM"
    LAV = "`lav`"
    RECOVERY = "Recovery"
    REFINEMENT = "Refinement"
    BAD_DATA = "Bad data"
    MODEL = "Model errors"
    RESULTS = "Results"
    CHECKPOINT = "Checkpoints"


@dataclass(frozen=True, eq=False)
class Step(Generic[Q, R]):
    name: str  # on the wire, and in exchange.csv
    request: type[Q]
    reply: type[R]
    stage: Stage
    reveals: str = ""  # what the reply shows the coordinator
    tells: str = ""  # what the request shows the area


class Sweep(Step[Q, R]):
    """Done on all areas' messages together, and not by each area: see `dse.protocol.sweeps`."""


AnyStep = Step[Any, Any]
Handler = Callable[[Any, Any], Message]


def handles(step: Step[Q, R]) -> Callable[[Callable[[S, Q], R]], Callable[[S, Q], R]]:
    """Mark a method as the area's side of `step`. mypy holds it to the step's two types."""

    def mark(method: Callable[[S, Q], R]) -> Callable[[S, Q], R]:
        vars(method)["step"] = step
        return method

    return mark


def handler_table(owners: Iterable[type]) -> dict[AnyStep, tuple[type, Handler]]:
    """Each step's class and method."""
    return {
        method.step: (owner, method)
        for owner in owners
        for method in vars(owner).values()
        if hasattr(method, "step")
    }
