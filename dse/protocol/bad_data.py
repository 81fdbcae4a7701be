"""The steps that identify bad readings, and find the buses left in doubt (docs/trust.md)."""

from dataclasses import dataclass

from dse.protocol.boundary import BoundaryCovariance, BoundaryValues, ReducedRhs
from dse.protocol.step import Stage, Step
from dse.protocol.wire import Message


@dataclass(frozen=True, eq=False)
class Changes(Message):
    count: int  # changes of verdict that pay and may be made
    contested: float  # the best gain among those that have gone back and forth


@dataclass(frozen=True, eq=False)
class Turn(Message):
    may_contest: bool


@dataclass(frozen=True, eq=False)
class Tally(Message):
    """Checkpoints store these fields by position."""

    chi_squared: float
    freedom: float
    rejected: float
    judged: float
    overruled_buses: float  # at which most readings are rejected


@dataclass(frozen=True, eq=False)
class Count(Message):
    count: int


_STAGE = Stage.BAD_DATA
_LOAD = "the pull on the boundary of its critical, rejected and doubtful readings"
_RESPONSE = "the response of its boundary voltages to such readings at all utilities"

EXAMINE = Step(
    "judge.examine",
    BoundaryCovariance,
    Changes,
    _STAGE,
    reveals="how many verdicts it would change, and the best gain among the contested ones",
    tells="the covariance of its boundary voltages",
)
TOGGLE = Step("judge.toggle", Turn, Message, _STAGE, tells="whether it may change a contested one")
LAG = Step("doubt.lag", BoundaryValues, Message, _STAGE, tells="a least-squares step")
PERTURB_CRITICAL = Step("doubt.shake", Message, ReducedRhs, _STAGE, reveals=_LOAD)
PERTURB_REJECTED = Step("doubt.pull", BoundaryValues, ReducedRhs, _STAGE, _LOAD, _RESPONSE)
BOUND_UNDETECTED = Step("doubt.push", BoundaryValues, ReducedRhs, _STAGE, _LOAD, _RESPONSE)
CONCLUDE = Step(
    "doubt.conclude",
    BoundaryValues,
    Tally,
    _STAGE,
    reveals="its χ² and degrees of freedom, and counts of rejected readings and overruled buses",
    tells=_RESPONSE,
)
PERTURB_UNCHECKED = Step("doubt.unchecked", Message, ReducedRhs, _STAGE, reveals=_LOAD)
WIDEN = Step("doubt.widen", BoundaryValues, Count, _STAGE, "its count of doubted buses", _RESPONSE)
