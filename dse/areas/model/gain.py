"""The fall of the truncated loss that a hypothesis brings, in the linearized model.

    gain(θ) = 2 gᵀθ − θᵀSθ + Σ max(0, 16 − (r − tᵀθ)²)

The first terms are those of the accepted readings, once the state has followed θ. g is the
Lagrange multiplier of the constraint θ = 0, and S its covariance. The sum is over the symptoms,
which come back when θ explains them. Every array has a first axis by element.
"""

from dataclasses import dataclass

import numpy as np

from dse.areas.bad_data.thresholds import REJECT_AT
from dse.arrays import Bools, Floats
from dse.linalg.native import call, floats


@dataclass(frozen=True, eq=False)
class Best:
    gain: Floats
    theta: Floats
    covariance: Floats
    explained: Bools  # by symptom


@dataclass(frozen=True, eq=False)
class Gain:
    constant: Floats
    g: Floats
    s: Floats
    r: Floats  # by symptom; infinite in a place that holds none
    t: Floats

    def along(self, basis: Floats, origin: Floats | None = None) -> "Gain":
        """In terms of u, where θ = origin + basis u. Either may be one for all elements."""
        constant, g, r = self.constant, self.g, self.r
        if origin is not None:
            pull = (self.s @ origin[..., None])[..., 0]
            constant = constant + ((2 * g - pull) * origin).sum(axis=1)
            g, r = g - pull, r - (self.t @ origin[..., None])[..., 0]
        s = basis.swapaxes(-1, -2) @ self.s @ basis
        return Gain(constant, (g[:, None] @ basis)[:, 0], s, r, self.t @ basis)

    def constrained(self, value: Floats, slope: Floats, covariance: Floats) -> "Gain":
        """With value + slope θ held at 0, by moving a state that gives it this covariance."""
        weighted = np.linalg.solve(covariance, np.concatenate([slope, value[..., None]], axis=2))
        turned = slope.transpose(0, 2, 1) @ weighted
        constant = self.constant - np.einsum("ei,ei->e", value, weighted[..., -1])
        return Gain(constant, self.g - turned[..., -1], self.s + turned[..., :-1], self.r, self.t)

    def best(self) -> Best:
        """θ must have one or two entries by now."""
        (count, n_symptoms), size = self.r.shape, self.g.shape[1]
        best = Best(
            np.empty(count),
            np.empty((count, size)),
            np.empty((count, size, size)),
            np.empty((count, n_symptoms), bool),
        )
        given = map(floats, (self.g, self.s, self.r, self.t))
        if call("best_gain", count, size, n_symptoms, REJECT_AT**2, *given, *vars(best).values()):
            raise ValueError("too many entries or symptoms")
        best.gain[:] += self.constant
        return best
