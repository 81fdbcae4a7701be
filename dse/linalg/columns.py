"""An area's side of a distributed solve with many right-hand sides.

They are taken `LANES` at a time, in an array with a row for each variable in elimination order.
"""

import ctypes
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np

from dse.arrays import Floats, Ints
from dse.linalg.native import Record, call, floats
from dse.linalg.normal import NormalEquations

LANES = 16  # as in columns.h


def new_lanes(count: int) -> Floats:
    """Not filled in. Its rows start on cache lines, which NumPy's do not."""
    room = np.empty((count + 1) * LANES)
    first = -ctypes.addressof(ctypes.c_char.from_buffer(room.data)) % 64 // 8
    return room[first : first + count * LANES].reshape(count, LANES)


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


class Loads:
    """Sparse vectors y over the rows of J, each for the system JᵀWJ x = Jᵀ y.

    In each method, `own` says which load each column takes, with −1 for none. Half solving a sparse
    load again costs less than keeping it.
    """

    def __init__(self, system: NormalEquations, start: Ints, row: Ints, value: Floats) -> None:
        """Load k has the entries [start[k], start[k + 1]) of the other two."""
        self._system, self.start, self.row, factor = system, start, row, system.cholesky
        if not start[-1] == len(row) == len(value):
            raise ValueError("the entries do not match the loads")
        self._fields = (
            *(len(start) - 1, start.astype(np.int64), row.astype(np.int64), floats(value)),
            *(system.data, factor.n_interior_panels, factor.n_interior),
        )

    @classmethod
    def single(cls, system: NormalEquations, rows: Ints, values: Floats) -> "Loads":
        """One on each of these rows."""
        return cls(system, np.arange(len(rows) + 1), rows, values)

    @classmethod
    def of(cls, system: NormalEquations, loads: Sequence[tuple[Ints, Floats]]) -> "Loads":
        """From the rows and the values of each."""
        rows, values = zip(*loads, strict=True)
        start = np.array([0, *accumulate(map(len, rows))])
        return cls(system, start, np.concatenate(rows), np.concatenate(values))

    def reduced(self, own: Ints) -> Floats:
        """The boundary's right-hand side for each column."""
        factor = self._system.cholesky
        sides = np.zeros((len(own), factor.n_boundary))
        if len(self.row):
            call("reduce_loads", *self._records, len(own), own, new_lanes(factor.size), sides)
        return sides

    def solved(self, own: Ints, boundary: Floats) -> Iterator[tuple[slice, Floats]]:
        """Block by block, the columns and their solutions, given those on the boundary."""
        factor = self._system.cholesky
        if boundary.shape != (len(own), factor.n_boundary):
            raise ValueError("the solutions do not match the columns")
        for first in range(0, len(own), LANES):
            block, lanes = slice(first, first + LANES), new_lanes(factor.size)
            given = own[block], floats(boundary[block])
            call("solve_loads", *self._records, len(given[0]), *given, lanes)
            yield block, lanes

    @cached_property
    def _records(self) -> tuple[Record, Record, Record]:
        return self._system.cholesky.record, self._system.cholesky.rows, Record(*self._fields)
