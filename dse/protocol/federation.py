"""The steps that frame a federation's scans: the handshake, results and checkpoints."""

from dataclasses import dataclass
from typing import Annotated

from dse.arrays import Bools, Complexes, Floats, Ints
from dse.protocol.endpoint import Order
from dse.protocol.step import Stage, Step
from dse.protocol.wire import Message, Text, Wire
from dse.records import BusStatus, MeterStatus

_WholeByTie = Annotated[Ints, Wire("ties", dtype=int)]
_FlagByTie = Annotated[Bools, Wire("ties", dtype=bool)]
# Four columns: impedance, shunt_from, shunt_to, tap.
_Lines = Annotated[Complexes, Wire("ties", 4, dtype=complex)]


@dataclass(frozen=True, eq=False)
class Declared(Message):
    """The fields of each `Tie`, and each scan's time. Texts are as `pack_texts` gives them."""

    names: Annotated[Floats, Wire("name bytes")]
    neighbour: _WholeByTie
    own_end: _WholeByTie
    far_end: _WholeByTie
    starts_here: _FlagByTie
    closed: _FlagByTie
    can_close: _FlagByTie
    own_kv: Annotated[Floats, Wire("ties")]
    far_kv: Annotated[Floats, Wire("ties")]
    line: _Lines
    times: Annotated[Floats, Wire("time bytes")]
    has_readings: bool


@dataclass(frozen=True, eq=False)
class AgreedTies(Message):
    """A utility's ties in the order that it declared them. Both sides of a tie get the same line:
    the one declared by the utility that the federation lists first."""

    # The `Area.key` of the own end and of the far end; −1 if one of them is out of service.
    keys: Annotated[Ints, Wire("ties", 2, dtype=int)]
    number: _WholeByTie  # among all ties of the federation
    starts_here: _FlagByTie
    closed: _FlagByTie
    line: _Lines


@dataclass(frozen=True, eq=False)
class Terms(AgreedTies):
    scans: Annotated[Ints, Wire("scans", dtype=int)]  # where its own stand among the federation's


@dataclass(frozen=True, eq=False)
class Flag(Message):
    value: bool


@dataclass(frozen=True, eq=False)
class ScanLabel(Message):
    scan: int
    time: Text


@dataclass(frozen=True, eq=False)
class JointOutcome(Message):
    outcome: Text  # as `Outcome.to_plain` gives it


@dataclass(frozen=True, eq=False)
class Counts(Message):
    """By status."""

    buses: Annotated[Ints, Wire(len(BusStatus), dtype=int)]
    measurements: Annotated[Ints, Wire(len(MeterStatus), dtype=int)]
    # Of model errors. One on a tie counts a half on each side.
    corrected: float
    suspected: float
    alarm: bool  # a whole type of meter looks wrong


@dataclass(frozen=True, eq=False)
class Alarms(Message):
    sentences: Text


@dataclass(frozen=True, eq=False)
class Moment(Message):
    generation: int
    stamp: Text  # 62 random bits, which a float64 cannot hold


@dataclass(frozen=True, eq=False)
class Saving(Moment):
    with_solver: bool


_STAMP = "when to save or resume, and a random stamp"

DECLARE = Step(
    "declare",
    Message,
    Declared,
    Stage.HANDSHAKE,
    reveals="its ties' names, neighbours, parameters and base voltages, whether they are closed, "
    "and which share a bus; the times of its scans, and whether it has readings",
)
AGREE = Step(
    "agree",
    Terms,
    Message,
    Stage.HANDSHAKE,
    tells="each tie's agreed parameters, and serial numbers for its ties and boundary buses",
)
HAS_FINISHED = Step(
    "has_finished", Message, Flag, Stage.CHECKPOINT, reveals="whether its results are complete"
)
LOAD = Step("load", ScanLabel, Message, Stage.SCAN, tells="the scan's time")
OUTCOME = Step(
    "outcome",
    JointOutcome,
    Message,
    Stage.RESULTS,
    tells="the convergence history, notices and joint figures such as χ²",
)
COUNTS = Step(
    "counts",
    Message,
    Counts,
    Stage.RESULTS,
    reveals="its counts of buses, readings and model errors by status, and whether a "
    "type of meter looks wrong",
)
WRITE = Step("write", Alarms, Message, Stage.RESULTS, tells="who raised such an alarm")
SAVE = Step("save", Saving, Message, Stage.CHECKPOINT, tells=_STAMP)
RESTORE = Step("restore", Moment, Message, Stage.CHECKPOINT, tells=_STAMP)
FINISH = Step("finish", Message, Message, Stage.RESULTS)

_BETWEEN_SCANS = AGREE, HAS_FINISHED, RESTORE, SAVE, WRITE, COUNTS
ORDER: Order = {
    DECLARE: (None,),
    AGREE: (DECLARE,),
    HAS_FINISHED: (AGREE,),
    RESTORE: (AGREE, HAS_FINISHED),
    SAVE: (*_BETWEEN_SCANS, LOAD),
    LOAD: _BETWEEN_SCANS,
    OUTCOME: (LOAD, SAVE),
    COUNTS: (OUTCOME, WRITE),
    WRITE: (COUNTS,),
    FINISH: _BETWEEN_SCANS,
}
