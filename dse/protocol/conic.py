"""The steps of consensus ADMM on the entries of W (docs/relaxation.md)."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Annotated

from dse.arrays import Bools, Floats, Ints
from dse.protocol.step import Stage, Step
from dse.protocol.wire import Message, Size, Symmetric, Wire

Shared = Annotated[Floats, Wire(Size.SHARED)]


class Route(IntEnum):
    """A way to solve an area's problem."""

    STRUCTURED = 0  # dse's warm-started interior-point method
    CLARABEL = 1
    CVXPY = 2
    CAUTIOUS = 3  # Clarabel with safer settings


@dataclass(frozen=True, eq=False)
class ReadingSums(Message):
    """Over power and current readings, for the geometric means that scale the problem."""

    count: int
    log_sigma: float
    log_size: float


@dataclass(frozen=True, eq=False)
class Announcement(ReadingSums):
    names: Annotated[Ints, Wire("entries", 2, dtype=int)]  # of the entries that others may hold

    def sizes(self) -> Mapping[Size, int]:
        return {Size.ANNOUNCED: len(self.names)}


@dataclass(frozen=True, eq=False)
class Preparation(ReadingSums):
    """The sums are over all areas."""

    is_shared: Annotated[Bools, Wire(Size.ANNOUNCED, dtype=bool)]

    def sizes(self) -> Mapping[Size, int]:
        return {Size.SHARED: int(self.is_shared.sum())}


@dataclass(frozen=True, eq=False)
class AdmmRequest(Message):
    consensus: Shared  # z
    multiplier: Shared  # y
    recentre: bool  # whether the rank penalty follows the iterate


@dataclass(frozen=True, eq=False)
class SolveStats(Message):
    """Checkpoints store these fields by position."""

    route: Route  # the first that was tried
    iterations: int
    retried: bool
    inaccurate: bool
    failed: bool


@dataclass(frozen=True, eq=False)
class AdmmReply(SolveStats):
    copy: Shared  # x on the shared entries
    interior_squares: float  # Σ step² over all other entries
    n_interior: int


@dataclass(frozen=True, eq=False)
class PenaltyRequest(Message):
    consensus: Shared
    boost: float


@dataclass(frozen=True, eq=False)
class Penalty(Message):
    # M; None if the penalty is a scalar.
    matrix: Annotated[Floats | None, Symmetric(Size.SHARED, optional=True)]


@dataclass(frozen=True, eq=False)
class Cuts(Message):
    made: int
    failed: int


@dataclass(frozen=True, eq=False)
class FinalConsensus(Message):
    consensus: Shared


@dataclass(frozen=True, eq=False)
class Tightness(Message):
    rank_one_distance: float
    err_socp: float
    err_cycle: float  # of the cycles inside the area
    # Paths between boundary buses, for the cycles that cross areas: their keys, and the angle.
    path_ends: Annotated[Ints, Wire("paths", 2, dtype=int)]
    path_angles: Annotated[Floats, Wire("paths")]


_STAGE = Stage.CONIC
_CONSENSUS = "the consensus and multipliers for its own ties"

ANNOUNCE = Step(
    "admm.announce",
    Message,
    Announcement,
    _STAGE,
    reveals="sums that give the typical σ and size of its readings",
)
PREPARE = Step("admm.prepare", Preparation, Message, _STAGE, tells="those sums over all utilities")
SOLVE = Step(
    "admm.solve",
    AdmmRequest,
    AdmmReply,
    _STAGE,
    reveals="its squared boundary voltages and their products across ties, solver statuses and "
    "step sizes",
    tells=_CONSENSUS,
)
PENALTY = Step(
    "admm.penalty",
    PenaltyRequest,
    Penalty,
    _STAGE,
    reveals="a boundary-sized curvature matrix",
    tells="a factor on the penalty",
)
CUT = Step("admm.cut", Message, Cuts, _STAGE, reveals="how many cuts it made")
FINISH = Step(
    "admm.finish",
    FinalConsensus,
    Tightness,
    _STAGE,
    reveals="how tight its relaxation is, and angle differences between its boundary buses",
    tells=_CONSENSUS,
)
