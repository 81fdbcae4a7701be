"""Sweeps: the operations on all areas' boundaries together (see `dse.linalg.boundary`).

A sweep is declared and called like a step, but no area takes it. In a pooled run the ranks do it
among themselves, and in a federation the coordinator does it alone.
"""

from dataclasses import dataclass
from typing import Annotated

from dse.arrays import Ints
from dse.protocol.boundary import (
    BoundaryColumns,
    BoundaryCovariance,
    BoundaryValues,
    ReducedRhs,
    ReducedSystem,
)
from dse.protocol.conic import Penalty, Shared
from dse.protocol.model import TieForces
from dse.protocol.step import Stage, Sweep
from dse.protocol.wire import Message, Wire


@dataclass(frozen=True, eq=False)
class Codes(Message):
    codes: Annotated[Ints, Wire("variables", dtype=int)]  # see `Dissection.codes`


@dataclass(frozen=True, eq=False)
class Pull(Message):
    values: Shared
    multiplier: Shared


# The reduced gain matrix of whichever least-squares problem is in hand.
PLAN_GAIN = Sweep("gain.plan", Codes, Message, Stage.SCAN)
FACTOR_AND_SOLVE = Sweep("gain.solve", ReducedSystem, BoundaryValues, Stage.REFINEMENT)
SOLVE = Sweep("gain.solve", ReducedRhs, BoundaryValues, Stage.REFINEMENT)
SOLVE_COLUMNS = Sweep("gain.solve_columns", BoundaryColumns, BoundaryColumns, Stage.BAD_DATA)
INVERT = Sweep("gain.invert", Message, BoundaryCovariance, Stage.BAD_DATA)

# The sum of ADMM's penalty matrices.
PLAN_CONSENSUS = Sweep("consensus.plan", Codes, Message, Stage.CONIC)
FACTOR_PENALTIES = Sweep("consensus.factor", Penalty, Message, Stage.CONIC)
PENALTIES = Sweep("consensus.blocks", Message, Penalty, Stage.CHECKPOINT)
WEIGHTED_MEAN = Sweep("consensus.weighted_mean", Pull, Pull, Stage.CONIC)

# Sums over the two sides of each tie.
PLAN_TIES = Sweep("ties.plan", Codes, Message, Stage.MODEL)
TIE_TOTALS = Sweep("ties.total", TieForces, TieForces, Stage.MODEL)
