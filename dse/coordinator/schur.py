"""The coordinator's share of a linear solve: the sum of the areas' Schur complements."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from dse.arrays import Bools, Floats
from dse.coordinator.islands import Islands
from dse.errors import PeerError
from dse.grid.model import polar_columns
from dse.linalg.boundary import BoundarySystem
from dse.protocol import refinement, scan
from dse.protocol.boundary import (
    BoundaryColumns,
    BoundaryCovariance,
    BoundaryValues,
    ReducedRhs,
    ReducedSystem,
)
from dse.protocol.model import BoundaryStart
from dse.protocol.team import Team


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
        self._entry = np.unique(names, axis=0, return_inverse=True)[1].ravel()
        self._matrices = [np.zeros((2 * n, 2 * n)) for n in counts]
        keys = np.split(polar_columns(self._entry), 2 * np.cumsum(counts)[:-1])
        self._system = BoundarySystem(keys)
        shape = len(counts), len(self._entry)
        holds = sparse.csr_array((np.ones(len(self._entry)), (self._area, self._entry)), shape)
        self.neighbours = sparse.csr_array(holds @ holds.T + sparse.eye_array(len(counts)))
        self.islands = Islands(surveys, self._entry)

    def factor_and_solve(self, systems: Sequence[ReducedSystem]) -> list[BoundaryValues]:
        fresh = {k: own.matrix for k, own in enumerate(systems) if own.matrix is not None}
        if any(matrix.size for matrix in fresh.values()):
            self._matrices = [fresh.get(k, last) for k, last in enumerate(self._matrices)]
            self._system.factor(self._matrices)
        return self.solve(systems)

    def solve(self, sides: Sequence[ReducedRhs | ReducedSystem]) -> list[BoundaryValues]:
        """On the last factor."""
        return [BoundaryValues(own) for own in self._system.solve([side.rhs for side in sides])]

    def solve_columns(self, sides: Sequence[BoundaryColumns]) -> list[BoundaryColumns]:
        if len({len(side.values) for side in sides}) > 1:
            raise PeerError("The areas answered with different numbers of columns.")
        if not sides[0].values.shape[0]:
            return list(sides)
        columns = zip(*(side.values for side in sides), strict=True)
        solutions = [self._system.solve(column) for column in columns]
        return [BoundaryColumns(np.array(own)) for own in zip(*solutions, strict=True)]

    def owners_values(self, starts: Sequence[BoundaryStart]) -> list[BoundaryValues]:
        """Every copy of a shared entry, as the area that owns it has it."""
        variable = polar_columns(self._entry)
        owned = np.concatenate([start.owned for start in starts])
        agreed = np.zeros(len(variable))
        agreed[variable[owned]] = np.concatenate([start.values for start in starts])[owned]
        ends = np.cumsum([len(start.owned) for start in starts])[:-1]
        return [BoundaryValues(own) for own in np.split(agreed[variable], ends)]

    def covariances(self) -> list[BoundaryCovariance]:
        return [BoundaryCovariance(block) for block in self._system.covariances()]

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
