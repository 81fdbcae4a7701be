"""An area's share of projecting a random state on the null space of a model of flows.

A flow meter's row says only that two variables are equal. So each *group* that such rows join
becomes one variable, with the weight of all its members. The projection is the same, and where
flow meters span the area there is next to nothing left to factor.
"""

import numpy as np
from scipy import sparse

from dse.arrays import Floats, Ints
from dse.linalg.native import indices
from dse.linalg.normal import NormalEquations

DAMPING = 1e-12


class NullProjection:
    """Inverse iteration with JᵀJ + DAMPING I."""

    def __init__(
        self, group: Ints, fixed: Ints, others: sparse.csr_array | None, boundary: Ints
    ) -> None:
        """J makes each group's variables equal, reads the `fixed` ones, and has `others` rows."""
        # The boundary keeps its own variables, each tied by a row to that of its group.
        count = int(group.max()) + 1
        heads = np.zeros(count, int)
        heads[group[boundary]] = boundary
        tied = boundary[heads[group[boundary]] != boundary]
        self._variable = variable = group.astype(int)
        variable[tied] = count + np.arange(len(tied))
        self._members = np.bincount(variable)

        fixed = np.flatnonzero(np.bincount(group[fixed]))
        lengths = [np.full(len(fixed), 1), np.full(len(tied), 2)]
        columns = [fixed, np.array([group[tied], variable[tied]]).T.ravel()]
        data = [np.ones(len(fixed)), np.tile([1.0, -1.0], len(tied))]
        if others is not None:
            lengths.append(np.diff(others.indptr))
            columns.append(group[others.indices])
            data.append(others.data)
        starts = indices(np.cumsum(np.concatenate([[0], *lengths])))
        layout = np.concatenate(data), indices(np.concatenate(columns)), starts
        self._rows = sparse.csr_array(layout, (len(starts) - 1, len(self._members)))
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
