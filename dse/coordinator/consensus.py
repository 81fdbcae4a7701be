"""The consensus step of ADMM, with a penalty matrix for each area."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dse.arrays import Bools, Floats, Ints
from dse.linalg.boundary import BoundarySystem

OVER_RELAXATION = 1.6
FIRST = 1.0


@dataclass(frozen=True, eq=False)
class Agreement:
    """Lists go by area, and cover that area's shared entries."""

    values: list[Floats]  # z
    multipliers: list[Floats]  # unscaled, so that a penalty can change under them
    penalties: list[Floats]  # M


class Consensus:
    """Matches the entries that the areas announce, and reconciles their copies."""

    def __init__(self, names: Sequence[Floats]) -> None:
        _, entry, holders = np.unique(
            np.concatenate(names) @ [1, 1j], return_inverse=True, return_counts=True
        )
        announced = np.split(entry, np.cumsum([len(own) for own in names])[:-1])
        self.is_shared: list[Bools] = [holders[own] > 1 for own in announced]
        self.entries: list[Ints] = [own[holders[own] > 1] for own in announced]
        self.counts = [len(own) for own in self.entries]
        self._system = BoundarySystem(self.entries) if sum(self.counts) else None

    def nothing_agreed(self) -> Agreement:
        zeros = [np.zeros(count) for count in self.counts]
        return Agreement(zeros, zeros, [np.zeros((count, count)) for count in self.counts])

    def step(self, last: Agreement, copies: list[Floats], penalties: list[Floats]) -> Agreement:
        """Solve (Σ M) z = Σ (M x + multiplier), over-relaxed, and move the multipliers."""
        if self._system is None:
            return last
        pulls = [
            y + (OVER_RELAXATION - 1) * m @ (x - z)
            for x, z, y, m in zip(
                copies, last.values, last.multipliers, last.penalties, strict=True
            )
        ]
        # Solving for the change from the mean copy spares the digits that a stiff M would cost.
        means = self._means(copies)
        areas = list(zip(copies, means, pulls, penalties, strict=True))
        self._system.factor(penalties)
        changes = self._system.solve([y + m @ (x - mean) for x, mean, y, m in areas])
        values = [mean + change for mean, change in zip(means, changes, strict=True)]
        multipliers = [y + m @ (x - z) for (x, _, y, m), z in zip(areas, values, strict=True)]
        if not any(m.any() for m in last.penalties):
            multipliers = [FIRST * y for y in multipliers]
        return Agreement(values, multipliers, penalties)

    def largest_mismatch(self, copies: list[Floats]) -> float:
        """The largest difference between two areas' copies of one entry."""
        entry, value = np.concatenate(self.entries), np.concatenate(copies)
        highest = np.full(entry.max(initial=0) + 1, -np.inf)
        np.maximum.at(highest, entry, value)
        return float(np.max(highest[entry] - value, initial=0.0))

    def _means(self, copies: list[Floats]) -> list[Floats]:
        entry = np.concatenate(self.entries)
        means = np.bincount(entry, np.concatenate(copies)) / np.maximum(np.bincount(entry), 1)
        return [means[own] for own in self.entries]


def rms_difference(first: list[Floats], second: list[Floats]) -> float:
    difference = np.concatenate(first) - np.concatenate(second)
    return float(np.linalg.norm(difference) / np.sqrt(max(len(difference), 1)))
