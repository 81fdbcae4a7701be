"""The one measurement model. Every reading is a function of one phasor, `row · v`."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy import sparse

from dse.arrays import Complexes, Floats, Ints
from dse.grid.admittance import Admittances, admittances
from dse.grid.network import Network
from dse.grid.readings import (
    AT_BUS,
    AT_TO_END,
    IS_ANGLE,
    IS_DROP,
    IS_INJECTION,
    IS_MAGNITUDE,
    IS_REACTIVE,
    Kind,
    meter_bus,
)
from dse.linalg.native import call, indices


class Form(IntEnum):
    POWER = 0  # Re(conj(v[at]) · (row · v))
    MAGNITUDE = 1  # |row · v|
    ANGLE = 2  # arg(row · v)
    PROJECTION = 3  # Re(row · v)


@dataclass(frozen=True, eq=False)
class MeterModel:
    """The readings' values and derivatives at a state (see `dse.grid.admittance`)."""

    form: Ints
    at: Ints  # the meter's bus; always in its row's pattern
    rows: sparse.csr_array  # complex, readings × state

    def values(self, state: Complexes) -> Floats:
        return self._evaluate(state, None)

    def residuals(self, measured: Floats, state: Complexes, slopes: Floats | None = None) -> Floats:
        """Measured less modelled, angles wrapped to ±π. Fills `slopes` with `jacobian().data`."""
        residual = measured - self._evaluate(state, slopes)
        if len(wraps := self._angle_rows):
            residual[wraps] = wrapped(residual[wraps])
        return residual

    def jacobian(self, state: Complexes) -> sparse.csr_array:
        """Column 2k is the derivative by entry k's angle, column 2k + 1 by its magnitude.

        The pattern is the same at every state.
        """
        rows = self.rows
        slopes = np.empty(2 * len(rows.data))
        self._evaluate(state, slopes)
        shape = (rows.shape[0], 2 * rows.shape[1])
        return sparse.csr_array((slopes, polar_columns(rows.indices), 2 * rows.indptr), shape=shape)

    def turned(self, turn: Complexes) -> "MeterModel":
        """With each row's phasor multiplied by its entry of `turn`."""
        rows = self.rows.copy()
        rows.data *= np.repeat(turn, np.diff(rows.indptr))
        return replace(self, rows=rows)

    def _evaluate(self, state: Complexes, slopes: Floats | None) -> Floats:
        if state.shape != self.rows.shape[1:]:
            raise ValueError("the state does not match the model")
        state, values = np.ascontiguousarray(state, dtype=complex), np.empty(len(self.at))
        inverse_size = None if slopes is None else 1 / np.abs(state)
        call("evaluate", len(values), *self._native, state, inverse_size, values, slopes)
        return values

    @cached_property
    def _native(self) -> tuple[Floats, ...]:
        rows, data = self.rows, np.ascontiguousarray(self.rows.data, dtype=complex)
        return (
            indices(rows.indptr),
            indices(rows.indices),
            data,
            indices(self.form),
            indices(self.at),
        )

    @cached_property
    def _angle_rows(self) -> Ints:
        return np.flatnonzero(self.form == Form.ANGLE)


def build_model(
    network: Network, kind: Ints, element: Ints, matrices: Admittances | None = None
) -> MeterModel:
    """The model of the given meters. Pass `matrices` to reuse them, or for stand-in couplers."""
    y = matrices or admittances(network)
    n, m = network.n_buses, network.n_branches
    voltage = sparse.eye_array(n, y.bus.shape[1], dtype=complex, format="csr")
    table = sparse.vstack([voltage, y.bus, y.from_end, y.to_end, y.drop], format="csr")
    table = _with_own_bus(table, network)
    block = np.select(
        [IS_INJECTION[kind], AT_BUS[kind], AT_TO_END[kind], IS_DROP[kind]],
        [n, 0, 2 * n + m, 2 * n + 2 * m],
        default=2 * n,
    )
    rows = table[block + element]
    quarter_turn = IS_REACTIVE[kind] | (kind == Kind.DROP_ANGLE)
    rows.data[np.repeat(quarter_turn, np.diff(rows.indptr))] *= 1j
    form = np.select([IS_MAGNITUDE[kind], IS_ANGLE[kind]], [Form.MAGNITUDE, Form.ANGLE], Form.POWER)
    return MeterModel(form.astype(np.int32), meter_bus(network, kind, element), rows)


def _with_own_bus(table: sparse.csr_array, network: Network) -> sparse.csr_array:
    """Store each row's own bus explicitly, even where its coefficient cancels."""
    buses = np.arange(network.n_buses)
    own = np.concatenate([buses, buses, network.from_bus, network.to_bus, network.from_bus])
    entries = table.tocoo()
    row = np.concatenate([entries.row, np.arange(len(own))])
    column = np.concatenate([entries.col, own])
    data = np.concatenate([entries.data, np.zeros(len(own))])
    return sparse.csr_array((data, (row, column)), shape=table.shape)


def moved(state: Complexes, step: Floats) -> Complexes:
    """The state after a step in the Jacobian's coordinates."""
    return state * (1 + step[1::2] / np.abs(state)) * np.exp(1j * step[0::2])


def polar_columns(entries: Ints) -> Ints:
    """The Jacobian's two columns for each of these state entries."""
    return np.stack([2 * entries, 2 * entries + 1], axis=1).ravel()


def wrapped(angle: Floats) -> Floats:
    return (angle + np.pi) % (2 * np.pi) - np.pi
