"""The steps of the prox-linear least-absolute-value estimator (docs/estimators.md)."""

from dataclasses import dataclass

from dse.protocol.boundary import BoundaryValues, ReducedRhs, ReducedSystem
from dse.protocol.step import Stage, Step
from dse.protocol.wire import Message


@dataclass(frozen=True, eq=False)
class Census(Message):
    n_readings: int
    n_noisy: int
    n_entries: int  # of the state
    total_sigma: float
    has_currents: bool
    has_bounds: bool


@dataclass(frozen=True, eq=False)
class Linearization(Message):
    limit: float  # in σ: where to cut each misfit for the typical one
    is_opening: bool  # currents are still fitted as projections


@dataclass(frozen=True, eq=False)
class Misfit(Message):
    count: int
    total: float  # Σ |r| / σ
    clipped: float


@dataclass(frozen=True, eq=False)
class Scaling(Message):
    scale: float
    rho: float


@dataclass(frozen=True, eq=False)
class InnerProgress(Message):
    """Sums of squares over the area's own rows and entries."""

    residual: float  # ADMM's
    change: float  # of the fitted values
    step: float
    slope: float
    safe_share: float  # of the step, within which the linearization holds


@dataclass(frozen=True, eq=False)
class Share(Message):
    share: float


_STAGE = Stage.LAV
_SYSTEM = "a boundary-sized matrix and vectors"
_SOLUTION = "the solution at its own boundary buses"
_SUMS, _SIZES = "sums of misfits and steps", "joint step sizes"

CENSUS = Step(
    "lav.census",
    Message,
    Census,
    _STAGE,
    reveals="its counts of buses and readings, the sum of their σ, and whether any are currents "
    "or bounds",
)
ALIGN = Step("lav.align", Message, ReducedSystem, _STAGE, reveals=_SYSTEM)
TURN = Step("lav.turn", BoundaryValues, ReducedRhs, _STAGE, reveals=_SYSTEM, tells=_SOLUTION)
LINEARIZE = Step("lav.linearize", Linearization, Misfit, _STAGE, reveals=_SUMS, tells=_SIZES)
POSE = Step("lav.pose", Scaling, ReducedSystem, _STAGE, reveals=_SYSTEM, tells=_SIZES)
ITERATE = Step("lav.iterate", BoundaryValues, ReducedRhs, _STAGE, reveals=_SYSTEM, tells=_SOLUTION)
MEASURE = Step("lav.measure", Message, InnerProgress, _STAGE, reveals=_SUMS)
MOVE = Step("lav.move", Share, Message, _STAGE, tells=_SIZES)
