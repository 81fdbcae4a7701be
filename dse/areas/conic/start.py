"""A convex relaxation as a starting method: ADMM on the entries of W, then voltage recovery."""

from collections.abc import Sequence

import numpy as np

from dse.areas.conic.admm import AreaAdmm
from dse.areas.recovery import Recovery
from dse.areas.start import AreaScan, InitialEstimate
from dse.grid.admittance import state_from_buses
from dse.protocol import scan
from dse.protocol.step import handles
from dse.protocol.wire import EMPTY, Message, NamedArrays


class ConicStart:
    def __init__(self, area_scan: AreaScan, saved: NamedArrays) -> None:
        self._scan = area_scan
        self._given, readings = area_scan.for_a_start()
        self._admm = AreaAdmm(area_scan.layout.area, readings, area_scan.settings, saved)
        self._recovery: Recovery | None = None

    @property
    def stages(self) -> Sequence[object]:
        return self, self._admm, self._admm.rounds, self._recovery

    @handles(scan.RECOVER)
    def recover(self, _: Message) -> Message:
        relaxed, anchors = self._admm.solution, self._scan.observable.anchors
        entries = relaxed.squared_magnitudes, relaxed.branch_products
        self._recovery = Recovery(self._scan.layout, self._admm.readings, anchors, *entries)
        return EMPTY

    def initial_estimate(self) -> InitialEstimate:
        relaxed, given = self._admm.solution, self._given
        assert self._recovery is not None
        voltage = self._recovery.voltage if relaxed.voltage is None else relaxed.voltage
        outliers = np.full(len(given), np.nan)
        outliers[given] = relaxed.outliers[: np.count_nonzero(given)]
        return InitialEstimate(state_from_buses(self._scan.layout.network, voltage), outliers)

    def snapshot(self) -> NamedArrays:
        return self._admm.snapshot()
