"""A distributed linear solve: the sum of the areas' Schur complements, on their boundary."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from dse.arrays import Bools, Floats, distinct_rows
from dse.coordinator.islands import Islands
from dse.errors import PeerError
from dse.grid.model import polar_columns
from dse.linalg.dissection import sharing
from dse.protocol import refinement, scan, sweeps
from dse.protocol.boundary import (
    BoundaryColumns,
    BoundaryCovariance,
    BoundaryValues,
    ReducedRhs,
    ReducedSystem,
)
from dse.protocol.by_area import column, dealt, lengths, stacked
from dse.protocol.model import BoundaryStart
from dse.protocol.team import Kept, Requests, Team
from dse.protocol.wire import EMPTY


class SchurSolver:
    """Each shared state entry has two variables. Lists go by area."""

    def __init__(self, team: Team, elastic: bool = False) -> None:
        self.team, self.is_elastic = team, elastic
        surveys = team.broadcast(scan.SURVEY, scan.Variables(elastic))
        counts = self._counts = lengths(surveys, "names")
        self._area = np.repeat(np.arange(len(counts)), counts)
        n_components, component = column(surveys, "n_components"), column(surveys, "component")
        is_wrong = (n_components <= 0) | (n_components >= 2**31)
        is_wrong[self._area[(component < 0) | (component >= n_components[self._area])]] = True
        if is_wrong.any():
            raise PeerError(f"Area {team.names[is_wrong.argmax()]} described its boundary wrongly.")
        self._entry = distinct_rows(column(surveys, "names"))
        team.plan(sweeps.PLAN_GAIN, polar_columns(self._entry), 2 * counts)
        self.islands = Islands(surveys, self._entry)

    @cached_property
    def neighbours(self) -> sparse.csr_array:
        """Links each area to itself, and to those with which it shares an entry."""
        count = len(self._counts)
        return sparse.csr_array(sharing(self._entry, self._counts) + sparse.eye_array(count))

    def factor_and_solve(self, systems: Kept[ReducedSystem]) -> Kept[BoundaryValues]:
        return self.team.keep(sweeps.FACTOR_AND_SOLVE, systems)

    def solve(self, sides: Kept[ReducedRhs]) -> Kept[BoundaryValues]:
        """On the last factor."""
        return self.team.keep(sweeps.SOLVE, sides)

    def solve_columns(self, sides: Requests[BoundaryColumns]) -> Kept[BoundaryColumns]:
        return self.team.keep(sweeps.SOLVE_COLUMNS, sides)

    def owners_values(self, starts: Sequence[BoundaryStart]) -> Sequence[BoundaryValues]:
        """Every copy of a shared entry, as the area that owns it has it."""
        variable = polar_columns(self._entry)
        start, agreed = stacked(starts), np.zeros(len(variable))
        agreed[variable[start.owned]] = start.values[start.owned]
        return dealt(BoundaryValues(agreed[variable]), 2 * self._counts)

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
        copies = column(self.team.ask(refinement.BOUNDARY), "values").view(complex)
        one = np.zeros(len(copies), complex)
        one[self._entry] = copies
        return float(np.abs(copies - one[self._entry]).max(initial=0))
