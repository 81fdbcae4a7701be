"""A quadratic model of an area's problem. On the shared entries it gives the matrix penalty."""

import numpy as np
from scipy import sparse

from dse.areas.cones import pair_rows, squared_differences
from dse.areas.formulation import ANCHOR_SIGMA, Formulation
from dse.arrays import Floats, Ints
from dse.linalg.normal import NormalEquations

# The penalty is this share of the model's curvature, which ignores how a Huber loss flattens.
SHARE = 0.3
# A cone's normal is weighed as a flow meter with this share of the typical sensitivity.
STIFFNESS = 0.3
# Copies whose voltage ratios differ by δ lie about (BULGE δ)² off each other's tangent planes.
BULGE = 0.7
FILL_WEIGHT = 1e3


class Curvature:
    """Its rows are the misfits, then three for each pair: its cone's normal and two tangents."""

    def __init__(self, formulation: Formulation, shared: Ints) -> None:
        self.formulation = formulation
        lifting = formulation.lifting
        pairs = np.repeat(np.arange(lifting.n_pairs), 3)
        cone_rows = pair_rows(lifting, pairs, np.ones((len(pairs), 4)))
        pattern = sparse.vstack([formulation.rows, cone_rows], format="csr")
        self.equations = NormalEquations(pattern, shared)
        self.diagonal = np.full(lifting.size, ANCHOR_SIGMA**-2)
        self.diagonal[lifting.columns[formulation.lines.strength == 0, 2:]] = FILL_WEIGHT

    def penalty(self, x: Floats, disagreement: Floats) -> Floats:
        """Model the problem at x. `disagreement` is each pair's δ, which softens its normal."""
        form = self.formulation
        ratio = form.lifting.ratios(x)
        rows = np.zeros((len(ratio), 3, 4))
        rows[:, 0] = squared_differences(ratio)
        rows[:, 1, 1], rows[:, 1, 2] = -ratio.real, 1  # W[near, far] − ρ W[far, far]
        rows[:, 2, 1], rows[:, 2, 3] = -ratio.imag, 1
        normal = STIFFNESS * form.sensitivity / (1 + form.sensitivity * (BULGE * disagreement) ** 2)
        tangent = 2 * form.share * form.sensitivity  # the rank penalty's curvature along the cone
        weights = np.append(form.model_weights, np.stack([normal**2, tangent, tangent], axis=1))
        schur = self.equations.factor(np.append(form.rows.data, rows), weights, self.diagonal)
        self.equations.reduce(np.zeros(len(x)))
        return SHARE * form.scale * schur

    def follow(self, shared_step: Floats) -> Floats:
        """How all of x moves, in the model, when the shared entries take this step."""
        return self.equations.expand(shared_step)
