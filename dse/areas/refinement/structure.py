"""The parts of an area's AC fit that last as long as its meter set does."""

from functools import cached_property

import numpy as np

from dse.areas.layout import AreaLayout
from dse.areas.refinement.equations import Equations
from dse.areas.refinement.plausibility import Plausibility
from dse.arrays import Bools, Floats
from dse.grid.model import build_model
from dse.grid.readings import IS_CURRENT
from dse.linalg import stiff
from dse.linalg.normal import NormalEquations


class FitStructure:
    """The measurement function h, and the sparsity patterns of H and of G = HᵀWH."""

    def __init__(self, layout: AreaLayout, equations: Equations) -> None:
        rows = equations.rows
        self.layout, self._equations = layout, equations
        self.model = build_model(layout.network, rows.kind, rows.element, layout.admittances)
        self.plausibility = Plausibility(self.model, rows.kind)
        self.has_currents = bool(IS_CURRENT[rows.kind].any())
        self.finest_sigma = stiff.working_sigma(0 * rows.sigma, self.model.rows)
        self._buffers = [np.empty(2 * self.model.rows.nnz) for _ in range(2)]

    @cached_property
    def system(self) -> NormalEquations:
        """Made on first use, when the relaxation has given its memory back."""
        pattern = self.model.jacobian(np.ones(self.layout.size))
        return NormalEquations(pattern, self.layout.shared_columns)

    def suits(self, layout: AreaLayout, equations: Equations) -> bool:
        mine = self._equations
        return (
            layout is self.layout
            and mine.rows.same_meters(equations.rows)
            and np.array_equal(mine.role, equations.role)
        )

    def possible(self, equations: Equations) -> Bools:
        """By row: it is no meter, or a meter that some sane voltages would explain."""
        return self.plausibility.possible(equations.rows) | ~equations.judged

    def spare_jacobian(self) -> Floats:
        """Room for the entries of H, other than those that the factor was built from."""
        return self._buffers[self._buffers[0] is self.system.data]
