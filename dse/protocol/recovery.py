"""The steps that fit bus voltages to the entries of W."""

from dse.protocol.boundary import BoundaryValues, ReducedSystem
from dse.protocol.step import Stage, Step
from dse.protocol.wire import Message

_SYSTEM = "its branches' voltage ratios and weights, reduced to the boundary"

PHASORS = Step("recover.phasors", Message, ReducedSystem, Stage.RECOVERY, reveals=_SYSTEM)
POLAR = Step("recover.polar", Message, ReducedSystem, Stage.RECOVERY, reveals=_SYSTEM)
TAKE = Step("recover.take", BoundaryValues, Message, Stage.RECOVERY, tells="its boundary voltages")
