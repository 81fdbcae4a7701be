"""The consensus step of ADMM, with a penalty matrix M for each area."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dse.arrays import Bools, Floats, Ints, distinct_rows
from dse.protocol import sweeps
from dse.protocol.by_area import dealt, stacked
from dse.protocol.conic import Penalty
from dse.protocol.team import Requests, Team

OVER_RELAXATION = 1.6


@dataclass(frozen=True, eq=False)
class ConsensusState:
    """On the shared entries of one area after another."""

    values: Floats  # z
    multipliers: Floats  # unscaled, so that a penalty can change under them


class Consensus:
    """Matches the entries that the areas announce, and reconciles their copies."""

    def __init__(self, team: Team, names: Ints, announced: Ints) -> None:
        """`announced` has each area's number of `names`."""
        entry = distinct_rows(names)
        self.is_shared: Bools = np.bincount(entry)[entry] > 1
        area = np.repeat(np.arange(len(announced)), announced)
        self.counts = np.bincount(area[self.is_shared], minlength=len(announced))
        self._team, self._entry = team, entry[self.is_shared]
        team.plan(sweeps.PLAN_CONSENSUS, self._entry, self.counts)

    def set_penalties(self, penalties: Requests[Penalty]) -> None:
        self._team.scatter(sweeps.FACTOR_PENALTIES, penalties)

    def penalties(self) -> Sequence[Penalty]:
        return self._team.ask(sweeps.PENALTIES)

    def first(self, copies: Floats) -> ConsensusState:
        """The mean, weighted by the penalties, of copies found alone. Nothing pulls yet."""
        zeros = np.zeros(len(copies))
        return ConsensusState(self._weighted_mean(copies, zeros).values, zeros)

    def step(self, last: ConsensusState, copies: Floats) -> ConsensusState:
        """Over-relax the copies x, solve (Σ M) z = Σ (M x + y), and add M (x − z) to each y."""
        x, z = copies, last.values
        return self._weighted_mean(z + OVER_RELAXATION * (x - z), last.multipliers)

    def mean(self, copies: Floats) -> Floats:
        entry = self._entry
        return np.asarray(np.bincount(entry, copies)[entry] / np.bincount(entry)[entry])

    def largest_mismatch(self, copies: Floats) -> float:
        """The largest difference between two areas' copies of one entry."""
        highest = np.full(self._entry.max(initial=0) + 1, -np.inf)
        np.maximum.at(highest, self._entry, copies)
        return float(np.max(highest[self._entry] - copies, initial=0.0))

    def _weighted_mean(self, copies: Floats, multipliers: Floats) -> ConsensusState:
        # Solving for the change from the plain mean spares the digits that a stiff M would cost.
        mean = self.mean(copies)
        pulls = dealt(sweeps.Pull(copies - mean, multipliers), self.counts)
        solved = stacked(self._team.scatter(sweeps.WEIGHTED_MEAN, pulls))
        return ConsensusState(mean + solved.values, solved.multiplier)


def rms_difference(first: Floats, second: Floats) -> float:
    return float(np.linalg.norm(first - second) / np.sqrt(max(len(first), 1)))
