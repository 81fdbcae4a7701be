"""The parts of an area's AC fit that last as long as its meter set does."""

from functools import cached_property

import numpy as np

from dse.areas.layout import AreaLayout
from dse.areas.refinement.equations import Equations, Role
from dse.areas.refinement.plausibility import Plausibility
from dse.arrays import Bools
from dse.grid.model import build_model
from dse.grid.readings import IS_ANGLE, IS_CURRENT, IS_POWER, Kind
from dse.linalg import stiff
from dse.linalg.normal import NormalEquations


class FitStructure:
    """The measurement function h, and the sparsity patterns of H and of G = HᵀWH."""

    def __init__(self, layout: AreaLayout, equations: Equations) -> None:
        rows = equations.rows
        self.layout, self._meters = layout, (rows.kind, rows.element)
        self.model = build_model(layout.network, rows.kind, rows.element, layout.admittances)
        sizes = self.model.sizes()
        self.plausibility = Plausibility(sizes, rows.kind)
        self.finest_sigma = stiff.finest_sigma(sizes[0])
        self.has_currents = bool(IS_CURRENT[rows.kind].any())
        self.role = equations.role
        self.angles = np.flatnonzero(IS_ANGLE[rows.kind] & (equations.role <= Role.LAW))
        # By row: the meters of one sort have σ of a like size.
        self.sort = np.where(IS_POWER, Kind.P_INJ, np.arange(len(Kind))).astype(np.uint8)[rows.kind]
        self.sorts = np.flatnonzero(np.bincount(self.sort)[: Kind.DROP_MAGNITUDE]).tolist()

    @cached_property
    def system(self) -> NormalEquations:
        """Made on first use, when the relaxation has given its memory back."""
        return NormalEquations(self.model.pattern(), self.layout.shared_columns)

    def suits(self, layout: AreaLayout, equations: Equations) -> bool:
        given = equations.rows.kind, equations.rows.element, equations.role
        pairs = zip((*self._meters, self.role), given, strict=True)
        return layout is self.layout and all(a is b or np.array_equal(a, b) for a, b in pairs)

    def possible(self, equations: Equations) -> Bools:
        """By row: it is no meter, or a meter that some sane voltages would explain."""
        return self.plausibility.possible(equations.rows) | ~equations.judged
