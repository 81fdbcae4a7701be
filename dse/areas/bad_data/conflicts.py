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
from dse.areas.refinement.gauss_newton import GaussNewton
from dse.arrays import Bools, Floats, Ints
from dse.grid.readings import IS_ACTIVE, IS_POWER, IS_REACTIVE, Kind
from dse.linalg.native import Record, call, indices

CLUSTER_SIZE = 10  # FEW in linalg/kernels.h
# By kind, as in evidence.h.
_KINDS = np.arange(len(Kind))
_SORT = (
    (~IS_REACTIVE & (_KINDS != Kind.VM)) + 2 * (~IS_ACTIVE & (_KINDS != Kind.VA)) + 4 * IS_POWER
).astype(np.uint8)


class Evidence:
    """By row, as evidence.h describes it. The kernels fill it in place."""

    def __init__(self, sort: Ints) -> None:
        self.residual, self.leverage = np.zeros((2, len(sort)))
        self.searched = np.full(len(sort), np.inf)
        self.movable, stale = np.zeros((2, len(sort)), bool)
        self.record = Record(sort, self.residual, self.leverage, self.searched, self.movable, stale)


@dataclass(frozen=True, eq=False)
class Swap:
    """A change of verdict for a few readings."""

    bus: int  # where it was found; −1 for a single reading
    change: float  # of the truncated loss
    rows: Ints
    after: Floats  # their residuals once it is made


class ConflictSearch:
    def __init__(self, rows: sparse.csr_array, kind: Ints) -> None:
        self._rows, self.sort = rows, _SORT[kind]
        self._by_bus = np.zeros(rows.shape[1] + 2, np.int32), np.empty(rows.nnz, np.int32)
        pattern = indices(rows.indptr), indices(rows.indices)
        call("list_by_column", *rows.shape, *pattern, *self._by_bus)

    def buses_of(self, row: int) -> list[int]:
        starts = self._rows.indptr
        return list(self._rows.indices[starts[row] : starts[row + 1]].tolist())

    def run(
        self, fit: GaussNewton, evidence: Evidence, wanted: Bools, price: float
    ) -> tuple[list[Swap], list[Swap]]:
        """The swaps that lower the loss, and the alternatives, at the `wanted` buses and at those
        of stale rows. The fit's system has just been inverted."""
        system, size = fit.system, fit.layout.size
        places = np.empty((3 * size, 1 + CLUSTER_SIZE), np.int32)
        found = np.empty((len(places), 2, 2 + CLUSTER_SIZE))
        scratch = np.zeros((2 * size, CLUSTER_SIZE)), np.empty(4 * size, np.int32)
        count = call(
            "search_conflicts",
            *(system.cholesky.record, system.cholesky.rows, system.data, system.inverse),
            *(fit.record, evidence.record, size, wanted, *self._by_bus, *scratch),
            *(places, found, price, ALTERNATIVE_MARGIN),
        )
        if not count:
            return [], []
        places = places[:count].astype(int)
        return _unpack(places, found[:count, 0]), _unpack(places, found[:count, 1])


def _unpack(places: Ints, found: Floats) -> list[Swap]:
    toggled = (found[:, 1:2].astype(int) >> np.arange(CLUSTER_SIZE)) & 1 > 0
    return [
        Swap(place[0], one[0], place[1:][chosen], one[2:][chosen])
        for place, one, chosen in zip(places, found, toggled, strict=True)
        if one[1]
    ]
