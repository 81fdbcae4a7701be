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
from dse.linalg.native import Record, call, indices


class Form(IntEnum):
    POWER = 0  # Re(conj(v[at]) · (row · v))
    MAGNITUDE = 1  # |row · v|
    ANGLE = 2  # arg(row · v)
    PROJECTION = 3  # Re(row · v)


# By kind.
_FORM = indices(np.select([IS_MAGNITUDE, IS_ANGLE], [Form.MAGNITUDE, Form.ANGLE], Form.POWER))
_QUARTER_TURN = IS_REACTIVE | (np.arange(len(Kind)) == Kind.DROP_ANGLE)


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
        jacobian = self.pattern()
        self._evaluate(state, jacobian.data)
        return jacobian

    def pattern(self) -> sparse.csr_array:
        """A Jacobian of zeros."""
        rows = self.rows
        entries = np.zeros(2 * len(rows.data)), polar_columns(rows.indices), 2 * rows.indptr
        return sparse.csr_array(entries, shape=(rows.shape[0], 2 * rows.shape[1]))

    def sizes(self) -> tuple[Floats, Floats, Complexes]:
        """By row: the largest |coefficient|, their sum without its own bus's, and that one."""
        count = len(self.at)
        largest, others, own = np.empty(count), np.empty(count), np.empty(count, complex)
        call("row_sizes", self._record, largest, others, own)
        return largest, others, own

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
        call("evaluate", self._record, state, inverse_size, values, slopes)
        return values

    @cached_property
    def fields(self) -> tuple[int | Floats, ...]:
        """Those of `Model` in model.h."""
        rows, data = self.rows, np.ascontiguousarray(self.rows.data, dtype=complex)
        pattern = indices(rows.indptr), indices(rows.indices)
        return len(self.at), *pattern, data, indices(self.form), indices(self.at)

    @cached_property
    def _record(self) -> Record:
        return Record(*self.fields)

    @cached_property
    def _angle_rows(self) -> Ints:
        return np.flatnonzero(self.form == Form.ANGLE)


def build_model(
    network: Network, kind: Ints, element: Ints, matrices: Admittances | None = None
) -> MeterModel:
    """The model of the given meters. Pass `matrices` to reuse them, or for stand-in couplers."""
    y = matrices or admittances(network)
    n, m = network.n_buses, network.n_branches
    buses, blocks = np.arange(n), (y.bus, y.from_end, y.to_end, y.drop)
    lengths = np.concatenate([np.ones(n, int), *(np.diff(one.indptr) for one in blocks)])
    table = (
        indices(np.concatenate([[0], np.cumsum(lengths)])),
        indices(np.concatenate([buses, *(one.indices for one in blocks)])),
        np.concatenate([np.ones(n, complex), *(one.data for one in blocks)]),
    )
    block = np.where(AT_BUS, n * IS_INJECTION, 2 * n + m * AT_TO_END + 2 * m * IS_DROP)
    chosen, at = block[kind] + element, meter_bus(network, kind, element)
    room = int(lengths[chosen].sum()) + len(kind)
    start, column = np.empty(len(kind) + 1, np.int32), np.empty(room, np.int32)
    data, wanted = np.empty(room, complex), (chosen, indices(at), _QUARTER_TURN[kind])
    call("gather_rows", *table, len(kind), *wanted, start, column, data)
    entries = data[: start[-1]].copy(), column[: start[-1]].copy(), start
    return MeterModel(_FORM[kind], at, sparse.csr_array(entries, (len(kind), y.bus.shape[1])))


def moved(state: Complexes, step: Floats) -> Complexes:
    """The state after a step in the Jacobian's coordinates."""
    return state * (1 + step[1::2] / np.abs(state)) * np.exp(1j * step[0::2])


def polar_columns(entries: Ints) -> Ints:
    """The Jacobian's two columns for each of these state entries."""
    columns = np.empty(2 * len(entries), entries.dtype)
    columns[0::2] = 2 * entries
    columns[1::2] = columns[0::2] + 1
    return columns


def wrapped(angle: Floats) -> Floats:
    return (angle + np.pi) % (2 * np.pi) - np.pi
