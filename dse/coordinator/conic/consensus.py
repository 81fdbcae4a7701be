"""The consensus step of ADMM, with a penalty matrix for each area."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dse.arrays import Bools, Floats, Ints
from dse.linalg.boundary import BoundarySystem

OVER_RELAXATION = 1.6


@dataclass(frozen=True, eq=False)
class ConsensusState:
    """Lists go by area, and cover that area's shared entries."""

    values: list[Floats]  # z
    multipliers: list[Floats]  # unscaled, so that a penalty can change under them
    penalties: list[Floats]  # M


class Consensus:
    """Matches the entries that the areas announce, and reconciles their copies."""

    def __init__(self, names: Sequence[Ints]) -> None:
        _, entry, holders = np.unique(
            np.concatenate(names) @ [1, 1j], return_inverse=True, return_counts=True
        )
        announced = np.split(entry, np.cumsum([len(own) for own in names])[:-1])
        self.is_shared: list[Bools] = [holders[own] > 1 for own in announced]
        self.entries: list[Ints] = [own[holders[own] > 1] for own in announced]
        self.counts = [len(own) for own in self.entries]
        self._system = BoundarySystem(self.entries) if sum(self.counts) else None
        self._factored: list[Floats] | None = None

    def first(self, copies: list[Floats], penalties: list[Floats]) -> ConsensusState:
        """The mean, weighted by the penalties, of copies found alone. Nothing pulls yet."""
        zeros = [np.zeros(count) for count in self.counts]
        return ConsensusState(self._weighted_mean(copies, zeros, penalties), zeros, penalties)

    def step(self, last: ConsensusState, copies: list[Floats]) -> ConsensusState:
        """Over-relax the copies, solve (Σ M) z = Σ (M x + y), and move the multipliers y."""
        relaxed = [z + OVER_RELAXATION * (x - z) for x, z in zip(copies, last.values, strict=True)]
        values = self._weighted_mean(relaxed, last.multipliers, last.penalties)
        areas = zip(relaxed, values, last.multipliers, last.penalties, strict=True)
        return ConsensusState(values, [y + m @ (x - z) for x, z, y, m in areas], last.penalties)

    def means(self, copies: list[Floats]) -> list[Floats]:
        entry = np.concatenate(self.entries)
        means = np.bincount(entry, np.concatenate(copies)) / np.maximum(np.bincount(entry), 1)
        return [means[own] for own in self.entries]

    def largest_mismatch(self, copies: list[Floats]) -> float:
        """The largest difference between two areas' copies of one entry."""
        entry, value = np.concatenate(self.entries), np.concatenate(copies)
        highest = np.full(entry.max(initial=0) + 1, -np.inf)
        np.maximum.at(highest, entry, value)
        return float(np.max(highest[entry] - value, initial=0.0))

    def _weighted_mean(
        self, copies: list[Floats], multipliers: list[Floats], penalties: list[Floats]
    ) -> list[Floats]:
        if self._system is None:
            return copies
        if penalties is not self._factored:
            self._system.factor(penalties)
            self._factored = penalties
        # Solving for the change from the plain mean spares the digits that a stiff M would cost.
        means = self.means(copies)
        areas = zip(copies, means, multipliers, penalties, strict=True)
        changes = self._system.solve([y + m @ (x - mean) for x, mean, y, m in areas])
        return [mean + change for mean, change in zip(means, changes, strict=True)]


def rms_difference(first: list[Floats], second: list[Floats]) -> float:
    difference = np.concatenate(first) - np.concatenate(second)
    return float(np.linalg.norm(difference) / np.sqrt(max(len(difference), 1)))
