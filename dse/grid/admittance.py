"""Currents as sparse linear functions of the state (MATPOWER's branch model).

The state is one complex voltage for each bus, then one for each coupler: the voltage that its
to end would have behind the stand-in impedance. That carries the coupler's current at a harmless
scale, and `drop` holds the real Ohm's law.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from dse.arrays import Complexes, Ints
from dse.grid.network import Network
from dse.grid.readings import AT_BUS, AT_TO_END, IS_DROP, IS_INJECTION, IS_REACTIVE, Kind
from dse.linalg.native import call, indices

# By kind: the factor on its row of the table. Q is P with the current turned by 90°.
TURN = np.where(IS_REACTIVE | (np.arange(len(Kind)) == Kind.DROP_ANGLE), 1j, 1)
_BLOCK = np.select([IS_INJECTION, AT_BUS, AT_TO_END, IS_DROP], [1, 0, 3, 4], default=2)


@dataclass(frozen=True, eq=False)
class Admittances:
    """Each matrix has one column for each state entry."""

    # Every phasor that a meter can read: the buses' voltages, then the four matrices below. Each
    # row stores its own bus, even where the coefficient is zero.
    table: sparse.csr_array
    first_rows: Ints  # of those five blocks, and the end

    def rows_of(self, kind: Ints, element: Ints) -> Ints:
        """Each meter's row of the table."""
        return np.asarray(self.first_rows[_BLOCK][kind] + element)

    @cached_property
    def bus(self) -> sparse.csr_array:
        """The current injected at each bus."""
        return self._block(1)

    @cached_property
    def from_end(self) -> sparse.csr_array:
        """The current into each branch at its from end."""
        return self._block(2)

    @cached_property
    def to_end(self) -> sparse.csr_array:
        return self._block(3)

    @cached_property
    def drop(self) -> sparse.csr_array:
        """By branch: v_from / tap − v_to − z i, for couplers only."""
        return self._block(4)

    def _block(self, k: int) -> sparse.csr_array:
        table = self.table
        starts = table.indptr[self.first_rows[k] : self.first_rows[k + 1] + 1]
        own = slice(starts[0], starts[-1])
        layout = table.data[own].copy(), table.indices[own].copy(), starts - starts[0]
        block = sparse.csr_array(layout, shape=(len(starts) - 1, table.shape[1]))
        block.eliminate_zeros()
        return block


def admittances(network: Network, stand_in: bool = False, inner: Ints | None = None) -> Admittances:
    """With `stand_in`, couplers are ordinary stand-in branches and the state is the buses alone.

    `inner` names the branches that have a state entry, if they are more than the couplers.
    """
    couplers = network.couplers[: 0 if stand_in else None] if inner is None else inner
    n, m = network.n_buses, network.n_branches
    near, far, y, tap = network.from_bus, network.to_bus, network.admittance, network.tap
    behind = far.copy()
    behind[couplers] = np.arange(n, n + len(couplers))
    zy = network.impedance[couplers] * y[couplers]

    # By phasor (from end, to end, drop): its coefficients on the near, behind and far voltages.
    terms = np.zeros((3, 3, m), complex)
    terms[0, 0] = (y + network.closed * network.shunt_from) / np.abs(tap) ** 2
    terms[0, 1] = -y / tap.conj()
    terms[1] = -y / tap, y, network.closed * network.shunt_to
    terms[2][:, couplers] = (1 - zy) / tap[couplers], zy, np.full(len(zy), -1)

    first_rows, room = np.cumsum([0, n, n, m, m, m]), 2 * n + 15 * m
    starts, columns = np.empty(first_rows[-1] + 1, np.int32), np.empty(room, np.int32)
    data, shunt = np.empty(room, complex), np.ascontiguousarray(network.shunt, complex)
    ends, scratch = indices([near, behind, far]), np.zeros(n + 2 + 2 * m, np.int32)
    count = call("tabulate_phasors", n, m, ends, terms, shunt, scratch, starts, columns, data)
    layout = data[:count].copy(), columns[:count].copy(), starts
    shape = len(starts) - 1, n + len(couplers)
    return Admittances(sparse.csr_array(layout, shape=shape), first_rows)


def state_from_buses(network: Network, voltage: Complexes) -> Complexes:
    """Extend bus voltages to a state, reading each coupler's current off its stand-in."""
    return np.concatenate([voltage, voltage[network.to_bus[network.couplers]]])
