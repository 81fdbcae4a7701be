"""Minimum degree: the order of a sparse factor, the bags of a tree decomposition."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dse.arrays import Ints
from dse.linalg.native import call, indices

NO_NODES = np.zeros(0, dtype=np.int32)
_OUT_OF_ROOM = -1


@dataclass(frozen=True, eq=False)
class Panels:
    """Panel k eliminates order[first[k]:first[k + 1]]. Its nodes, then their remaining
    neighbours, are rows[starts[k]:starts[k + 1]]."""

    order: Ints
    first: Ints
    starts: Ints
    rows: Ints


@dataclass(frozen=True, eq=False)
class Elimination:
    """later[starts[k]:starts[k + 1]] are the neighbours of order[k] when it is eliminated."""

    order: Ints
    starts: Ints
    later: Ints


def eliminate(start: Ints, neighbours: Ints, last: Ints, widest: int) -> Panels:
    """Order a symmetric graph without duplicate entries. The `last` nodes end it, as a clique."""
    n = len(start) - 1
    kept = np.zeros(n, dtype=np.uint8)
    kept[last] = 1
    order, first, starts = (
        np.empty(n, np.int32),
        np.empty(n + 1, np.int32),
        np.empty(n + 1, np.int64),
    )
    given = n, indices(start), indices(neighbours), kept, len(last), indices(last), widest
    room = 2 * int(start[n]) + n + len(last) ** 2 // widest + 1
    while True:
        rows = np.empty(room, np.int32)
        count = call("eliminate", *given, room, order, first, starts, rows)
        if count >= 0:
            return Panels(order, first[: count + 1], starts[: count + 1], rows[: starts[count]])
        if count != _OUT_OF_ROOM:
            raise MemoryError("while ordering a sparse matrix")
        room *= 4


def minimum_degree(graph: sparse.csr_array, last: Ints = NO_NODES) -> Elimination:
    panels = eliminate(graph.indptr, graph.indices, last, widest=1)
    starts = panels.starts - np.arange(len(panels.starts))
    return Elimination(panels.order, starts, np.delete(panels.rows, panels.starts[:-1]))
