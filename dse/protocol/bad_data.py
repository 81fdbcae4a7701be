"""The steps that identify bad readings, and find the buses left in doubt (docs/trust.md)."""

from dataclasses import dataclass
from typing import Annotated

from dse.arrays import Floats, Ints
from dse.protocol.boundary import (
    BoundaryColumns,
    BoundaryCovariance,
    BoundaryValues,
    ByComponent,
    CountByComponent,
    ReducedRhs,
)
from dse.protocol.step import Stage, Step
from dse.protocol.wire import Message, Wire


@dataclass(frozen=True, eq=False)
class Changes(Message):
    count: int  # changes of verdict that pay and may be made
    largest: float  # the best gain among them
    contested: float  # the best gain among those that have gone back and forth


@dataclass(frozen=True, eq=False)
class Turn(Message):
    may_contest: bool
    least_gain: float  # a change that gains less waits, as a larger error may be its cause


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


@dataclass(frozen=True, eq=False)
class Rate(Message):
    share: float  # of all readings, that were rejected


@dataclass(frozen=True, eq=False)
class CommonMode(Message):
    """Medians over the buses: of the turn that a doubt gives them, and of the angles' variance."""

    turn: ByComponent
    variance: ByComponent


@dataclass(frozen=True, eq=False)
class OwnCommonMode(CommonMode):
    n_buses: CountByComponent


@dataclass(frozen=True, eq=False)
class Checks(BoundaryColumns):
    """A column and a residual for each rejected reading that checked a critical one."""

    residual: Annotated[Floats, Wire("columns")]  # normalized


@dataclass(frozen=True, eq=False)
class SolvedChecks(Checks):
    own: Annotated[Ints, Wire("columns", dtype=int)]  # which of its own each column holds, or −1


_STAGE = Stage.BAD_DATA
_LOAD = "the pull on the boundary of its critical, rejected and doubtful readings"
_RESPONSE = "the response of its boundary voltages to such readings at all utilities"
_TURN = "those medians over its island"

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
PERTURB_REJECTED = Step(
    "doubt.pull",
    BoundaryValues,
    Checks,
    _STAGE,
    "the pull and the residual of each unnamed rejected reading that checked a critical one",
    _RESPONSE,
)
BOUND_UNDETECTED = Step(
    "doubt.push",
    SolvedChecks,
    ReducedRhs,
    _STAGE,
    _LOAD,
    "those residuals of all utilities, and the response to each",
)
SHIFT = Step(
    "doubt.shift",
    BoundaryValues,
    OwnCommonMode,
    _STAGE,
    reveals="the medians of that response and of its angles' variance",
    tells=_RESPONSE,
)
CONCLUDE = Step(
    "doubt.conclude",
    CommonMode,
    Tally,
    _STAGE,
    reveals="its χ² and degrees of freedom, and counts of rejected readings and overruled buses",
    tells=_TURN,
)
PERTURB_UNCHECKED = Step(
    "doubt.unchecked", Rate, ReducedRhs, _STAGE, _LOAD, "the share of readings rejected"
)
WIDEN = Step("doubt.widen", CommonMode, Count, _STAGE, "its count of doubted buses", _TURN)
