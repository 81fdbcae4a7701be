"""A tap changer: what its branch's parameters are at each position."""

from dataclasses import dataclass

import numpy as np

from dse.arrays import Complexes, Ints


@dataclass(frozen=True, eq=False)
class TapChanger:
    """Each array has one entry for each position, in the terms of `Network`'s branch arrays."""

    positions: Ints  # ascending, numbered as in the file
    taps: Complexes
    impedances: Complexes
    position: int  # the one that the network's own parameters stand at
    # None where the branch's end shunts are the same at every position.
    shunts_from: Complexes | None = None
    shunts_to: Complexes | None = None
    id: str = ""  # the file's, where it gives the changer one
    # A transformer with both a phase and a ratio changer has the ratio changer here. The table
    # of each holds the other at its present position.
    second: "TapChanger | None" = None

    def nearest(self, tap: complex) -> int:
        """The position whose ratio and shift are closest to `tap`; on a tie, to the present one."""
        order = np.lexsort((np.abs(self.positions - self.position), np.abs(self.taps - tap)))
        return int(self.positions[order[0]])
