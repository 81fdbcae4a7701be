"""An area's side of a distributed solve with many right-hand sides.

They are taken `LANES` at a time, in an array with a row for each variable in elimination order.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dse.arrays import Floats, Ints
from dse.linalg.native import call, floats
from dse.linalg.normal import NormalEquations

LANES = 16  # as in columns.h


def new_lanes(count: int) -> Floats:
    """Not filled in. Its rows start on cache lines, which NumPy's do not."""
    room = np.empty((count + 1) * LANES)
    first = -room.ctypes.data % 64 // 8
    return room[first : first + count * LANES].reshape(count, LANES)


def zero_lanes(system: NormalEquations) -> Floats:
    """A right-hand side of zeros in each lane."""
    lanes = new_lanes(system.shape[1])
    lanes.fill(0)
    return lanes


def eliminate(system: NormalEquations, lanes: Floats) -> Floats:
    """Half solve in place. Returns the boundary's right-hand sides, one in each row."""
    factor = system.cholesky
    call("forward_lanes", factor.record, factor.n_interior_panels, lanes)
    return lanes[factor.n_interior :].T


def substitute(system: NormalEquations, lanes: Floats, boundary: Floats) -> None:
    """Finish in place what `eliminate` began, given the boundary's solutions."""
    factor = system.cholesky
    lanes[factor.n_interior :, : len(boundary)] = boundary.T
    call("backward_lanes", factor.record, factor.n_interior_panels, lanes)


def times(
    system: NormalEquations, lanes: Floats, scale: Floats, rows: Ints | None = None
) -> Floats:
    """J x on these rows, or on all. Each is multiplied by its entry of `scale`."""
    out = new_lanes(system.shape[0] if rows is None else len(rows))
    if scale.shape != out.shape[:1]:
        raise ValueError("the scale does not match the rows")
    call("times_lanes", system.cholesky.rows, system.data, lanes, len(out), rows, scale, out)
    return out


@dataclass(frozen=True, eq=False)
class Loads:
    """Sparse vectors y over the rows of J, each for the system JᵀWJ x = Jᵀ y.

    In each method, `own` says which load each column takes, with −1 for none. Half solving a sparse
    load again costs less than keeping it.
    """

    system: NormalEquations
    start: Ints  # of each load in the next two, and their end
    row: Ints
    value: Floats

    @classmethod
    def single(cls, system: NormalEquations, rows: Ints, values: Floats) -> "Loads":
        """One on each of these rows."""
        return cls(system, np.arange(len(rows) + 1), rows, values)

    @classmethod
    def of(cls, system: NormalEquations, dense: Sequence[Floats]) -> "Loads":
        rows = [np.flatnonzero(load) for load in dense]
        values = np.concatenate([load[own] for load, own in zip(dense, rows, strict=True)])
        return cls(system, np.cumsum([0, *map(len, rows)]), np.concatenate(rows), values)

    def reduced(self, own: Ints) -> Floats:
        """The boundary's right-hand side for each column."""
        sides, loaded = (
            np.zeros((len(own), self.system.cholesky.n_boundary)),
            np.flatnonzero(own >= 0),
        )
        for first in range(0, len(loaded), LANES):
            columns = loaded[first : first + LANES]
            sides[columns] = eliminate(self.system, self._lanes(own[columns]))[: len(columns)]
        return sides

    def solved(self, own: Ints, boundary: Floats) -> Iterator[tuple[slice, Floats]]:
        """Block by block, the columns and their solutions, given those on the boundary."""
        if len(boundary) != len(own):
            raise ValueError("the solutions do not match the columns")
        for first in range(0, len(own), LANES):
            columns = slice(first, first + LANES)
            lanes = self._lanes(own[columns])
            if own[columns].max() >= 0:
                eliminate(self.system, lanes)
            substitute(self.system, lanes, boundary[columns])
            yield columns, lanes

    def _lanes(self, own: Ints) -> Floats:
        system, spans = self.system, (self.start[own], self.start[own + 1])  # −1 spans nothing
        lanes = zero_lanes(system)
        entries = self.row, floats(self.value)
        call("add_loads", system.cholesky.rows, system.data, len(own), *spans, *entries, lanes)
        return lanes
