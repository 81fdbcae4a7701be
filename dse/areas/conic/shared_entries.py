"""The entries of W that other areas hold too, and the names by which all of them know each."""

from dataclasses import dataclass

import numpy as np

from dse.areas.conic.lifting import Lifting
from dse.arrays import Bools, Floats, Ints
from dse.partition.area import Area


@dataclass(frozen=True, eq=False)
class SharedEntries:
    """The name (a, b) is Re W[a, b] if a ≤ b and Im W[b, a] if not, with a and b bus keys."""

    columns: Ints  # in x
    signs: Floats  # −1 where the area holds the conjugate of the named entry
    names: Ints  # two columns

    @classmethod
    def candidates(cls, area: Area, lifting: Lifting, with_bags: bool) -> "SharedEntries":
        """Without bags, tie lines are the only pairs that another area can hold."""
        near, far = area.key[lifting.near], area.key[lifting.far]
        keyed = (near >= 0) & (far >= 0) & (with_bags | (lifting.far >= area.n_owned))
        low, high = np.minimum(near, far)[keyed], np.maximum(near, far)[keyed]
        held = np.zeros(lifting.n_buses, dtype=bool)
        held[lifting.near] = held[lifting.far] = True
        buses = np.flatnonzero(held & (area.key >= 0))
        columns = np.concatenate([buses, *lifting.columns[keyed, 2:].T])
        signs = np.append(np.ones(len(buses) + len(low)), np.sign(far - near)[keyed])
        first = np.concatenate([area.key[buses], low, high])
        second = np.concatenate([area.key[buses], high, low])
        return cls(columns, signs, np.stack([first, second], axis=1))

    def take(self, entries: Bools) -> "SharedEntries":
        return SharedEntries(self.columns[entries], self.signs[entries], self.names[entries])
