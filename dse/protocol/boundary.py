"""The messages of a distributed linear solve, which most stages share.

An area with interior variables i and boundary variables b sends S = G_bb − G_bi G_ii⁻¹ G_ib and
g_b − G_bi G_ii⁻¹ g_i. A sweep solves their sum, and returns each area's part.
"""

from dataclasses import dataclass
from typing import Annotated

from dse.arrays import Bools, Floats, Ints
from dse.protocol.wire import Message, Size, Symmetric, Wire

OnBoundary = Annotated[Floats, Wire(Size.BOUNDARY)]
ByComponent = Annotated[Floats, Wire(Size.COMPONENTS)]
CountByComponent = Annotated[Ints, Wire(Size.COMPONENTS, dtype=int)]
FlagByComponent = Annotated[Bools, Wire(Size.COMPONENTS, dtype=bool)]


@dataclass(frozen=True, eq=False)
class ReducedSystem(Message):
    # None if the last one will do.
    matrix: Annotated[Floats | None, Symmetric(Size.BOUNDARY, optional=True)]
    rhs: OnBoundary


@dataclass(frozen=True, eq=False)
class ReducedRhs(Message):
    """A new right-hand side for the last matrix."""

    rhs: OnBoundary


@dataclass(frozen=True, eq=False)
class BoundaryValues(Message):
    values: OnBoundary


@dataclass(frozen=True, eq=False)
class BoundaryCovariance(Message):
    matrix: Annotated[Floats, Symmetric(Size.BOUNDARY)]


@dataclass(frozen=True, eq=False)
class BoundaryColumns(Message):
    """Several right-hand sides, or their solutions."""

    values: Annotated[Floats, Wire("columns", Size.BOUNDARY)]
