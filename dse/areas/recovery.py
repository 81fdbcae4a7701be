"""An area's side of recovering bus voltages from the entries of W.

W gives each bus's magnitude and each branch's voltage ratio. The first fit is linear in the
phasors, so that no angle needs unwrapping. Later ones are robust, in angles and log magnitudes.
"""

import numpy as np
from scipy import sparse

from dse.areas.layout import AreaLayout
from dse.arrays import Bools, Complexes, Floats, Ints
from dse.grid.model import polar_columns, wrapped
from dse.grid.readings import AT_BUS, IS_INJECTION, Kind, Readings
from dse.linalg.normal import NormalEquations
from dse.protocol import recovery
from dse.protocol.boundary import BoundaryValues, ReducedSystem
from dse.protocol.step import handles
from dse.protocol.wire import EMPTY, Message

# Rows are weighed as flows are, so a residual is in per-unit power.
OUTLYING_FLOW = 0.02
MAGNITUDE_WEIGHT = 4.0  # a voltmeter is about twice as precise as a flow meter
STRONGEST_LINE = 1e4
UNMEASURED_WEIGHT = 1e-6
ANCHOR_WEIGHT = 1e8


class Recovery:
    def __init__(
        self,
        layout: AreaLayout,
        readings: Readings,
        anchors: Ints,
        squared_magnitudes: Floats,
        branch_products: Complexes,
    ) -> None:
        """`anchors` are held at angle 0, in islands where no voltage angle is measured."""
        network = self._network = layout.network
        self._size = layout.size
        magnitude = np.sqrt(squared_magnitudes).clip(0.1, 3)
        self._near, self._far = network.from_bus, network.to_bus
        self._turn = np.exp(1j * np.angle(branch_products))
        self._log_magnitude = np.log(magnitude)
        strength = np.minimum(np.abs(network.admittance), STRONGEST_LINE)
        self._strength = strength * (self._near != self._far)
        self._branch_weight = self._strength**2 * np.where(
            _measured(layout, readings), 1, UNMEASURED_WEIGHT
        )
        self._branch_weight[layout.area.tie_lines] /= 2

        angles = readings.take(readings.kind == Kind.VA)
        self._bus_target, self._bus_weight = np.ones(self._size, complex), np.zeros(self._size)
        self._bus_target[angles.element] = np.exp(1j * angles.value)
        self._bus_weight[angles.element] = MAGNITUDE_WEIGHT
        self._bus_weight[anchors] = ANCHOR_WEIGHT
        self._level_weight = MAGNITUDE_WEIGHT * (np.arange(self._size) < layout.area.n_owned)

        far = np.where(self._near == self._far, (self._far + 1) % self._size, self._far)
        ends = polar_columns(np.stack([self._near, far], axis=1).ravel()).reshape(-1, 4)
        count = 2 * len(ends)
        entries = np.zeros(4 * count), np.repeat(ends, 2, axis=0).ravel(), 4 * np.arange(count + 1)
        pattern = sparse.csr_array(entries, shape=(count, 2 * self._size))
        self._system = NormalEquations(pattern, layout.shared_columns)
        self._polar: Floats | None = None  # angles and log magnitudes, after the first fit

    @handles(recovery.PHASORS)
    def fit_phasors(self, _: Message) -> ReducedSystem:
        """Least squares on u_from − turn × u_to, in real and imaginary parts."""
        c, s, one = self._turn.real, self._turn.imag, np.ones(len(self._turn))
        data = np.stack([one, 0 * one, -c, s, 0 * one, one, -s, -c], axis=1).ravel()
        diagonal = np.repeat(self._bus_weight, 2)
        schur = self._system.factor(data, np.repeat(self._branch_weight, 2), diagonal)
        return ReducedSystem(schur, self._system.reduce(diagonal * self._bus_target.view(float)))

    @handles(recovery.POLAR)
    def fit_polar(self, _: Message) -> ReducedSystem:
        """One reweighted step in angles, and the fit of the log magnitudes."""
        assert self._polar is not None
        angle, level = self._polar[0::2], self._polar[1::2]
        wanted = np.zeros(self._size)
        wanted[: len(self._log_magnitude)] = self._log_magnitude
        across = wrapped(np.angle(self._turn) - angle[self._near] + angle[self._far])
        drop = (wanted - level)[self._near] - (wanted - level)[self._far]
        trust = 1 / np.maximum(np.abs(across) * self._strength / OUTLYING_FLOW, 1)
        weights = np.stack([trust * self._branch_weight, self._branch_weight], axis=1).ravel()
        off = wrapped(np.angle(self._bus_target) - angle)
        bus_weight = self._bus_weight / np.maximum(np.abs(off) / OUTLYING_FLOW, 1)

        data = np.tile([1.0, 0, -1, 0, 0, 1, 0, -1], len(across))
        diagonal = np.stack([bus_weight, self._level_weight], axis=1).ravel()
        schur = self._system.factor(data, weights, diagonal)
        rhs = self._system.transposed_times(weights * np.stack([across, drop], axis=1).ravel())
        rhs += diagonal * np.stack([off, wanted - level], axis=1).ravel()
        return ReducedSystem(schur, self._system.reduce(rhs))

    @handles(recovery.TAKE)
    def take(self, boundary: BoundaryValues) -> Message:
        solution = self._system.expand(boundary.values)
        if self._polar is None:
            self._polar = np.zeros(len(solution))
            self._polar[0::2] = np.angle(solution.view(complex))
        else:
            self._polar += solution
        return EMPTY

    @property
    def voltage(self) -> Complexes:
        assert self._polar is not None
        return np.exp(self._polar[1::2] + 1j * self._polar[0::2])[: self._network.n_buses]


def _measured(layout: AreaLayout, readings: Readings) -> Bools:
    """Branches on whose flow some reading of this area bears."""
    network = layout.network
    injected, measured = np.zeros(network.n_buses, bool), np.zeros(network.n_branches, bool)
    injected[readings.element[IS_INJECTION[readings.kind]]] = True
    measured[readings.element[~AT_BUS[readings.kind]]] = True
    measured[network.couplers] = True
    return measured | injected[network.from_bus] | injected[network.to_bus]
