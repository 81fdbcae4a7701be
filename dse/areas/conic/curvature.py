"""A quadratic model of an area's problem. On the shared entries it gives the matrix penalty."""

from itertools import combinations

import numpy as np
from scipy import sparse

from dse.areas.conic.cones import by_size, squared_differences
from dse.areas.conic.formulation import ANCHOR_SIGMA, Formulation
from dse.areas.conic.lifting import LEAST_SQUARED_MAGNITUDE
from dse.areas.solvers.pair_equations import Reduction
from dse.arrays import Floats, Ints
from dse.linalg.augmented import AugmentedEquations

# The penalty is this share of the model's curvature, which ignores how a Huber loss flattens.
SHARE = 0.3
# A cone's normal is weighed as a flow meter with this share of the typical sensitivity.
STIFFNESS = 0.3
# Copies whose voltage ratios differ by δ lie about (BULGE δ)² off each other's tangent planes.
BULGE = 1.0
# Copies of a fill-in entry that stay apart differ by the noise around a cycle. Closing the gap
# takes a force like a flow meter's however small it is, so they get a spring that stiffens as the
# gap narrows, down to this gap.
LEAST_GAP = 1e-4


class Curvature:
    """The model is a sum of weighted squares. Its rows are:

    - the misfits;
    - three for each pair: its cone's normal, and two tangents;
    - one for each three buses of a bag: the sum of their angle differences, which is the rest of
      the normal to the bag's block.
    """

    def __init__(self, formulation: Formulation, shared: Ints) -> None:
        self.form, graph = formulation, formulation.graph
        self._model = (
            _WithBags(formulation, shared) if graph is None else Reduction(graph.pattern(shared))
        )

    def penalty(self, x: Floats, disagreement: Floats, boost: float) -> Floats:
        """Model the problem at x. `disagreement` is each pair's δ, which softens its normals.

        `boost` exceeds 1 once the copies have stopped approaching the consensus.
        """
        form, sensitivity, ratio = self.form, self.form.sensitivity, self.form.lifting.ratios(x)
        pairs = np.zeros((len(ratio), 3, 4))
        pairs[:, 0] = squared_differences(ratio)
        pairs[:, 1, 1], pairs[:, 1, 2] = -ratio.real, 1  # W[near, far] − ρ W[far, far]
        pairs[:, 2, 1], pairs[:, 2, 3] = -ratio.imag, 1
        normal = (STIFFNESS * sensitivity / (1 + sensitivity * (BULGE * disagreement) ** 2)) ** 2
        tangent = 2 * form.share * sensitivity  # the rank penalty's curvature along the cone
        if boost > 1:
            spring = sensitivity * disagreement / (disagreement**2 + LEAST_GAP**2)
            tangent += np.where(form.lines.strength > 0, 0, spring)

        weights, diagonal = (
            np.stack([normal, tangent, tangent], 1),
            np.full(len(x), ANCHOR_SIGMA**-2),
        )
        if isinstance(self._model, _WithBags):
            schur = self._model.factor(x, pairs, weights, diagonal)
        else:
            by_pair = pairs.mT @ (weights[:, :, None] * pairs)
            schur = self._model.factor(form.rows, form.model_weights, by_pair, diagonal)
        return boost * SHARE * form.scale * schur

    def follow(self, shared_step: Floats) -> Floats:
        """How all of x moves, in the model, when the shared entries take this step."""
        return self._model.expand(shared_step)


class _WithBags:
    """The rows of a bag's triangles join three pairs, so they need a general factor."""

    def __init__(self, form: Formulation, shared: Ints) -> None:
        self.form, self.sides, lifting = form, _triangles(form), form.lifting
        columns = [
            form.rows.indices,
            lifting.columns.repeat(3, axis=0).ravel(),
            lifting.columns[self.sides, 2:].ravel(),
        ]
        lengths = np.repeat([4, 6], [3 * lifting.n_pairs, len(self.sides)])
        starts = np.append(form.rows.indptr, form.rows.nnz + np.cumsum(lengths))
        layout = np.ones(starts[-1]), np.concatenate(columns), starts
        pattern = sparse.csr_array(layout, shape=(len(starts) - 1, lifting.size))
        self.equations = AugmentedEquations(pattern, shared)
        self.expand = self.equations.expand

    def factor(self, x: Floats, pairs: Floats, weights: Floats, diagonal: Floats) -> Floats:
        """`pairs` and `weights` give each pair's three rows, its normal first."""
        form, lifting = self.form, self.form.lifting
        squares = np.maximum(x[lifting.far], LEAST_SQUARED_MAGNITUDE)
        turns = (1j / (lifting.ratios(x) * squares).conj())[self.sides] * [1, 1, -1]  # ∇ arg W
        data = np.concatenate([form.rows.data, pairs.ravel(), turns.ravel().view(float)])
        by_row = [form.model_weights, weights.ravel(), weights[self.sides, 0].min(axis=1)]
        schur = self.equations.factor(data, np.concatenate(by_row), diagonal)
        self.equations.reduce(np.zeros(len(x)))
        return schur


def _triangles(form: Formulation) -> Ints:
    """The pairs (a, b), (b, c) and (a, c) of each three buses a < b < c that share a bag."""
    corners = [np.empty((0, 3), dtype=int)]
    for group in by_size(form.bags):
        threes = list(combinations(range(group.shape[1]), 3))
        corners.append(np.sort(group)[:, threes].reshape(-1, 3))
    buses = np.unique(np.concatenate(corners), axis=0)
    return form.lifting.pair(buses[:, [0, 1, 0]], buses[:, [1, 2, 2]])
