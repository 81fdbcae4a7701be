"""A quadratic model of an area's problem. On the shared entries it is the matrix penalty."""

import numpy as np
from scipy import sparse

from dse.areas.cones import pair_rows, squared_differences
from dse.areas.formulation import ANCHOR_SIGMA, RESOLUTION, Formulation
from dse.arrays import Floats, Ints
from dse.linalg.normal import NormalEquations

BEND = 2.0
FLOOR = 1.0
FILL = 1e3


class Curvature:
    """Its rows are the misfits, then three for each pair: its cone's normal and two tangents."""

    def __init__(self, formulation: Formulation, shared: Ints) -> None:
        self.formulation, self.shared = formulation, shared
        lifting = formulation.lifting
        pairs = np.repeat(np.arange(lifting.n_pairs), 3)
        cone_rows = pair_rows(lifting, pairs, np.ones((len(pairs), 4)))
        pattern = sparse.vstack([formulation.rows, cone_rows], format="csr")
        self.equations = NormalEquations(pattern, shared)
        self.diagonal = np.full(lifting.size, FLOOR / ANCHOR_SIGMA**2)
        self.diagonal[lifting.columns[formulation.lines.strength == 0, 2:]] = FILL

    def factor(self, x: Floats, row_weights: Floats, stiffness: float) -> Floats:
        """Model the problem at x, and return the Schur complement on the shared entries."""
        form = self.formulation
        ratio = form.lifting.ratios(x)
        rows = np.zeros((len(ratio), 3, 4))
        rows[:, 0] = squared_differences(ratio)
        rows[:, 1, 1], rows[:, 1, 2] = -ratio.real, 1  # W[near, far] − ρ W[far, far]
        rows[:, 2, 1], rows[:, 2, 3] = -ratio.imag, 1
        normal = form.scale * (stiffness * form.sensitivity) ** 2
        tangent = BEND * form.penalty_weights(1.0)
        weights = np.append(row_weights, np.stack([normal, tangent, tangent], axis=1))
        data = np.append(form.rows.data, rows)
        schur = self.equations.factor(data, weights, form.scale * self.diagonal)
        self.equations.reduce(np.zeros(len(x)))
        return schur

    def follow(self, shared_step: Floats) -> Floats:
        """How all of x moves, in the model, when the shared entries take this step."""
        return self.equations.expand(shared_step)
