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

GREEDY_ROUNDS = 3  # each adds one symptom, and all that then agree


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

    def take(self, elements: Bools) -> "Gain":
        return Gain(*(column[elements] for column in vars(self).values()))

    def along(self, basis: Floats, origin: Floats | None = None) -> "Gain":
        """In terms of u, where θ = origin + basis u."""
        constant, g, r = self.constant, self.g, self.r
        if origin is not None:
            pull = np.einsum("eij,ej->ei", self.s, origin)
            constant = constant + np.einsum("ei,ei->e", 2 * g - pull, origin)
            g, r = g - pull, r - np.einsum("eki,ei->ek", self.t, origin)
        turned = basis.transpose(0, 2, 1)
        return Gain(
            constant, (turned @ g[..., None])[..., 0], turned @ self.s @ basis, r, self.t @ basis
        )

    def constrained(self, value: Floats, slope: Floats, covariance: Floats) -> "Gain":
        """With value + slope θ held at 0, by moving a state that gives it this covariance."""
        weighted = np.linalg.solve(covariance, np.concatenate([slope, value[..., None]], axis=2))
        turned = slope.transpose(0, 2, 1) @ weighted
        constant = self.constant - np.einsum("ei,ei->e", value, weighted[..., -1])
        return Gain(constant, self.g - turned[..., -1], self.s + turned[..., :-1], self.r, self.t)

    def best(self) -> Best:
        count, n_symptoms = self.r.shape
        elements, explained = np.arange(count), np.zeros((count, n_symptoms), bool)
        if not n_symptoms:
            covariance = np.linalg.inv(self.s)
            theta = (covariance @ self.g[..., None])[..., 0]
            return Best(self.constant + (self.g * theta).sum(axis=1), theta, covariance, explained)
        additions = np.vstack([np.zeros(n_symptoms), np.eye(n_symptoms), np.ones(n_symptoms)]) > 0
        for _ in range(GREEDY_ROUNDS):
            _, theta, _ = self._fitted(
                (explained[:, None] | additions) & np.isfinite(self.r)[:, None]
            )
            sets = np.abs(self._misfit(theta)) < REJECT_AT
            gain, theta, matrix = self._fitted(sets)
            chosen = elements, gain.argmax(axis=1)
            explained, before = sets[chosen], explained
            if np.array_equal(explained, before):
                break
        return Best(gain[chosen], theta[chosen], np.linalg.inv(matrix[chosen]), explained)

    def _fitted(self, sets: Bools) -> tuple[Floats, Floats, Floats]:
        """For each set of symptoms taken back: the gain, the best θ, and its inverse covariance."""
        t, weights = self.t, sets * 1.0
        matrix = self.s[:, None] + np.einsum(
            "eak,ekij->eaij", weights, t[..., None] * t[..., None, :]
        )
        pull = self.g[:, None] + weights @ (t * np.nan_to_num(self.r, posinf=0)[..., None])
        theta = np.linalg.solve(matrix, pull[..., None])[..., 0]
        smooth = np.sum((2 * self.g[:, None] - theta @ self.s) * theta, axis=2)
        back = np.maximum(REJECT_AT**2 - self._misfit(theta) ** 2, 0).sum(axis=2)
        return self.constant[:, None] + smooth + back, theta, matrix

    def _misfit(self, theta: Floats) -> Floats:
        return self.r[:, None] - theta @ self.t.transpose(0, 2, 1)
