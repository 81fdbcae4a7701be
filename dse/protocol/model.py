"""The steps that question the model: its switches and parameters, and the stated σ.

docs/model-errors.md has the method. An area's ties are those it holds, open ones too, in its order.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Annotated

from dse.arrays import Bools, Complexes, Floats, Ints
from dse.grid.findings import N_FIELDS
from dse.protocol.boundary import (
    BoundaryColumns,
    BoundaryCovariance,
    BoundaryValues,
    OnBoundary,
    ReducedRhs,
)
from dse.protocol.step import Stage, Step
from dse.protocol.wire import Message, Size, Wire

N_SIZE_CLASSES = 96
N_ENTRIES = 5  # of the error in one branch


@dataclass(frozen=True, eq=False)
class TieNames(Message):
    names: Annotated[Ints, Wire("ties", 3, dtype=int)]  # its ends' keys, and its place among twins

    def sizes(self) -> Mapping[Size, int]:
        return {Size.TIES: len(self.names)}


@dataclass(frozen=True, eq=False)
class TieFindings(Message):
    """New findings on ties, as `pack_findings` gives them. Each element is a tie's position."""

    table: Annotated[Complexes, Wire("findings", N_FIELDS, dtype=complex)]


@dataclass(frozen=True, eq=False)
class Remodelled(Message):
    changed: bool
    needs_analysis: bool  # its topology or its meter set is not the one last analysed
    is_void: bool  # the change would leave it no branch, and was not made


@dataclass(frozen=True)
class Noise(Message):
    scale: float = 1.0  # on every stated σ
    tolerance: float = 0.0  # τ, the relative standard deviation of every r and x


class Origin(IntEnum):
    """Where a fit starts again."""

    START = 0  # the scan's initial estimate, with no verdicts
    LATEST = 1  # the last fit, with its verdicts
    # The fit that was last kept. Its verdicts change only where the residuals do, so that a trial
    # is not credited or charged with what happens far away.
    BASELINE = 2
    BASELINE_AFRESH = 3  # its voltages, with no verdicts


@dataclass(frozen=True)
class Refit(Message):
    scale: float
    tolerance: float
    origin: Origin


@dataclass(frozen=True, eq=False)
class BoundaryStart(Message):
    values: OnBoundary
    owned: Annotated[Bools, Wire(Size.BOUNDARY, dtype=bool)]


@dataclass(frozen=True, eq=False)
class Misfit(Message):
    loss: float  # the truncated loss of all its readings, on open branches too
    rejected: int
    # Of the accepted readings, and of Ohm's law where impedances are inexact: Σ r² and Σ (1 − h).
    meter_squares: float
    meter_redundancy: float
    law_squares: float
    law_redundancy: float


@dataclass(frozen=True, eq=False)
class Spread(Message):
    counts: Annotated[Ints, Wire(N_SIZE_CLASSES, dtype=int)]  # of readings, by |r| / σ
    n_unknowns: int  # less the exact rows


@dataclass(frozen=True, eq=False)
class Information(Message):
    value: float


@dataclass(frozen=True, eq=False)
class Symptoms(Message):
    """Its rejected readings that a model error could explain."""

    residual: Annotated[Floats, Wire("symptoms")]  # normalized
    is_voltmeter: Annotated[Bools, Wire("symptoms", dtype=bool)]


@dataclass(frozen=True, eq=False)
class Loads(Message):
    own: Annotated[Ints, Wire("columns", dtype=int)]  # which of its loads each column takes, or −1


@dataclass(frozen=True, eq=False)
class SymptomLoads(Loads):
    """With the symptom whose response each column holds. A residual of 0 stands for none."""

    residual: Annotated[Floats, Wire("columns")]
    is_voltmeter: Annotated[Bools, Wire("columns", dtype=bool)]


@dataclass(frozen=True, eq=False)
class TieForces(Message):
    values: Annotated[Floats, Wire(Size.TIES, N_ENTRIES, "columns")]


@dataclass(frozen=True, eq=False)
class Shortlist(Message):
    n_loads: int  # for elements inside the area. Those for each of its ties follow.
    ties: Annotated[Ints, Wire("wanted", dtype=int)]  # the positions of those in question


@dataclass(frozen=True, eq=False)
class TieStiffness(Message):
    """S of the ties in question, in the order of their positions: one side's share, or the sum."""

    s: Annotated[Floats, Wire("wanted", N_ENTRIES, N_ENTRIES)]


@dataclass(frozen=True, eq=False)
class Hypotheses(Message):
    """Unnamed. By hypothesis: the predicted fall of the loss, the falls from which it is corrected
    and suspected, and the symptoms that it would explain and could move, padded with −1."""

    gain: Annotated[Floats, Wire("hypotheses")]
    price: Annotated[Floats, Wire("hypotheses")]
    floor: Annotated[Floats, Wire("hypotheses")]
    explains: Annotated[Ints, Wire("hypotheses", "symptoms", dtype=int)]
    reaches: Annotated[Ints, Wire("hypotheses", "symptoms", dtype=int)]


@dataclass(frozen=True, eq=False)
class Choice(Message):
    hypotheses: Annotated[Ints, Wire("chosen", dtype=int)]  # its own, to try on the baseline
    released: Annotated[Ints, Wire("symptoms", dtype=int)]  # its own, to be judged afresh


@dataclass(frozen=True, eq=False)
class LocalTrial(Message):
    is_contained: bool = False  # it converged, and hardly moved the rest of the grid
    is_rough: bool = False  # it changed a status, but took observability to be as it was
    gain: float = 0.0


class Action(IntEnum):
    KEEP = 0  # the present fit becomes the baseline
    CORRECT = 1  # a trial becomes the baseline
    PREFER = 2  # the same, as the likeliest of several
    SUSPECT = 3
    WITHDRAW = 4  # all corrections become suspicions
    UPHOLD = 5  # the trial undid a correction, and lost this much


@dataclass(frozen=True, eq=False)
class Decision(Message):
    action: Action
    trial: int = 0  # counted back from the latest
    evidence: float = 0.0


_STAGE = Stage.MODEL
_ON_TIES = "its findings and `status` and `tap` readings on ties"
_FORCES = "the pull of test loads on its boundary and on its ties"
_RESPONSE = "the response of its boundary and its ties to all utilities' test loads"
_MISFIT = "its loss, χ² and degrees of freedom, and a histogram of its residuals"

TIES = Step("model.ties", Message, TieNames, _STAGE, reveals=_ON_TIES)
REPORT = Step("model.report", Message, TieFindings, _STAGE, reveals=_ON_TIES)
REMODEL = Step(
    "model.remodel",
    TieFindings,
    Remodelled,
    _STAGE,
    reveals="whether its model changed",
    tells="its neighbours' findings and readings of that kind on the ties that they share",
)
REFIT = Step(
    "model.refit",
    Refit,
    BoundaryStart,
    _STAGE,
    reveals="its boundary voltages",
    tells="the joint factor on σ and tolerance of impedances",
)
RESUME = Step("model.resume", BoundaryValues, Message, _STAGE, tells="its boundary voltages")
MISFIT = Step("model.misfit", Message, Misfit, _STAGE, reveals=_MISFIT)
SPREAD = Step("model.spread", Message, Spread, _STAGE, reveals=_MISFIT)
LOAD_LAWS = Step("model.load_laws", Message, ReducedRhs, _STAGE, reveals=_FORCES)
INFORM = Step("model.inform", BoundaryValues, Information, _STAGE, _MISFIT, _RESPONSE)
SYMPTOMS = Step(
    "model.symptoms",
    Message,
    Symptoms,
    _STAGE,
    reveals="the normalized residuals of unnamed rejected readings, and which are voltmeters",
)
LOAD = Step(
    "model.load", SymptomLoads, BoundaryColumns, _STAGE, _FORCES, "those residuals of all utilities"
)
RESPOND = Step("model.respond", BoundaryColumns, TieForces, _STAGE, _FORCES, _RESPONSE)
TOTAL = Step("model.total", TieForces, Message, _STAGE, tells=_RESPONSE)
SHORTLIST = Step(
    "model.shortlist",
    Message,
    Shortlist,
    _STAGE,
    reveals="how many of its branches and shunts are in question, and which ties",
)
LOAD_SHORTLIST = Step(
    "model.load_shortlist", Loads, BoundaryColumns, _STAGE, _FORCES, "the number of test loads"
)
MEASURE = Step("model.measure", BoundaryColumns, TieStiffness, _STAGE, _FORCES, _RESPONSE)
RANK = Step(
    "model.rank",
    TieStiffness,
    Hypotheses,
    _STAGE,
    reveals="what each of its unnamed hypotheses would gain and explain, and its price, from "
    "which its kind follows",
    tells=_RESPONSE,
)
REVIEW = Step("model.review", Message, Hypotheses, _STAGE, reveals="how many corrections it made")
TRY = Step("model.try", Choice, TieFindings, _STAGE, _ON_TIES, tells="which of its own to try")
SURROUND = Step(
    "model.surround",
    BoundaryCovariance,
    Message,
    _STAGE,
    tells="the covariance of its boundary voltages",
)
TRY_LOCALLY = Step(
    "model.try_locally",
    Choice,
    LocalTrial,
    _STAGE,
    reveals="what a hypothesis gains inside it, and whether that moves its boundary",
    tells="which of its own to try",
)
DECIDE = Step("model.decide", Decision, Message, _STAGE, tells="each trial's verdict and gain")
