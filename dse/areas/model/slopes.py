"""How an error in each element would show at the present state: A in z = h(x) + A θ."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dse.areas.model.elements import COUPLER_VOLTAGE, Elements, Entry, View
from dse.areas.refinement.gauss_newton import GaussNewton
from dse.arrays import Complexes, Floats, Ints, ranges
from dse.grid.branch_rows import power_sensitivity
from dse.grid.readings import IS_CURRENT, Kind
from dse.linalg.native import Record, call, indices

_KAPPA = power_sensitivity(np.arange(len(Kind)), *np.ones((2, len(Kind)), complex))


@dataclass(frozen=True, eq=False)
class Slopes:
    """The part of A for some elements, in σ. The rows of the k-th are [start[k], start[k + 1])."""

    element: Ints
    start: Ints
    row: Ints
    slope: Floats  # by row and `Entry`

    @cached_property
    def record(self) -> Record:
        return Record(len(self.element), self.element, self.start, self.row, self.slope)


class OperatingPoint:
    def __init__(self, elements: Elements, fit: GaussNewton) -> None:
        self.elements, self.fit = elements, fit
        network, voltage, closed = fit.layout.network, fit.state, elements.live.branches
        # By element: the voltages on either side of the series impedance, and the flow into it.
        self._near, self._far = np.ones((2, elements.count), complex)
        self._near[closed] = near = voltage[network.from_bus] / network.tap
        self._far[closed] = voltage[network.to_bus]
        current = network.admittance * (near - voltage[fit.layout.behind_impedance])
        self.flow = np.zeros(elements.count, complex)
        self.flow[closed] = near * current.conj()

    def slopes(self, chosen: Ints | None = None) -> Slopes:
        """Of these elements, or of all."""
        elements = self.elements
        start, row = elements.start, elements.row
        if chosen is not None:
            counts = start[chosen + 1] - start[chosen]
            row = row[ranges(start[chosen], counts)]
            start = indices(np.append(0, np.cumsum(counts)))
        which = np.arange(elements.count) if chosen is None else chosen
        slopes = Slopes(which, start, row, np.empty((len(row), len(Entry))))
        call("fill_slopes", self._record, COUPLER_VOLTAGE, slopes.record)
        return slopes

    def flow_change(self, chosen: Ints, steps: Floats) -> Floats:
        """By element, active and reactive, and lane: how its series flow changes with the state."""
        layout, state, elements = self.fit.layout, self.fit.state, self.elements
        is_closed = elements.is_closed[chosen]
        branch = elements.live.branch_position[chosen[is_closed]]
        near, inner = layout.network.from_bus[branch], layout.behind_impedance[branch]
        u, w = self._near[chosen[is_closed]], state[inner]
        y = layout.network.admittance[branch].conj()
        across, own = -y * u * w.conj(), y * np.abs(u) ** 2
        by_near, by_inner = (2 * own + across) / np.abs(state[near]), across / np.abs(w)
        slopes = np.array([1j * across, by_near, -1j * across, by_inner])
        variables = np.array([2 * near, 2 * near + 1, 2 * inner, 2 * inner + 1])
        moves = steps[self.fit.system.cholesky.position[variables]]
        change = (slopes[..., None] * moves).sum(axis=0)
        flows = np.zeros((len(chosen), 2, steps.shape[1]))
        flows[is_closed, 0], flows[is_closed, 1] = change.real, change.imag
        return flows

    @cached_property
    def _record(self) -> Record:
        elements, held = self.elements, self.elements.live.held.network
        by_branch = held.tap, held.admittance, held.shunt_from, held.shunt_to
        return Record(
            *(elements.n_branches, elements.start, elements.ends),
            *(elements.view, elements.is_coupler, elements.has_tap),
            *(np.ascontiguousarray(column, complex) for column in by_branch),
            *(self._near, self._far, self.flow, self.fit.state),
            *(self._kappa() * (1 / self.fit.sigma), self.fit.sigma),
        )

    def _kappa(self) -> Complexes:
        """By row: see `power_sensitivity`. Only a current's depends on the state."""
        elements, kind = self.elements, self.fit.equations.rows.kind
        kappa = _KAPPA.take(kind)
        if self.fit.structure.has_currents:
            pairs = np.flatnonzero(IS_CURRENT[kind][elements.row])
            k, rows = np.searchsorted(elements.start, pairs, "right") - 1, elements.row[pairs]
            view = elements.view[pairs]
            flow = self.flow[k] * np.where(view == View.TO_END, -self._far[k] / self._near[k], 1)
            voltage = self.fit.state[elements.ends[k, view]]
            kappa[rows] = power_sensitivity(kind[rows], flow, voltage)
        return kappa
