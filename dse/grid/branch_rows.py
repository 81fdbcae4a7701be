"""Which readings see each branch's flow, and how they change with it."""

from dataclasses import dataclass

import numpy as np

from dse.arrays import Bools, Complexes, Ints, ranges
from dse.grid.readings import (
    AT_BUS,
    AT_TO_END,
    IS_ACTIVE,
    IS_ANGLE,
    IS_CURRENT,
    IS_DROP,
    IS_INJECTION,
)

LEAST_FLOW = 1e-2  # per unit. Below it, a current's magnitude and angle have no usable derivative.


@dataclass(frozen=True, eq=False)
class BranchRows:
    """One entry for each reading and each branch end whose flow enters it."""

    row: Ints
    branch: Ints
    at_to_end: Bools

    @classmethod
    def of(cls, kind: Ints, element: Ints, ends: Ints, n_buses: int) -> "BranchRows":
        """`ends` has a row of (from bus, to bus) for each branch, with −1 for a bus to ignore."""
        on_branch = np.flatnonzero(~AT_BUS[kind] & ~IS_DROP[kind])
        injections = np.flatnonzero(IS_INJECTION[kind])
        order = np.argsort(ends.ravel(), kind="stable")
        starts = np.searchsorted(ends.ravel()[order], np.arange(n_buses + 1))
        bus = element[injections]
        counts = starts[bus + 1] - starts[bus]
        branch, end = np.divmod(order[ranges(starts[bus], counts)], 2)
        return cls(
            np.concatenate([on_branch, np.repeat(injections, counts)]),
            np.concatenate([element[on_branch], branch]),
            np.concatenate([AT_TO_END[kind[on_branch]], end == 1]),
        )


def power_sensitivity(kind: Ints, flow: Complexes, voltage: Complexes) -> Complexes:
    """κ, where a change δS of the flow S into a branch end changes the reading by Re(κ δS)."""
    sensitivity = np.where(IS_ACTIVE[kind], 1, -1j)
    if (currents := IS_CURRENT[kind]).any():
        size = np.maximum(np.abs(flow[currents]), LEAST_FLOW)
        scale = np.where(IS_ANGLE[kind[currents]], 1j / size, 1 / np.abs(voltage[currents]))
        sensitivity[currents] = scale * flow[currents].conj() / size
    return sensitivity
