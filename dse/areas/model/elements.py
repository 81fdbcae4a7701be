"""The parts of an area's model that could be wrong, and the readings that see each of them.

An element is a held branch, or else the shunt of a live bus. All of this lasts as long as the
model and the meter set do.
"""

import weakref
from enum import IntEnum

import numpy as np

from dse.areas.refinement.gauss_newton import GaussNewton
from dse.arrays import Ints
from dse.grid.branch_rows import BranchRows
from dse.grid.readings import AT_BUS, IS_DROP, IS_POWER, Kind
from dse.linalg.native import indices
from dse.partition.live import LivePart

COUPLER_VOLTAGE = 0.01  # per unit of θ, which makes a coupler like an ordinary line
LARGEST_VOLTAGE = 0.5  # in series: the weak prior that keeps θ finite where nothing sees it


class Entry(IntEnum):
    """The parts of an element's error θ. Mirrored in slopes.h."""

    # The power that flows through it beyond Ohm's law. Across a closed coupler, whose flow is free
    # anyway, these are a voltage instead.
    ACTIVE = 0
    REACTIVE = 1
    CHARGING = 2  # a share of it
    RATIO = 3  # the change of its logarithm
    SHIFT = 4


class View(IntEnum):
    """How a row sees an element. Mirrored in slopes.c."""

    FROM_END = 0
    TO_END = 1
    DROP_MAGNITUDE = 2
    DROP_ANGLE = 3


class Elements:
    def __init__(self, live: LivePart, fit: GaussNewton) -> None:
        self.live, self._structure = live, weakref.ref(fit.structure)
        held, network, rows = live.held.network, fit.layout.network, fit.equations.rows
        m, n_buses = held.n_branches, network.n_buses
        self.n_branches, self.count, self.ties = m, m + n_buses, live.held.tie_lines
        self.ends = np.full((self.count, 2), -1, np.int32)
        self.ends[:m, 0], self.ends[:m, 1] = live.bus_position[[held.from_bus, held.to_bus]]
        self.ends[m:, 0] = np.arange(n_buses)
        self.is_closed, self.is_coupler, self.has_tap = np.zeros((3, self.count), bool)
        self.is_closed[live.branches] = self.is_coupler[held.couplers] = True
        self.has_tap[:m] = held.is_transformer & (self.is_closed & ~self.is_coupler)[:m]
        # Whether it is this area's to judge.
        self.is_own = np.append(
            held.from_bus < live.held.n_owned, self.ends[m:, 0] < live.area.n_owned
        )
        strength = np.full(self.count, 1 / COUPLER_VOLTAGE)
        strength[live.branches] = np.abs(network.admittance)
        strength[held.couplers] = 1 / COUPLER_VOLTAGE
        self.prior = (LARGEST_VOLTAGE * strength) ** -2.0  # its precision

        kind = rows.kind.astype(np.intp)  # as an index, it would be converted at each use
        at_bus = AT_BUS[kind]
        self.reactive_injections = np.flatnonzero(kind == Kind.Q_INJ)
        self.is_flow = IS_POWER[kind] & ~at_bus
        # The rows that see element k are [start[k], start[k + 1]) of `row`, each with its `view`.
        element = np.where(at_bus, rows.element, live.branches[rows.element * ~at_bus])
        seen = BranchRows.of(kind, element, self.ends, n_buses)
        laws = np.flatnonzero(IS_DROP[kind])
        laws = laws[self.is_coupler[element[laws]]]
        drops = View.DROP_MAGNITUDE + (kind[laws] == Kind.DROP_ANGLE)
        which = np.append(seen.branch, element[laws])
        order = _stable_order(which, self.count)
        self.start = indices(np.append(0, np.cumsum(np.bincount(which, minlength=self.count))))
        self.row = indices(np.append(seen.row, laws)[order])
        self.view = np.append(seen.at_to_end, drops).astype(np.uint8)[order]

    def suits(self, live: LivePart, fit: GaussNewton) -> bool:
        return live is self.live and fit.structure is self._structure()


def _stable_order(keys: Ints, count: int) -> Ints:
    """NumPy sorts keys of 16 bits by radix, in a fifth of the time."""
    return np.argsort(keys.astype(np.min_scalar_type(count)), kind="stable")
