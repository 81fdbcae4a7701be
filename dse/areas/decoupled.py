"""The decoupled model's rows. State entry k has its angle in column 2k, its magnitude in 2k + 1."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from dse.arrays import Bools, Ints, ranges
from dse.grid.admittance import TURN, admittances
from dse.grid.network import STAND_IN_IMPEDANCE, Network
from dse.linalg.native import indices


def decoupled_rows(
    network: Network, kind: Ints, element: Ints, fixes_angle: Bools
) -> sparse.csr_array:
    """On a lossless network each row is real or imaginary: its entries are those of the model."""
    phasors = admittances(_generic(network))
    table, row = phasors.table, phasors.rows_of(kind, element)
    lengths = np.diff(table.indptr)[row]
    places, starts = ranges(table.indptr[row], lengths), np.append(0, np.cumsum(lengths))
    turned = table.data[places] * np.repeat(TURN[kind], lengths)
    entries = turned.real + turned.imag
    largest = np.maximum.reduceat(np.abs(entries), starts[:-1])
    entries /= np.repeat(np.maximum(largest, 1e-30), lengths)
    columns = 2 * table.indices[places] + np.repeat(~fixes_angle, lengths)
    return sparse.csr_array((entries, columns, indices(starts)), (len(row), 2 * table.shape[1]))


def _generic(network: Network) -> Network:
    """Reactances near the couplers' stand-in. Each is a smooth function of the real one, so that
    two utilities give a tie line the same, and branches that are alike stay alike."""
    size = np.maximum(np.abs(network.impedance), 1e-9)
    impedance = STAND_IN_IMPEDANCE * (1 + 0.4 * np.sin(37 * np.log(size)))
    impedance[network.couplers] = 0
    none = np.zeros(network.n_branches)
    return replace(
        network,
        impedance=impedance,
        tap=none + 1.0,
        shunt_from=none,
        shunt_to=none,
        shunt=np.zeros(network.n_buses),
    )
