"""The steps that lead an area from one stage of a scan to the next."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

from dse.arrays import Ints
from dse.protocol.bad_data import Count
from dse.protocol.model import Noise
from dse.protocol.step import Stage, Step
from dse.protocol.wire import Message, Size, Wire


@dataclass(frozen=True, eq=False)
class Variables(Message):
    elastic: bool  # every branch's current is one


@dataclass(frozen=True, eq=False)
class Survey(Message):
    """By shared state entry: what every area calls it, and the component that it lies in."""

    names: Annotated[Ints, Wire("entries", 3, dtype=int)]
    component: Annotated[Ints, Wire("entries", dtype=int)]
    n_components: int

    def sizes(self) -> Mapping[Size, int]:
        return {Size.BOUNDARY: 2 * len(self.names), Size.COMPONENTS: self.n_components}


@dataclass(frozen=True, eq=False)
class Opening(Message):
    keep_findings: bool  # of the last scan


@dataclass(frozen=True, eq=False)
class MeterSet(Message):
    changed: bool  # since it was last analysed
    n_readings: int  # from meters
    amends: bool  # its model must be made anew


@dataclass(frozen=True, eq=False)
class Drift(Message):
    squares: float  # Σ |change of the voltage ratio across a branch|²
    n_branches: int


_NOISE = "the joint factor on σ and tolerance of impedances"

SURVEY = Step(
    "survey",
    Variables,
    Survey,
    Stage.SCAN,
    reveals="which of its boundary buses hang together, and how many components it has",
    tells="whether impedances are taken as inexact",
)
COMPARE = Step(
    "scan.compare",
    Opening,
    MeterSet,
    Stage.SCAN,
    reveals="its number of readings, and whether its meter set or its model changed",
    tells="whether the scan follows on from the last",
)
OBSERVE = Step("scan.observe", Message, Message, Stage.SCAN)
SUPPLEMENT = Step(
    "scan.supplement", Message, Count, Stage.SCAN, reveals="how many pseudo-measurements it takes"
)
OBSERVED = Step("scan.observed", Message, Message, Stage.SCAN)
START_COLD = Step("scan.cold", Noise, Message, Stage.SCAN, tells=_NOISE)
RECOVER = Step("scan.recover", Message, Message, Stage.SCAN)
ADOPT = Step("scan.adopt", Message, Message, Stage.SCAN)
FREEZE = Step("scan.freeze", Message, Message, Stage.SCAN)
TRACK = Step("scan.track", Noise, Message, Stage.SCAN, tells=_NOISE)
DRIFT = Step(
    "scan.drift",
    Message,
    Drift,
    Stage.SCAN,
    reveals="how far its voltage ratios have moved since the last scan, and its number of branches",
)
KEEP = Step("scan.keep", Message, Message, Stage.SCAN)
