"""The steps of distributed Gauss-Newton on the exact AC model."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Annotated

from dse.arrays import Complexes
from dse.protocol.boundary import BoundaryValues, ByComponent, ReducedSystem
from dse.protocol.step import Stage, Step
from dse.protocol.wire import Message, Size, Wire


class Loss(IntEnum):
    HUBER = 0
    GEMAN_MCCLURE = 1
    TRUNCATED = 2  # accept a reading if its residual is within the scale
    SQUARES = 3  # of the accepted readings, with their true σ


@dataclass(frozen=True, eq=False)
class RotationPull(Message):
    # The sum of the unit phasors that would turn each angle to its reading.
    phasor: Annotated[Complexes, Wire(Size.COMPONENTS, dtype=complex)]


@dataclass(frozen=True, eq=False)
class Rotation(Message):
    angle: ByComponent


@dataclass(frozen=True, eq=False)
class Reweighting(Message):
    loss: Loss
    scale: float  # in σ
    afresh: bool  # factor again, even if the last factor would do
    # The share of its weight that a rejected reading has in the gain matrix: it damps the step.
    damping: float = 0.0
    # An area whose last step was smaller than this ignores those two, and stays as it was.
    at_rest: float = 0.0


PLAIN = Reweighting(Loss.SQUARES, 1.0, afresh=False)


@dataclass(frozen=True, eq=False)
class Progress(Message):
    """The weighted sum of squares before and after a step, and what the whole step promised."""

    before: float
    after: float
    gain: float
    size: float  # the whole step's largest change of an angle or a magnitude
    leftover: float  # what the step before would gain now, if it were taken again


@dataclass(frozen=True, eq=False)
class StepLength(Message):
    share: float


_STAGE = Stage.REFINEMENT
_MISFIT, _STEP = "its total misfit and step size", "the step for its boundary buses, and its length"

ROTATION = Step(
    "fit.rotation",
    Message,
    RotationPull,
    _STAGE,
    reveals="how far each component is turned from the reference or the measured angles",
)
ROTATE = Step("fit.rotate", Rotation, Message, _STAGE, tells="a rotation")
FACTOR = Step(
    "fit.factor",
    Reweighting,
    ReducedSystem,
    _STAGE,
    reveals="its normal equations reduced to the boundary, as a matrix and a vector for each step",
    tells="which loss and damping to use, and the size of the last joint step",
)
MOVE = Step("fit.move", BoundaryValues, Progress, _STAGE, reveals=_MISFIT, tells=_STEP)
SHORTEN = Step("fit.shorten", StepLength, Progress, _STAGE, reveals=_MISFIT, tells=_STEP)
BOUNDARY = Step("fit.boundary", Message, BoundaryValues, _STAGE, reveals="its boundary voltages")
