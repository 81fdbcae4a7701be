"""Places where the accepted readings may be the wrong ones.

The estimate minimizes the truncated loss: each accepted reading costs its squared residual, each
rejected one a fixed price. On a radial spur a few bad readings can hold a local minimum of it. So
at each bus, for active and for reactive power, every small swap of rejected for accepted
readings is priced, exactly for the linearized model and with the whole grid free to respond.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dse.areas.bad_data.thresholds import ALTERNATIVE_MARGIN
from dse.arrays import Bools, Floats, Ints, ranges
from dse.grid.readings import IS_ACTIVE, IS_REACTIVE, Kind
from dse.linalg.native import Record, call, indices
from dse.linalg.normal import NormalEquations

CLUSTER_SIZE = 10  # FEW in linalg/kernels.h


@dataclass(frozen=True, eq=False)
class Evidence:
    """By row, in units of its σ."""

    residual: Floats
    leverage: Floats  # the variance of the row's fitted value
    scale: Floats  # 1 / σ
    power: Floats  # the reading if it is a power, else NaN
    accepted: Bools
    movable: Bools  # its verdict may change


@dataclass(frozen=True, eq=False)
class Swap:
    """A change of verdict for a few readings."""

    bus: int  # where it was found; −1 for a single reading
    change: float  # of the truncated loss
    rows: Ints
    after: Floats  # their residuals once it is made


class ConflictSearch:
    def __init__(self, rows: sparse.csr_array, kind: Ints) -> None:
        angles = ~IS_REACTIVE[kind] & (kind != Kind.VM)
        magnitudes = ~IS_ACTIVE[kind] & (kind != Kind.VA)
        self._rows = rows
        self._sort = (angles + 2 * magnitudes).astype(np.uint8)
        entries = np.ones(len(rows.indices), bool), rows.indices, rows.indptr
        by_bus = sparse.csr_array(entries, shape=rows.shape).tocsc()
        self._by_bus = indices(by_bus.indptr), indices(by_bus.indices)
        size = 2 * rows.shape[1]
        self._scratch = np.zeros((size, CLUSTER_SIZE)), np.empty(2 * size, np.int32)

    def buses_of(self, rows: Ints) -> Ints:
        """The buses that these rows touch, with repeats."""
        starts = self._rows.indptr
        return self._rows.indices[ranges(starts[rows], starts[rows + 1] - starts[rows])]

    def run(
        self, system: NormalEquations, evidence: Evidence, buses: Ints, price: float
    ) -> tuple[list[Swap], list[Swap]]:
        """The swaps that lower the loss, and the alternatives. `system` has just been inverted."""
        places = np.empty((3 * len(buses), 1 + CLUSTER_SIZE), np.int32)
        found = np.empty((len(places), 2, 2 + CLUSTER_SIZE))
        e, factor = evidence, system.cholesky
        count = call(
            "search_conflicts",
            *(factor.record, factor.rows, system.data, system.inverse),
            Record(e.residual, e.leverage, e.scale, e.power, e.accepted, self._sort * e.movable),
            *(len(buses), indices(buses), *self._by_bus, *self._scratch),
            *(places, found, price, ALTERNATIVE_MARGIN),
        )
        return _unpack(places[:count], found[:count, 0]), _unpack(places[:count], found[:count, 1])


def _unpack(places: Ints, found: Floats) -> list[Swap]:
    toggled = (found[:, 1:2].astype(int) >> np.arange(CLUSTER_SIZE)) & 1 > 0
    return [
        Swap(place[0], one[0], place[1:][chosen], one[2:][chosen])
        for place, one, chosen in zip(places, found, toggled, strict=True)
        if one[1]
    ]
