"""An area's share of projecting a random state on the null space of a model of flows.

Each row of such a model reads one variable, or a sum of differences. A row of two entries says only
that two variables are equal. So each *group* that such rows join becomes one variable, with the
weight of all its members. The projection is the same, and where flow meters span the area there is
next to nothing left to factor.
"""

import numpy as np
from scipy import sparse

from dse.arrays import Floats, Ints
from dse.linalg.forest import components
from dse.linalg.normal import NormalEquations

DAMPING = 1e-12


class NullProjection:
    """Inverse iteration with JᵀJ + DAMPING I. J is given by its nonzero entries, row after row."""

    def __init__(self, size: int, row: Ints, column: Ints, entry: Floats, boundary: Ints) -> None:
        length = np.bincount(row)[row]
        group = components(size, *column[length == 2].reshape(-1, 2).T)
        # The boundary keeps its own variables, each tied by a row to that of its group.
        count = int(group.max()) + 1
        heads = np.zeros(count, int)
        heads[group[boundary]] = boundary
        tied = boundary[heads[group[boundary]] != boundary]
        self._variable = variable = group.astype(int)
        variable[tied] = count + np.arange(len(tied))
        self._members = np.bincount(variable)

        # A longer row that stays within one group says no more than that its members are equal.
        crossing = (np.diff(group[column]) != 0) & (np.diff(row) == 0)
        is_kept = np.bincount(row[1:][crossing], minlength=row.max(initial=0) + 1) > 0
        kept = is_kept[row]
        fixed = np.flatnonzero(np.bincount(group[column[length == 1]]))
        lengths = np.bincount(row[kept], minlength=len(is_kept))[is_kept]
        starts = np.cumsum(
            np.concatenate([[0], lengths, np.repeat([1, 2], [len(fixed), len(tied)])])
        )
        ties = np.stack([group[tied], variable[tied]], axis=1).ravel()
        columns = np.concatenate([group[column[kept]], fixed, ties])
        data = np.concatenate([entry[kept], np.ones(len(fixed)), np.tile([1.0, -1.0], len(tied))])
        self._rows = sparse.csr_array(
            (data, columns, starts), (len(starts) - 1, len(self._members))
        )
        self._rows.sum_duplicates()
        self._system = NormalEquations(self._rows, variable[boundary])
        self._values = np.zeros(len(self._members))

    @property
    def state(self) -> Floats:
        return np.asarray(self._values[self._variable])

    def start(self, state: Floats) -> tuple[Floats, Floats]:
        """The boundary system for the first step from this state."""
        ones = np.ones(self._rows.shape[0])
        schur = self._system.factor(self._rows.data, ones, DAMPING * self._members)
        self._values = np.zeros(len(self._members))
        return schur, self._system.reduce(DAMPING * np.bincount(self._variable, state))

    def residual(self) -> Floats:
        """The boundary's right-hand side for a further step."""
        system = self._system
        return system.reduce(-system.transposed_times(system.times(self._values)))

    def correct(self, boundary_step: Floats) -> float:
        """Take the step, and return its largest entry."""
        step = self._system.expand(boundary_step)
        self._values += step
        return float(np.abs(step).max())
