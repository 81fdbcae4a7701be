"""How an error in each branch or shunt would show in the readings: the matrix A in z = h(x) + A θ.

An element is a held branch, or else the shunt of a live bus. `Entry` names the parts of its θ.
"""

from enum import IntEnum

import numpy as np
from scipy import sparse

from dse.areas.bad_data.thresholds import REJECT_AT
from dse.areas.refinement.gauss_newton import GaussNewton
from dse.arrays import Complexes, Ints
from dse.grid.branch_rows import BranchRows, power_sensitivity
from dse.grid.readings import AT_BUS, IS_DROP, Kind
from dse.partition.live import LivePart

COUPLER_VOLTAGE = 0.01  # per unit of θ, which makes a coupler like an ordinary line
LARGEST_VOLTAGE = 0.5  # in series: the weak prior that keeps θ finite where nothing sees it


class Entry(IntEnum):
    # The power that flows through it beyond Ohm's law. Across a closed coupler, whose flow is free
    # anyway, these are a voltage instead.
    ACTIVE = 0
    REACTIVE = 1
    CHARGING = 2  # a share of it
    RATIO = 3  # the change of its logarithm
    SHIFT = 4


class Elements:
    def __init__(self, live: LivePart, fit: GaussNewton) -> None:
        self.live, self._fit = live, fit
        held, layout = live.held.network, fit.layout
        self.n_branches, n_buses = held.n_branches, layout.network.n_buses
        self.count = self.n_branches + n_buses
        branch_ends = live.bus_position[np.column_stack([held.from_bus, held.to_bus])]
        shunt_ends = np.column_stack([np.arange(n_buses), np.full(n_buses, -1)])
        self.ends = np.concatenate([branch_ends, shunt_ends])
        self.is_closed, self.is_coupler = np.zeros((2, self.count), bool)
        self.is_closed[live.branches] = self.is_coupler[held.couplers] = True

        # By element: the voltages on either side of the series impedance, and the flow into it.
        network, voltage = layout.network, fit.state
        self.near, far = np.ones((2, self.count), complex)
        self.near[live.branches] = voltage[network.from_bus] / network.tap
        far[live.branches] = voltage[network.to_bus]
        self.flow = np.zeros(self.count, complex)
        self.flow[live.branches] = layout.series_current(voltage).conj()
        self.flow *= self.near
        strength = np.full(self.count, 1 / COUPLER_VOLTAGE)
        strength[live.branches] = np.abs(network.admittance)
        strength[held.couplers] = 1 / COUPLER_VOLTAGE
        self.prior = (LARGEST_VOLTAGE * strength) ** -2.0  # its precision
        self.bus_voltage = np.abs(voltage[:n_buses])
        # By bus: the model has no load there and its meter agrees, but the flows overrule it.
        rows = fit.equations.rows
        idle = (rows.kind == Kind.Q_INJ) & (np.abs(rows.value) < REJECT_AT * fit.sigma)
        idle &= ~fit.accepted
        self.is_idle = network.is_passive & np.isin(np.arange(n_buses), rows.element[idle])
        self.transposed = self._transposed_matrix(far)

    def flow_slopes(self, elements: Ints) -> sparse.csr_array:
        """Two rows for each: how its active and reactive series flow change with the state."""
        layout, state = self._fit.layout, self._fit.state
        place = np.flatnonzero(self.is_closed[elements])
        branch = self.live.branch_position[elements[place]]
        near, inner = layout.network.from_bus[branch], layout.behind_impedance[branch]
        u, w, y = self.near[elements[place]], state[inner], layout.network.admittance[branch].conj()
        across, own = -y * u * w.conj(), y * np.abs(u) ** 2
        size = np.abs(state)
        slopes = [1j * across, (2 * own + across) / size[near], -1j * across, across / size[inner]]
        values, columns = np.concatenate(slopes), [2 * near, 2 * near + 1, 2 * inner, 2 * inner + 1]
        rows = np.tile(2 * place, 4)
        places = np.append(rows, rows + 1), np.tile(np.concatenate(columns), 2)
        entries = np.append(values.real, values.imag)
        return sparse.csr_array((entries, places), shape=(2 * len(elements), 2 * layout.size))

    def _transposed_matrix(self, far: Complexes) -> sparse.csr_array:
        fit, live, held = self._fit, self.live, self.live.held.network
        kind, element = fit.equations.rows.kind, fit.equations.rows.element.copy()
        on_branch = ~AT_BUS[kind]
        element[on_branch] = live.branches[element[on_branch]]
        seen = BranchRows.of(kind, element, self.ends, fit.layout.network.n_buses)
        k, to_end = seen.branch, seen.at_to_end
        voltage = fit.state[self.ends[k, to_end * 1]]
        passed_on = np.where(to_end, -far[k] / self.near[k], 1)
        kappa = power_sensitivity(kind[seen.row], self.flow[k] * passed_on, voltage)
        series = kappa * passed_on * ~self.is_coupler[k]
        shunts = np.zeros((self.count, 2), complex)
        shunts[: self.n_branches] = np.column_stack(
            [held.shunt_from / abs(held.tap) ** 2, held.shunt_to]
        )
        charging = kappa * shunts[k, to_end * 1].conj() * np.abs(voltage) ** 2

        # Lowering u = v / tap by the share δ takes δ (|u|² y* + S) from one end, and v u* y* δ from
        # the flow out of the other. A shift φ lowers it by jφ.
        taps = np.flatnonzero(np.append(held.is_transformer, False)[np.minimum(k, self.n_branches)])
        taps = taps[self.is_closed[k[taps]] & ~self.is_coupler[k[taps]]]
        branch = k[taps]
        current = np.abs(self.near[branch]) ** 2 * held.admittance[branch].conj()
        by_current, by_voltage = (
            series[taps] * current,
            kappa[taps] * self.flow[branch] * ~to_end[taps],
        )

        laws = np.flatnonzero(IS_DROP[kind])
        laws = laws[self.is_coupler[element[laws]]]
        law_entry = np.where(kind[laws] == Kind.DROP_ANGLE, Entry.REACTIVE, Entry.ACTIVE)
        parts = [
            (k, Entry.ACTIVE, seen.row, series.real),
            (k, Entry.REACTIVE, seen.row, -series.imag),
            (k, Entry.CHARGING, seen.row, charging.real),
            (branch, Entry.RATIO, seen.row[taps], -(by_current + by_voltage).real),
            (branch, Entry.SHIFT, seen.row[taps], (by_voltage - by_current).imag),
            (element[laws], law_entry, laws, np.full(len(laws), COUPLER_VOLTAGE)),
        ]
        columns = np.concatenate([len(Entry) * which + entry for which, entry, _, _ in parts])
        rows, values = (np.concatenate([part[k] for part in parts]) for k in (2, 3))
        shape = len(Entry) * self.count, len(kind)
        matrix = sparse.csr_array((values / fit.sigma[rows], (columns, rows)), shape)
        matrix.eliminate_zeros()
        return matrix
