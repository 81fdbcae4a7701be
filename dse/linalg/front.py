"""One separator of the multifrontal method. It sums its two children's matrices into the front

    [ A  Bᵀ ]      and eliminates A = L Lᵀ, which leaves C − K Kᵀ with K = B L⁻ᵀ.
    [ B  C  ]

Symmetric matrices come and go as packed triangles. Several right-hand sides are rows of an array.
A variable whose pivot is lost to rounding is held still in solves, and has a huge variance.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from dse.arrays import Floats, Ints
from dse.linalg.native import Record, call, floats, indices
from dse.linalg.scratch import Scratch
from dse.linalg.triangle import packed_length

_SIDE = 8  # the rows in a strip: see tiles.h
_NOTHING: Floats = np.zeros(0)


class Front:
    def __init__(self, codes: Sequence[Ints], limit: int) -> None:
        """`codes` name each child's variables. Those below `limit` are eliminated here."""
        names = np.sort(np.concatenate(codes))
        names = names[np.diff(names, prepend=-1) > 0]
        self._n = n = int(names.searchsorted(limit))
        self.remaining, self._m = names[n:], len(names) - n
        self._places = [names.searchsorted(own) for own in codes]
        self._counts = [len(own) for own in codes]
        self._width = n + -n % _SIDE
        self._size = self._width + self._m + -self._m % _SIDE
        self._partial, self._scratch = _NOTHING, Scratch()

    @cached_property
    def _record(self) -> Record:
        n, width, size = self._n, self._width, self._size
        left, right = (indices(own + (width - n) * (own >= n)) for own in self._places)
        children = len(left), left, len(right), right
        room = np.zeros(size * width + _SIDE)
        skip = -room.ctypes.data // room.itemsize % _SIDE  # a piece of a column is one cache line
        return Record(n, self._m, width, size, *children, room[skip:], np.zeros(width))

    @cached_property
    def _outer(self) -> Floats:
        return np.empty(packed_length(self._m))

    def factor(
        self, blocks: Sequence[Floats], diagonals: Sequence[Floats]
    ) -> tuple[Floats, Floats]:
        """The Schur complement, which the next one overwrites, and what the areas' own diagonals
        sum to on its variables."""
        _require([own.shape for own in blocks] == [(packed_length(n),) for n in self._counts])
        diagonal = self._total(diagonals)
        call("factor_front", self._record, *blocks, diagonal, self._outer)
        return self._outer, diagonal[self._n :]

    def reduce(self, sides: Sequence[Floats]) -> Floats:
        """The right-hand side that goes with the Schur complement."""
        left, right = sides
        rows, counts = left.shape[:-1], self._counts
        _require(left.shape == (*rows, counts[0]) and right.shape == (*rows, counts[1]))
        if not rows:
            self._partial = x = np.empty(self._size)
            call("reduce_front", self._record, floats(left), floats(right), x)
            return x[self._width : self._width + self._m]
        (count,), outer = rows, np.empty((*rows, self._m))
        self._partial = x = np.zeros((count + -count % _SIDE, self._size))
        call("reduce_front_columns", self._record, count, floats(left), floats(right), x, outer)
        return outer

    def expand(self, outer: Floats) -> list[Floats]:
        """Each child's solution for the last `reduce`, given that of the remaining variables."""
        x, self._partial, rows = self._partial, _NOTHING, outer.shape[:-1]
        padded = tuple(count + -count % _SIDE for count in rows)
        _require(x.shape == (*padded, self._size) and outer.shape[-1] == self._m)
        parts = [np.empty((*rows, count)) for count in self._counts]
        if rows:
            room = np.empty((self._size, _SIDE))
            call("expand_front_columns", self._record, *rows, x, floats(outer), room, *parts)
        else:
            x[self._width : self._width + self._m] = outer
            call("expand_front", self._record, x, *parts)
        return parts

    def invert(self, outer: Floats) -> list[Floats]:
        """Each child's block of the inverse, given the remaining variables' block."""
        _require(outer.shape == (packed_length(self._m),))
        blocks = [np.empty(packed_length(count)) for count in self._counts]
        self._scratch.call("invert_front", self._record, outer, *blocks)
        return blocks

    def collect(self, parts: Sequence[Floats]) -> Floats:
        """Sum the children's values, whose first axis is the variables, and pass the rest on."""
        self._partial = self._total(parts)
        return self._partial[self._n :]

    def spread(self, outer: Floats) -> list[Floats]:
        """Each child's sums for the last `collect`, given those of the remaining variables."""
        total, self._partial = self._partial, _NOTHING
        total[self._n :] = outer
        return [total[places] for places in self._places]

    def _total(self, parts: Sequence[Floats]) -> Floats:
        total = np.zeros((self._n + self._m, *parts[0].shape[1:]))
        total[self._places[0]] = parts[0]
        total[self._places[1]] += parts[1]
        return total


def _require(fits: bool) -> None:
    if not fits:
        raise ValueError("an array does not match its keys")
