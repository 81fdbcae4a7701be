"""All that one area knows of the grid, whether a partitioner or its own utility supplied it."""

from dataclasses import dataclass

import numpy as np

from dse.arrays import Ints
from dse.grid.network import Network


@dataclass(frozen=True, eq=False)
class Area:
    """An area's own buses, its overlap, and every branch with an end that it owns.

    Buses come in this order: its own, the far ends of its tie lines, and
    foreign buses that only its bags hold. A foreign bus's shunt is not used. The area's readings
    are those whose meter sits at one of its own buses, addressed by position in `network`.
    Only an `AreaWorker` takes one with open branches or isolated buses (see `LivePart`).
    """

    name: str
    network: Network
    n_owned: int
    # By bus: the number (≥ 0) that every area holding this bus knows it by; −1 if no other does.
    key: Ints
    bags: tuple[Ints, ...] = ()  # the PSD blocks of `sdp`, as bus positions

    @property
    def tie_lines(self) -> Ints:
        ends = np.maximum(self.network.from_bus, self.network.to_bus)
        return np.flatnonzero(ends >= self.n_owned)

    @property
    def boundary(self) -> Ints:
        """Both ends of every tie line."""
        ties = self.tie_lines
        is_end = np.zeros(self.network.n_buses, bool)
        is_end[self.network.from_bus[ties]] = is_end[self.network.to_bus[ties]] = True
        return is_end.nonzero()[0]

    def names_of(self, ties: Ints) -> Ints:
        """What both areas call each of these ties: its ends' keys, and its place among twins."""
        ends = self.key[np.column_stack([self.network.from_bus[ties], self.network.to_bus[ties]])]
        order = np.lexsort(ends.T)
        first = np.flatnonzero(np.diff(ends[order], axis=0, prepend=-2).any(axis=1))
        place = np.empty(len(ties), int)
        place[order] = np.arange(len(ties)) - np.repeat(first, np.diff(first, append=len(ties)))
        return np.column_stack([ends, place])
