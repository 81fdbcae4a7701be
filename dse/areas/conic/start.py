"""A convex relaxation as a starting method: ADMM on the entries of W, then voltage recovery."""

from collections.abc import Sequence

import numpy as np

from dse.areas.conic.admm import AreaAdmm, RelaxedSolution
from dse.areas.recovery import Recovery
from dse.areas.start import AreaScan, InitialEstimate
from dse.grid.admittance import state_from_buses
from dse.protocol import scan
from dse.protocol.step import handles
from dse.protocol.wire import EMPTY, Message, NamedArrays


class ConicStart:
    """The relaxation's memory is given back as soon as recovery has taken its solution."""

    def __init__(self, area_scan: AreaScan, saved: NamedArrays) -> None:
        self._scan = area_scan
        self._given, readings = area_scan.for_a_start()
        layout = area_scan.layout
        self._admm: AreaAdmm | None = AreaAdmm(
            layout.area, readings, area_scan.settings, saved, layout.admittances
        )
        self._relaxed: RelaxedSolution | None = None
        self._last: NamedArrays = {}  # the snapshot after the last round
        self._recovery: Recovery | None = None

    @property
    def stages(self) -> Sequence[object]:
        return (self, self._admm, self._admm.rounds) if self._admm else (self._recovery,)

    @handles(scan.RECOVER)
    def recover(self, _: Message) -> Message:
        assert self._admm is not None
        relaxed, readings = self._admm.solution, self._admm.readings
        self._relaxed, self._last, self._admm = relaxed, self._admm.snapshot(), None
        anchors = self._scan.observable.anchors
        entries = relaxed.squared_magnitudes, relaxed.branch_products
        self._recovery = Recovery(self._scan.layout, readings, anchors, *entries)
        return EMPTY

    def initial_estimate(self) -> InitialEstimate:
        relaxed, given = self._relaxed, self._given
        assert relaxed is not None and self._recovery is not None
        voltage = self._recovery.voltage if relaxed.voltage is None else relaxed.voltage
        outliers = np.full(len(given), np.nan)
        outliers[given] = relaxed.outliers[: np.count_nonzero(given)]
        return InitialEstimate(state_from_buses(self._scan.layout.network, voltage), outliers)

    def snapshot(self) -> NamedArrays:
        return self._admm.snapshot() if self._admm else self._last
