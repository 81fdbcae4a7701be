"""What the areas have in common: their boundary voltages, and the islands that they form."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dse.arrays import Bools, Floats, Ints
from dse.coordinator.team import Message, Team, ask
from dse.errors import PeerError
from dse.grid.model import polar_columns
from dse.linalg.boundary import BoundarySystem


class Joint:
    """Each shared state entry has two variables. A table "by piece" stacks all areas' pieces."""

    def __init__(self, team: Team) -> None:
        self.team = team
        tables, counts = zip(*ask(team, "survey", reply=((-1, 4), (1,))), strict=True)
        self._pieces = [int(count[0]) for count in counts]
        for name, table, count in zip(team.names, tables, self._pieces, strict=True):
            if not 0 < count < 2**31 or ((table[:, 3] < 0) | (table[:, 3] >= count)).any():
                raise PeerError(f"Area {name} described its boundary wrongly.")
        self._sizes = [2 * len(table) for table in tables]
        self._matrices = [np.zeros((n, n)) for n in self._sizes]
        names = np.concatenate(tables)[:, :3]
        self._entry = np.unique(names, axis=0, return_inverse=True)[1].ravel()
        keys = np.split(polar_columns(self._entry), np.cumsum(self._sizes)[:-1])
        self._system = BoundarySystem(keys)

        self._starts = np.concatenate([[0], np.cumsum(self._pieces)])
        piece = np.concatenate([t[:, 3] + k for t, k in zip(tables, self._starts, strict=False)])
        self.island = _islands(piece.astype(int), self._entry, self._starts[-1])
        self.n_islands = int(self.island.max()) + 1

    def factor_and_solve(
        self, step: str, request: Message | Sequence[Message] = ()
    ) -> list[Floats]:
        """Each area eliminates its interior. Returns each one's part of the boundary's solution.

        An area may send an empty matrix for one that has not changed.
        """
        replies = self._call(step, request, [((-1, -1), (n,)) for n in self._sizes])
        for area, (matrix, rhs) in enumerate(replies):
            if matrix.size and matrix.shape != (len(rhs), len(rhs)):
                raise PeerError(f"Area {self.team.names[area]} sent a matrix of the wrong shape.")
            self._matrices[area] = matrix if matrix.size else self._matrices[area]
        if any(matrix.size for matrix, _ in replies):
            self._system.factor(self._matrices)
        return self._system.solve([rhs for _, rhs in replies])

    def solve(self, step: str, request: Message | Sequence[Message] = ()) -> list[Floats]:
        """The same for a new right-hand side, on the last factors."""
        replies = self._call(step, request, [((n,),) for n in self._sizes])
        return self._system.solve([rhs for (rhs,) in replies])

    def covariances(self) -> list[Floats]:
        return self._system.covariances()

    def figures(self, step: str, request: Message | Sequence[Message], count: int) -> Floats:
        """A table of `count` scalars from each area."""
        replies = self._call(step, request, [((count,),)] * len(self._sizes))
        return np.array([figures for (figures,) in replies])

    def by_piece(self, step: str, given: Floats | None, count: int) -> Floats:
        """Send each area its rows of a table by piece, and stack `count` columns of its reply."""
        request = () if given is None else self.split(given)
        replies = self._call(step, request, [((n, count),) for n in self._pieces])
        return np.concatenate([table for (table,) in replies])

    def split(self, by_piece: Floats) -> list[Message]:
        return each(np.split(by_piece * 1.0, self._starts[1:-1]))

    def tell(self, step: str, requests: Sequence[Message]) -> None:
        self._call(step, requests, [()] * len(self._sizes))

    def island_total(self, by_piece: Floats) -> Floats:
        """By piece: the sum over its whole island."""
        return np.bincount(self.island, by_piece)[self.island]

    def winners(self, claims: Floats) -> Bools:
        """The piece with the least claim (a row of `claims`) in each island."""
        order = np.lexsort(claims.T[::-1])
        first = order[np.unique(self.island[order], return_index=True)[1]]
        return np.isin(np.arange(len(claims)), first)

    def leaders(self, scores: Floats) -> Bools:
        """The areas whose score beats that of every area with which they share a voltage."""
        rank = np.argsort(np.argsort(scores, kind="stable"))
        area = np.repeat(np.arange(len(rank)), np.array(self._sizes) // 2)
        best = np.zeros(len(self._entry), int)
        np.maximum.at(best, self._entry, rank[area])
        return np.bincount(area, best[self._entry] > rank[area], len(rank)) == 0

    def mismatch(self, step: str) -> float:
        """The largest distance between two areas' copies of a boundary voltage."""
        replies = self._call(step, (), [((n,),) for n in self._sizes])
        copies = np.concatenate([pairs for (pairs,) in replies]).view(complex)
        first = np.unique(self._entry, return_index=True)[1]
        return float(np.abs(copies - copies[first][self._entry]).max(initial=0))

    def _call(
        self,
        step: str,
        request: Message | Sequence[Message],
        shapes: Sequence[tuple[tuple[int, ...], ...]],
    ) -> list[Message]:
        """A tuple goes to every area; a list holds one message for each."""
        requests = [request] * len(shapes) if isinstance(request, tuple) else request
        return self.team.call(step, requests, shapes)


def each(own: Sequence[Floats], *scalars: float) -> list[Message]:
    """One message for each area: its own array, then any scalars that all are sent."""
    common = (np.array(scalars, dtype=float),) if scalars else ()
    return [(array, *common) for array in own]


def _islands(piece: Ints, entry: Ints, n_pieces: int) -> Ints:
    size = n_pieces + entry.max(initial=-1) + 1
    graph = sparse.coo_array((np.ones(len(piece)), (piece, n_pieces + entry)), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1][:n_pieces])
