"""Currents as sparse linear functions of the state (MATPOWER's branch model).

The state is one complex voltage for each bus, then one for each coupler: the voltage that its
to end would have behind the stand-in impedance. That carries the coupler's current at a harmless
scale, and `drop` holds the real Ohm's law.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dse.arrays import Complexes, Ints
from dse.grid.network import Network


@dataclass(frozen=True, eq=False)
class Admittances:
    """Each matrix has one column for each state entry."""

    bus: sparse.csr_array  # the current injected at each bus
    from_end: sparse.csr_array  # the current into each branch at its from end
    to_end: sparse.csr_array
    drop: sparse.csr_array  # by branch: v_from / tap − v_to − z i, for couplers only


def admittances(network: Network, stand_in: bool = False, inner: Ints | None = None) -> Admittances:
    """With `stand_in`, couplers are ordinary stand-in branches and the state is the buses alone.

    `inner` names the branches that have a state entry, if they are more than the couplers.
    """
    couplers = network.couplers[: 0 if stand_in else None] if inner is None else inner
    size = network.n_buses + len(couplers)
    near, far, y, tap = network.from_bus, network.to_bus, network.admittance, network.tap
    behind = far.copy()
    behind[couplers] = np.arange(network.n_buses, size)
    shunt_from, shunt_to = network.closed * network.shunt_from, network.closed * network.shunt_to

    from_end = _rows(size, (near, (y + shunt_from) / np.abs(tap) ** 2), (behind, -y / tap.conj()))
    to_end = _rows(size, (near, -y / tap), (behind, y), (far, shunt_to))
    is_coupler, zy = behind != far, network.impedance * y
    drop = _rows(
        size,
        (near, is_coupler * (1 - zy) / tap),
        (behind, is_coupler * zy),
        (far, -1.0 * is_coupler),
    )
    ones = np.ones(network.n_branches)
    bus = (
        _rows(network.n_buses, (near, ones)).T @ from_end
        + _rows(network.n_buses, (far, ones)).T @ to_end
        + _rows(size, (np.arange(network.n_buses), network.shunt))
    )
    return Admittances(sparse.csr_array(bus), from_end, to_end, drop)


def state_from_buses(network: Network, voltage: Complexes) -> Complexes:
    """Extend bus voltages to a state, reading each coupler's current off its stand-in."""
    return np.concatenate([voltage, voltage[network.to_bus[network.couplers]]])


def _rows(size: int, *terms: tuple[Ints, Complexes]) -> sparse.csr_array:
    """Row k is the sum, over the terms, of value[k] in column[k]."""
    columns = np.stack([column for column, _ in terms], axis=1).ravel()
    values = np.stack([value for _, value in terms], axis=1).ravel().astype(complex)
    starts = np.arange(0, len(values) + 1, len(terms))
    matrix = sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, size))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix
