"""What a starting method is given, and what it gives back. Baselines plug in the same way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dse.areas.layout import AreaLayout
from dse.areas.observability import ObservableSet
from dse.areas.refinement.equations import Equations
from dse.areas.refinement.structure import FitStructure
from dse.arrays import Bools, Complexes, Floats
from dse.grid.readings import Kind, Readings
from dse.protocol.wire import NamedArrays
from dse.settings import Settings

NOMINAL_SIGMA = 0.01  # of the 1 p.u. that starts an island with no voltmeter


@dataclass(frozen=True, eq=False)
class AreaScan:
    """One scan of one area, once its observability is known."""

    layout: AreaLayout
    readings: Readings
    observable: ObservableSet
    equations: Equations
    structure: FitStructure
    settings: Settings

    def for_a_start(self) -> tuple[Bools, Readings]:
        """Which readings a starting method should fit; those, then stand-ins for voltmeters.

        If refinement follows, the method is spared the impossible ones.
        """
        given, equations = self.observable.relevant.copy(), self.equations
        if self.settings.refine:
            given[equations.source[~self.structure.possible(equations)]] = False
        readings = self.readings if given.all() else self.readings.take(np.flatnonzero(given))
        if not len(buses := self.observable.pinned_levels):
            return given, readings
        ones = np.ones(len(buses))
        nominal = Readings(np.full(len(buses), Kind.VM), buses, ones, NOMINAL_SIGMA * ones)
        return given, readings + nominal


@dataclass(frozen=True, eq=False)
class InitialEstimate:
    state: Complexes
    # By reading, where the method has verdicts of its own. Otherwise its residuals decide.
    outliers: Floats | None = None  # the sparse outlier vector; NaN for a reading that has none
    removed: Bools | None = None


class Start(Protocol):
    """A starting method at work in one area."""

    @property
    def stages(self) -> Sequence[object]:
        """The objects whose `handles` methods take its steps."""
        ...

    def initial_estimate(self) -> InitialEstimate: ...

    def snapshot(self) -> NamedArrays:
        """What it needs to go on after a restart. Empty if it starts again instead."""
        ...


# Called with the scan, and with a snapshot to go on from or an empty one.
StartingMethod = Callable[[AreaScan, NamedArrays], Start]
