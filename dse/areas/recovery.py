"""An area's side of recovering bus voltages from the entries of W.

W gives each bus's magnitude and each branch's voltage ratio. The first fit is linear in the
phasors, so that no angle needs unwrapping. Later ones are robust, in angles and log magnitudes.
"""

import numpy as np
from scipy import sparse

from dse.areas.layout import AreaLayout
from dse.arrays import Bools, Complexes, Floats, Ints
from dse.grid.model import wrapped
from dse.grid.readings import AT_BUS, IS_INJECTION, Kind, Readings
from dse.linalg.native import indices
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
# A branch has two rows, each on both parts of both its ends.
_END, _PART = np.array([[0, 0, 1, 1, 0, 0, 1, 1], [0, 1, 0, 1, 0, 1, 0, 1]])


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
        self._near, self._far = network.from_bus, network.to_bus
        self._across = np.angle(branch_products)
        self._log_magnitude = np.zeros(self._size)
        self._log_magnitude[: network.n_buses] = np.log(np.sqrt(squared_magnitudes).clip(0.1, 3))
        strength = np.minimum(np.abs(network.admittance), STRONGEST_LINE)
        self._strength = strength * (self._near != self._far)
        self._branch_weight = self._strength**2 * np.where(
            _measured(layout, readings), 1, UNMEASURED_WEIGHT
        )
        self._branch_weight[layout.area.tie_lines] /= 2

        angles = np.flatnonzero(readings.kind == Kind.VA)
        self._bus_angle, self._bus_weight = np.zeros((2, self._size))
        self._bus_angle[readings.element[angles]] = readings.value[angles]
        self._bus_weight[readings.element[angles]] = MAGNITUDE_WEIGHT
        self._bus_weight[anchors] = ANCHOR_WEIGHT
        self._level_weight = MAGNITUDE_WEIGHT * (np.arange(self._size) < layout.area.n_owned)

        far = np.where(self._near == self._far, (self._far + 1) % self._size, self._far)
        columns = indices(2 * np.array([self._near, far]).T[:, _END] + _PART).ravel()
        entries = np.zeros(len(columns)), columns, np.arange(0, len(columns) + 1, 4, dtype=np.int32)
        pattern = sparse.csr_array(entries, shape=(2 * len(far), 2 * self._size))
        self._system = NormalEquations(pattern, layout.shared_columns)
        self._polar: Floats | None = None  # angles and log magnitudes, after the first fit

    @handles(recovery.PHASORS)
    def fit_phasors(self, _: Message) -> ReducedSystem:
        """Least squares on u_from − turn × u_to, in real and imaginary parts."""
        data, c, s = self._differences(), np.cos(self._across), np.sin(self._across)
        data[:, 2], data[:, 3], data[:, 6], data[:, 7] = -c, s, -s, -c
        diagonal = self._bus_weight.repeat(2)
        schur = self._system.factor(data.ravel(), self._branch_weight.repeat(2), diagonal)
        rhs = diagonal * np.exp(1j * self._bus_angle).view(float)
        return ReducedSystem(schur, self._system.reduce(rhs))

    @handles(recovery.POLAR)
    def fit_polar(self, _: Message) -> ReducedSystem:
        """One reweighted step in angles, and the fit of the log magnitudes."""
        assert self._polar is not None
        angle, short = self._polar[0::2], self._log_magnitude - self._polar[1::2]
        across = wrapped(self._across - angle[self._near] + angle[self._far])
        trust = 1 / np.maximum(np.abs(across) * self._strength / OUTLYING_FLOW, 1)
        weights = _in_turn(trust * self._branch_weight, self._branch_weight)
        off = wrapped(self._bus_angle - angle)
        bus_weight = self._bus_weight / np.maximum(np.abs(off) / OUTLYING_FLOW, 1)

        diagonal = _in_turn(bus_weight, self._level_weight)
        schur = self._system.factor(self._differences().ravel(), weights, diagonal)
        misfit = _in_turn(across, short[self._near] - short[self._far])
        rhs = self._system.transposed_times(weights * misfit) + diagonal * _in_turn(off, short)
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

    def _differences(self) -> Floats:
        """By branch: its two rows, as from end less to end in each part."""
        return np.array([[1.0, 0, -1, 0, 0, 1, 0, -1]]).repeat(len(self._near), axis=0)

    @property
    def voltage(self) -> Complexes:
        assert self._polar is not None
        return np.exp(self._polar[1::2] + 1j * self._polar[0::2])[: self._network.n_buses]


def _in_turn(even: Floats, odd: Floats) -> Floats:
    both = np.empty(2 * len(even))
    both[0::2], both[1::2] = even, odd
    return both


def _measured(layout: AreaLayout, readings: Readings) -> Bools:
    """Branches on whose flow some reading of this area bears."""
    network = layout.network
    injected, measured = np.zeros(network.n_buses, bool), np.zeros(network.n_branches, bool)
    injected[readings.element[IS_INJECTION[readings.kind]]] = True
    measured[readings.element[~AT_BUS[readings.kind]]] = True
    measured[network.couplers] = True
    return measured | injected[network.from_bus] | injected[network.to_bus]
