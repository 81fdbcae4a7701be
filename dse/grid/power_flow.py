"""Newton's power flow, on the same measurement model that the estimators fit."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dse.arrays import Bools, Complexes, Floats, Ints
from dse.errors import InputError
from dse.grid.admittance import state_from_buses
from dse.grid.model import build_model, moved
from dse.grid.network import Dispatch, Network
from dse.grid.readings import Kind, Readings, coupler_laws

TOLERANCE = 1e-8  # on the largest mismatch, per unit
MAX_ITERATIONS = 30
MAX_MAGNITUDE_STEP = 0.3
# A loop of ideal couplers leaves its circulating current open. This reactance settles it.
LEAST_IMPEDANCE = 1e-12j


class PowerFlow:
    """A network's power flow equations. Generators' reactive limits are not enforced."""

    def __init__(self, network: Network) -> None:
        if network.dispatch is None:
            raise InputError(
                f"{network.name} has no loads or generators, so it has no power flow to simulate. "
                "Set simulate.state.model to uniform or normal, or give measurements."
            )
        impedance = np.where(network.impedance == 0, LEAST_IMPEDANCE, network.impedance)
        self.network = replace(network, impedance=impedance)
        self.dispatch: Dispatch = network.dispatch
        self.slack, self.regulated = _held_buses(network, network.dispatch)
        self.free_angle = np.flatnonzero(network.energized & ~self.slack)
        self.free_magnitude = np.flatnonzero(network.energized & ~self.regulated)
        inner = network.n_buses + np.arange(len(network.couplers))
        self.unknowns = np.concatenate(
            [2 * self.free_angle, 2 * self.free_magnitude + 1, 2 * inner, 2 * inner + 1]
        )
        self._is_ordered = False  # whether `unknowns` are in the order that keeps the LU sparse
        equations = self._equations(np.zeros(network.n_buses, dtype=complex))
        self.model = build_model(self.network, equations.kind, equations.element)

    def solve(self, injection: Complexes | None = None, near: Complexes | None = None) -> Complexes:
        """The state for these net injections (default: the case's), sought from a state `near`."""
        if injection is None:
            injection = self.dispatch.generation - self.dispatch.load
        target = self._equations(injection).value
        start = self._stored_start() if near is None else near
        if self._mismatch(target, start) < TOLERANCE:
            return self._referenced(start)
        starts = [start] if near is not None else [start, self._dc_start(injection, start)]
        starts.sort(key=lambda state: self._mismatch(target, state))
        for start in starts:
            state = self._newton(target, start)
            if state is not None:
                return self._referenced(state)
        raise InputError(
            f"The power flow of {self.network.name} does not solve: Newton's method finds no "
            "voltages that carry its load. Lower the load, or set simulate.state.model to stored "
            "to take the case's voltages as the true state."
        )

    def _newton(self, target: Floats, state: Complexes) -> Complexes | None:
        step = np.zeros(2 * len(state))
        for _ in range(MAX_ITERATIONS):
            mismatch = target - self.model.values(state)
            if np.abs(mismatch).max() < TOLERANCE:
                return state
            jacobian = self.model.jacobian(state)[:, self.unknowns]
            step[self.unknowns], places = _solve(jacobian, mismatch, self._is_ordered)
            if places is not None and not self._is_ordered:
                self.unknowns, self._is_ordered = self.unknowns[np.argsort(places)], True
            if not np.isfinite(step).all():
                return None
            largest = np.abs(step[1::2] / np.abs(state)).max()
            state = moved(state, step / max(1.0, largest / MAX_MAGNITUDE_STEP))
        return None

    def _referenced(self, state: Complexes) -> Complexes:
        """Turn each island until its reference bus, which may not be its slack, has its angle."""
        network, references = self.network, self.network.references
        turn = np.zeros(network.n_buses)
        turn[network.island[references]] = network.slack_angle[references] - np.angle(
            state[references]
        )
        return state * state_from_buses(network, np.exp(1j * turn[network.island]))

    def _equations(self, injection: Complexes) -> Readings:
        active, reactive = self.free_angle, self.free_magnitude
        kind = np.repeat([Kind.P_INJ, Kind.Q_INJ], [len(active), len(reactive)])
        value = np.concatenate([injection.real[active], injection.imag[reactive]])
        balances = Readings(kind, np.concatenate([active, reactive]), value, np.zeros(len(kind)))
        return balances + coupler_laws(self.network.couplers)

    def _mismatch(self, target: Floats, state: Complexes) -> float:
        worst = np.abs(target - self.model.values(state)).max(initial=0.0)
        return float(np.nan_to_num(worst, nan=np.inf))

    def _stored_start(self) -> Complexes:
        network, voltage = self.network, stored_voltage(self.network)
        held = np.abs(voltage) * np.exp(1j * network.slack_angle)
        return state_from_buses(network, np.where(network.is_slack, held, voltage))

    def _dc_start(self, injection: Complexes, stored: Complexes) -> Complexes:
        """Angles from the DC flow, which carries phase shifts that a flat profile ignores."""
        network, free = self.network, self.free_angle
        voltage = stored[: network.n_buses]
        buses = sparse.eye_array(network.n_buses, format="csr")
        incidence = buses[network.from_bus] - buses[network.to_bus]
        stiffness = np.abs(network.admittance)
        laplacian = incidence.T @ sparse.diags_array(stiffness) @ incidence
        # The surplus of generation is lost along the lines: it must not all flow to the slack.
        island, load = network.island, np.maximum(-injection.real, 1e-9)
        surplus = np.maximum(np.bincount(island, injection.real), 0) / np.bincount(island, load)
        power = injection.real - surplus[island] * load
        power += incidence.T @ (stiffness * np.angle(network.tap))
        angle = np.where(self.slack, np.angle(voltage), 0.0)
        angle[free] = _solve(laplacian[free][:, free], (power - laplacian @ angle)[free])[0]
        magnitude = np.where(self.regulated, np.abs(voltage), 1.0)
        return state_from_buses(network, magnitude * np.exp(1j * angle))


def stored_voltage(network: Network) -> Complexes:
    """The case's own voltages, with 1∠0 where it gives none."""
    if network.dispatch is None:
        return np.ones(network.n_buses, dtype=complex)
    voltage = network.dispatch.voltage
    return np.where(np.isfinite(voltage) & (voltage != 0), voltage, 1.0 + 0j)


def _held_buses(network: Network, dispatch: Dispatch) -> tuple[Bools, Bools]:
    """Where the angle is held, and where |V| is.

    An island with no slack gets one, at a generator if it has any. Buses that couplers join
    have one voltage, so only one of them holds it.
    """
    order = np.lexsort((network.bus_ids, ~dispatch.regulated, ~network.is_slack))
    slack = network.is_slack | _first_of_each(network.island, order)
    ends = network.from_bus[network.couplers], network.to_bus[network.couplers]
    joined = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(network.n_buses,) * 2)
    leads = _first_of_each(connected_components(joined, directed=False)[1], order)
    return slack & leads, (slack | dispatch.regulated) & leads


def _first_of_each(group: Ints, order: Ints) -> Bools:
    first = np.zeros(len(group), dtype=bool)
    first[order[np.unique(group[order], return_index=True)[1]]] = True
    return first


def _solve(
    matrix: sparse.sparray, rhs: Floats, is_ordered: bool = False
) -> tuple[Floats, Ints | None]:
    """The solution, and each column's place in the LU; or NaN and None if it is singular."""
    from scipy.sparse.linalg import splu

    ordering = "NATURAL" if is_ordered else "COLAMD"
    try:  # a grid's factors are too sparse for panels to pay
        lu = splu(sparse.csc_array(matrix), ordering, relax=1, panel_size=1)
    except RuntimeError:
        return np.full(len(rhs), np.nan), None
    return lu.solve(rhs), lu.perm_c
