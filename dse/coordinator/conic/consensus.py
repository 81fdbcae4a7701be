"""The consensus step of ADMM, with a penalty matrix M for each area."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dse.arrays import Bools, Floats, Ints, split
from dse.protocol import sweeps
from dse.protocol.conic import Penalty
from dse.protocol.team import Requests, Team

OVER_RELAXATION = 1.6


@dataclass(frozen=True, eq=False)
class ConsensusState:
    """Lists go by area, and cover that area's shared entries."""

    values: list[Floats]  # z
    multipliers: list[Floats]  # unscaled, so that a penalty can change under them


class Consensus:
    """Matches the entries that the areas announce, and reconciles their copies."""

    def __init__(self, team: Team, names: Sequence[Ints]) -> None:
        _, entry, holders = np.unique(
            np.concatenate(names) @ [1, 1j], return_inverse=True, return_counts=True
        )
        is_shared = holders[entry] > 1
        self.is_shared: list[Bools] = split(is_shared, [len(own) for own in names])
        self.counts = [int(own.sum()) for own in self.is_shared]
        self._team, self._entry = team, entry[is_shared]
        team.plan(sweeps.PLAN_CONSENSUS, split(self._entry, self.counts))

    def set_penalties(self, penalties: Requests[Penalty]) -> None:
        self._team.scatter(sweeps.FACTOR_PENALTIES, penalties)

    def penalties(self) -> list[Penalty]:
        return self._team.ask(sweeps.PENALTIES)

    def first(self, copies: list[Floats]) -> ConsensusState:
        """The mean, weighted by the penalties, of copies found alone. Nothing pulls yet."""
        zeros = [np.zeros(count) for count in self.counts]
        return ConsensusState(self._weighted_mean(np.concatenate(copies), zeros).values, zeros)

    def step(self, last: ConsensusState, copies: list[Floats]) -> ConsensusState:
        """Over-relax the copies x, solve (Σ M) z = Σ (M x + y), and add M (x − z) to each y."""
        x, z = np.concatenate(copies), np.concatenate(last.values)
        return self._weighted_mean(z + OVER_RELAXATION * (x - z), last.multipliers)

    def means(self, copies: list[Floats]) -> list[Floats]:
        return split(self._mean(np.concatenate(copies)), self.counts)

    def largest_mismatch(self, copies: list[Floats]) -> float:
        """The largest difference between two areas' copies of one entry."""
        entry, value = self._entry, np.concatenate(copies)
        highest = np.full(entry.max(initial=0) + 1, -np.inf)
        np.maximum.at(highest, entry, value)
        return float(np.max(highest[entry] - value, initial=0.0))

    def _mean(self, copies: Floats) -> Floats:
        entry = self._entry
        return np.asarray(np.bincount(entry, copies)[entry] / np.bincount(entry)[entry])

    def _weighted_mean(self, copies: Floats, multipliers: list[Floats]) -> ConsensusState:
        # Solving for the change from the plain mean spares the digits that a stiff M would cost.
        mean = self._mean(copies)
        pulls = map(sweeps.Pull, split(copies - mean, self.counts), multipliers)
        solved = self._team.scatter(sweeps.WEIGHTED_MEAN, list(pulls))
        values = split(mean + np.concatenate([own.values for own in solved]), self.counts)
        return ConsensusState(values, [own.multiplier for own in solved])


def rms_difference(first: list[Floats], second: list[Floats]) -> float:
    difference = np.concatenate(first) - np.concatenate(second)
    return float(np.linalg.norm(difference) / np.sqrt(max(len(difference), 1)))
