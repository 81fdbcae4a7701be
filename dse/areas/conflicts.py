"""Places where the accepted readings may be the wrong ones.

The estimate minimizes the truncated loss: each accepted reading costs its squared residual, each
rejected one a fixed price. On a radial spur a few bad readings can hold a local minimum of it. So
at each bus, for active and for reactive power, every small exchange of rejected for accepted
readings is priced, exactly for the linearized model and with the whole grid free to respond.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dse.arrays import Bools, Floats, Ints
from dse.grid.readings import IS_ACTIVE, IS_REACTIVE, Kind
from dse.linalg.native import Record, call, indices
from dse.linalg.normal import NormalEquations

CLUSTER_SIZE = 10  # FEW in linalg/kernels.h
# An exchange that costs less than this more is a rival: the odds against it are under 150 to 1.
RIVAL_MARGIN = 10.0


@dataclass(frozen=True, eq=False)
class Evidence:
    """By row, in units of its σ."""

    residual: Floats
    leverage: Floats  # the variance of the row's fitted value
    scale: Floats  # 1 / σ
    power: Floats  # the reading if it is a power, else NaN
    accepted: Bools


@dataclass(frozen=True, eq=False)
class Exchanges:
    """Exchange k toggles rows[k][toggled[k]], which leaves them the residuals `after`."""

    change: Floats  # of the truncated loss
    rows: Ints
    toggled: Bools
    after: Floats


class ConflictSearch:
    def __init__(self, rows: sparse.csr_array, kind: Ints, judged: Bools) -> None:
        """Group the judged rows by each bus that they touch, and by what they chiefly measure."""
        angles = judged & ~IS_REACTIVE[kind] & (kind != Kind.VM)
        magnitudes = judged & ~IS_ACTIVE[kind] & (kind != Kind.VA)
        entries = np.ones(len(rows.indices), bool), rows.indices, rows.indptr
        by_bus = sparse.csr_array(entries, shape=rows.shape).tocsc()
        starts, members, total = [np.zeros(1)], [], 0
        for family in (angles, magnitudes):
            kept = family[by_bus.indices]
            starts.append(total + np.concatenate([[0], np.cumsum(kept)])[by_bus.indptr[1:]])
            members.append(by_bus.indices[kept])
            total += len(members[-1])
        self._count = 2 * rows.shape[1]
        self._groups = indices(np.concatenate(starts)), indices(np.concatenate(members))
        self._scratch = np.zeros((self._count, CLUSTER_SIZE)), np.empty(2 * self._count, np.int32)

    def run(
        self, system: NormalEquations, evidence: Evidence, price: float
    ) -> tuple[Exchanges, Exchanges]:
        """The exchanges that lower the loss, and the rivals. `system` has just been inverted."""
        members = np.empty((self._count, CLUSTER_SIZE), np.int32)
        found = np.empty((self._count, 2, 2 + CLUSTER_SIZE))
        e, factor = evidence, system.cholesky
        count = call(
            "search_conflicts",
            *(factor.record, factor.rows, system.data, system.inverse),
            Record(e.residual, e.leverage, e.scale, e.power, e.accepted),
            *(self._count, *self._groups, *self._scratch, members, found, price, RIVAL_MARGIN),
        )
        return _unpack(members[:count], found[:count, 0]), _unpack(
            members[:count], found[:count, 1]
        )


def _unpack(members: Ints, found: Floats) -> Exchanges:
    members, found = members[found[:, 1] > 0], found[found[:, 1] > 0]
    toggled = (found[:, 1:2].astype(int) >> np.arange(CLUSTER_SIZE)) & 1
    return Exchanges(found[:, 0], members, toggled > 0, found[:, 2:])
