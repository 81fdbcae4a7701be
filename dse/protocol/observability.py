"""The steps of the observability analysis. A group is the buses that hold one null value."""

from dataclasses import dataclass
from typing import Annotated

from dse.arrays import Floats, Ints
from dse.protocol.boundary import (
    BoundaryValues,
    ByComponent,
    CountByComponent,
    FlagByComponent,
    ReducedRhs,
    ReducedSystem,
)
from dse.protocol.step import Stage, Step
from dse.protocol.wire import Message, Size, Wire

# A component's best reference bus: (0 for a slack or else 1, the bus number). The least one wins.
Claims = Annotated[Floats, Wire(Size.COMPONENTS, 2)]
NO_CANDIDATE = 2.0


@dataclass(frozen=True, eq=False)
class Correction(Message):
    largest: float


@dataclass(frozen=True, eq=False)
class Groups(Message):
    claim: Claims
    at_reference: ByComponent  # the angle value of the claimed bus
    # The largest group by angle and by magnitude: its value, and its number of buses.
    angle_value: ByComponent
    angle_size: ByComponent
    magnitude_value: ByComponent
    magnitude_size: ByComponent
    n_angle_meters: CountByComponent
    n_voltmeters: CountByComponent
    n_buses: CountByComponent


@dataclass(frozen=True, eq=False)
class KnownValues(Message):
    angle: ByComponent
    magnitude: ByComponent


@dataclass(frozen=True, eq=False)
class Members(Message):
    n_buses: CountByComponent  # whose angle is known


@dataclass(frozen=True, eq=False)
class UnreferencedIslands(Message):
    """Groups that are estimated though no meter links them to the reference."""

    values: Annotated[Floats, Wire("groups")]
    # The group, from 1, whose local reference the component holds; 0 for none.
    holds: Annotated[Ints, Wire(Size.COMPONENTS, dtype=int)]


@dataclass(frozen=True, eq=False)
class Remainder(Message):
    """How many rows were just set aside, and what is left."""

    claim: Claims
    n_dropped: CountByComponent
    n_meters: CountByComponent
    n_angles: CountByComponent  # of voltages or currents
    n_voltage_angles: CountByComponent
    n_voltmeters: CountByComponent


@dataclass(frozen=True, eq=False)
class Roles(Message):
    """Whether a component holds the reference, and what its island measures."""

    holds_reference: FlagByComponent
    has_angles: FlagByComponent
    has_voltage_angles: FlagByComponent
    has_voltmeter: FlagByComponent


_STAGE = Stage.OBSERVABILITY
_WHERE = "a boundary-sized matrix and vectors that reflect where its meters are"
_COUNTS = (
    "for each component, counts of buses, of kinds of meter and of readings set aside, and the "
    "numbers of its candidate reference buses, which may be interior ones"
)
_TEST_STATE = "boundary values of a random test state"

START = Step("observe.start", Message, ReducedSystem, _STAGE, reveals=_WHERE)
RESIDUAL = Step("observe.residual", Message, ReducedRhs, _STAGE, reveals=_WHERE)
CORRECT = Step("observe.correct", BoundaryValues, Correction, _STAGE, _WHERE, tells=_TEST_STATE)
GROUPS = Step("observe.groups", Message, Groups, _STAGE, reveals=_COUNTS)
MEMBERS = Step("observe.members", KnownValues, Members, _STAGE, _COUNTS, tells=_TEST_STATE)
UNREFERENCED = Step(
    "observe.adrift", UnreferencedIslands, Message, _STAGE, tells="which islands are unreferenced"
)
PRUNE = Step("observe.prune", Message, Remainder, _STAGE, reveals=_COUNTS)
ANCHOR = Step(
    "observe.anchor",
    Roles,
    Message,
    _STAGE,
    tells="which component holds the reference, and whether voltages and angles are measured",
)
