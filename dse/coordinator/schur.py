"""A distributed linear solve: the sum of the areas' Schur complements, on their boundary."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from dse.arrays import Bools, Floats, distinct_rows, split
from dse.coordinator.islands import Islands
from dse.errors import PeerError
from dse.grid.model import polar_columns
from dse.protocol import refinement, scan, sweeps
from dse.protocol.boundary import (
    BoundaryColumns,
    BoundaryCovariance,
    BoundaryValues,
    ReducedRhs,
    ReducedSystem,
)
from dse.protocol.model import BoundaryStart
from dse.protocol.team import Kept, Requests, Team
from dse.protocol.wire import EMPTY


class SchurSolver:
    """Each shared state entry has two variables. Lists go by area."""

    def __init__(self, team: Team, elastic: bool = False) -> None:
        self.team, self.is_elastic = team, elastic
        surveys = team.broadcast(scan.SURVEY, scan.Variables(elastic))
        for name, survey in zip(team.names, surveys, strict=True):
            count, component = survey.n_components, survey.component
            if not 0 < count < 2**31 or ((component < 0) | (component >= count)).any():
                raise PeerError(f"Area {name} described its boundary wrongly.")
        counts = [len(survey.names) for survey in surveys]
        self._area = np.repeat(np.arange(len(counts)), counts)
        names = np.concatenate([survey.names for survey in surveys])
        self._entry = distinct_rows(names)
        team.plan(sweeps.PLAN_GAIN, split(polar_columns(self._entry), [2 * n for n in counts]))
        shape = len(counts), len(self._entry)
        holds = sparse.csr_array((np.ones(len(self._entry)), (self._area, self._entry)), shape)
        self.neighbours = sparse.csr_array(holds @ holds.T + sparse.eye_array(len(counts)))
        self.islands = Islands(surveys, self._entry)

    def factor_and_solve(self, systems: Kept[ReducedSystem]) -> Kept[BoundaryValues]:
        return self.team.keep(sweeps.FACTOR_AND_SOLVE, systems)

    def solve(self, sides: Kept[ReducedRhs]) -> Kept[BoundaryValues]:
        """On the last factor."""
        return self.team.keep(sweeps.SOLVE, sides)

    def solve_columns(self, sides: Requests[BoundaryColumns]) -> Kept[BoundaryColumns]:
        return self.team.keep(sweeps.SOLVE_COLUMNS, sides)

    def owners_values(self, starts: Sequence[BoundaryStart]) -> list[BoundaryValues]:
        """Every copy of a shared entry, as the area that owns it has it."""
        variable = polar_columns(self._entry)
        owned = np.concatenate([start.owned for start in starts])
        agreed = np.zeros(len(variable))
        agreed[variable[owned]] = np.concatenate([start.values for start in starts])[owned]
        counts = [len(start.owned) for start in starts]
        return [BoundaryValues(own) for own in split(agreed[variable], counts)]

    def covariances(self) -> Kept[BoundaryCovariance]:
        return self.team.keep(sweeps.INVERT, EMPTY)

    def leaders(self, scores: Floats) -> Bools:
        """The areas whose score beats that of every area with which they share a voltage."""
        rank = np.argsort(np.argsort(scores, kind="stable"))
        best = np.zeros(len(self._entry), int)
        np.maximum.at(best, self._entry, rank[self._area])
        return np.bincount(self._area, best[self._entry] > rank[self._area], len(rank)) == 0

    def mismatch(self) -> float:
        """The largest distance between two areas' copies of a boundary voltage."""
        replies = self.team.ask(refinement.BOUNDARY)
        copies = np.concatenate([reply.values for reply in replies]).view(complex)
        first = np.unique(self._entry, return_index=True)[1]
        return float(np.abs(copies - copies[first][self._entry]).max(initial=0))
