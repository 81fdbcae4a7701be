"""The steps that identify bad readings, and find the buses left in doubt (docs/trust.md)."""

from dataclasses import dataclass
from typing import Annotated

from dse.arrays import Bools, Floats, Ints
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
    """Medians over the buses: of the turn under each doubt, and of the angles' variance."""

    alternative_turn: ByComponent
    unchecked_turn: ByComponent
    variance: ByComponent


@dataclass(frozen=True, eq=False)
class OwnCommonMode(CommonMode):
    n_buses: CountByComponent


@dataclass(frozen=True, eq=False)
class Checks(Message):
    """The rejected readings that checked a critical one."""

    residual: Annotated[Floats, Wire("checks")]  # normalized
    reaches_far: Annotated[Bools, Wire("checks", dtype=bool)]  # it reads a voltage


@dataclass(frozen=True, eq=False)
class CheckColumns(Message):
    own: Annotated[Ints, Wire("columns", dtype=int)]  # which of its own each column takes, or −1
    residual: Annotated[Floats, Wire("columns")]  # of the check whose response it holds, or 0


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
FIND_CHECKS = Step(
    "doubt.checks",
    BoundaryValues,
    Checks,
    _STAGE,
    "the residual of each unnamed rejected reading that checked a critical one, and which of them "
    "read a voltage",
    _RESPONSE,
)
PERTURB_REJECTED = Step(
    "doubt.pull", CheckColumns, BoundaryColumns, _STAGE, _LOAD, "those residuals of all utilities"
)
WEIGH_CHECKS = Step("doubt.weigh", BoundaryColumns, Message, _STAGE, tells=_RESPONSE)
BOUND_UNDETECTED = Step("doubt.push", Message, BoundaryColumns, _STAGE, reveals=_LOAD)
SHIFT = Step(
    "doubt.shift",
    BoundaryColumns,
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
WIDEN = Step(
    "doubt.widen",
    Rate,
    Count,
    _STAGE,
    "its count of doubted buses",
    "the share of readings rejected",
)
