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
    """The sweeps' linear system. Variables 2k and 2k + 1 are the two parts of state entry k."""

    def __init__(
        self, network: Network, readings: Readings, n_owned: int, boundary: Ints = NO_NODES
    ) -> None:
        branches = np.flatnonzero(network.closed & (network.from_bus < n_owned))
        size = network.n_buses + len(network.couplers)
        identity = sparse.eye_array(size, dtype=complex, format="csr")
        unshift = sparse.diags_array(np.exp(-1j * np.angle(network.tap[branches])))
        drops = unshift @ identity[network.from_bus[branches]] - identity[network.to_bus[branches]]
        rows = sparse.kron(drops.real, np.eye(2)) + sparse.kron(drops.imag, [[0, -1], [1, 0]])
        rows = sparse.csr_array(rows)

        angles = readings.take(readings.kind == Kind.VA)
        self._measured = np.zeros(size, dtype=complex)
        np.add.at(self._measured, angles.element, np.exp(1j * angles.value))
        self._inertia = INERTIA * (np.arange(size) < n_owned)
        pull = self._inertia + np.bincount(angles.element, minlength=size)
        self.normal = NormalEquations(rows, boundary)
        weights = np.repeat(np.abs(network.admittance[branches]), 2)
        self.schur = self.normal.factor(rows.data, weights, np.repeat(pull, 2))

    def pull(self, state: Complexes) -> Floats:
        """The right-hand side of the sweep that follows `state`."""
        return np.asarray(self._measured + self._inertia * state).view(float)


def unit_state(network: Network, solution: Floats) -> Complexes:
    """A sweep's solution as a state of unit voltages."""
    angle = np.arctan2(solution[1::2], solution[0::2])
    return state_from_buses(network, np.exp(1j * angle[: network.n_buses]))


def flat_start(network: Network, readings: Readings) -> Complexes:
    """The state, with each island's reference at the case's angle unless `va` is measured there."""
    state = state_from_buses(network, np.ones(network.n_buses, dtype=complex))
    measured = readings.element[readings.kind == Kind.VA]
    if len(measured) or np.angle(network.tap[network.closed]).any():
        alignment = Alignment(network, readings, network.n_buses)
        for _ in range(SWEEPS):
            state = unit_state(network, alignment.normal.solve(alignment.pull(state)))
    references = network.references
    return turned(
        network, state, references[~np.isin(network.island[references], network.island[measured])]
    )


def turned(network: Network, state: Complexes, references: Ints) -> Complexes:
    """Rotate the island of each of these buses until the bus has the case's angle."""
    turn = np.ones(network.n_buses, dtype=complex)
    angle = network.slack_angle[references] - np.angle(state[references])
    turn[network.island[references]] = np.exp(1j * angle)
    return state * state_from_buses(network, turn[network.island])
