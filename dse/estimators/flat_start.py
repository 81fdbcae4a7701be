"""The flat start: unit voltages, turned by the transformers' phase shifts and by measured angles.

It minimizes Σ |y| |v_from / shift − v_to|² + Σ |v − measured direction|² over unit voltages, by
inverse iteration. In complex numbers no angle has to be unwrapped, and each sweep is one linear
solve, which areas can share.
"""

import numpy as np
from scipy import sparse

from dse.arrays import Complexes, Floats, Ints
from dse.grid.admittance import state_from_buses
from dse.grid.network import Network
from dse.grid.readings import Kind, Readings
from dse.linalg.normal import NormalEquations
from dse.linalg.ordering import NO_NODES

SWEEPS = 3
INERTIA = 1e-7  # the pull toward the last sweep, which only picks each island's common angle


class Alignment:
    """The sweeps' linear system. Variables 2k and 2k + 1 are bus k's real and imaginary parts."""

    def __init__(
        self, network: Network, readings: Readings, n_owned: int, boundary: Ints = NO_NODES
    ) -> None:
        branches = np.flatnonzero(network.closed & (network.from_bus < n_owned))
        identity = sparse.eye_array(network.n_buses, dtype=complex, format="csr")
        unshift = sparse.diags_array(np.exp(-1j * np.angle(network.tap[branches])))
        drops = unshift @ identity[network.from_bus[branches]] - identity[network.to_bus[branches]]
        rows = sparse.kron(drops.real, np.eye(2)) + sparse.kron(drops.imag, [[0, -1], [1, 0]])
        rows = sparse.csr_array(rows)

        angles = readings.take(readings.kind == Kind.VA)
        self._measured = np.zeros(network.n_buses, dtype=complex)
        np.add.at(self._measured, angles.element, np.exp(1j * angles.value))
        self._inertia = INERTIA * (np.arange(network.n_buses) < n_owned)
        pull = self._inertia + np.bincount(angles.element, minlength=network.n_buses)
        self.normal = NormalEquations(rows, boundary)
        weights = np.repeat(np.abs(network.admittance[branches]), 2)
        self.schur = self.normal.factor(rows.data, weights, np.repeat(pull, 2))

    def pull(self, voltage: Complexes) -> Floats:
        """The right-hand side of the sweep that follows `voltage`."""
        return np.asarray(self._measured + self._inertia * voltage).view(float)


def directions(solution: Floats) -> Complexes:
    """A sweep's solution as unit voltages."""
    return np.exp(1j * np.arctan2(solution[1::2], solution[0::2]))


def flat_start(network: Network, readings: Readings) -> Complexes:
    """The state, with each island's reference at the case's angle unless `va` is measured there."""
    voltage = np.ones(network.n_buses, dtype=complex)
    measured = readings.element[readings.kind == Kind.VA]
    if len(measured) or np.angle(network.tap[network.closed]).any():
        alignment = Alignment(network, readings, network.n_buses)
        for _ in range(SWEEPS):
            voltage = directions(alignment.normal.solve(alignment.pull(voltage)))
    references, turn = network.references, np.ones(network.n_buses, dtype=complex)
    wanted = np.exp(1j * network.slack_angle[references])
    turn[network.island[references]] = wanted / voltage[references]
    turn[network.island[measured]] = 1
    return state_from_buses(network, voltage * turn[network.island])
