"""The one measurement model. Every reading is a function of one phasor, `row · v`."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy import sparse

from dse.arrays import Complexes, Floats, Ints
from dse.grid.admittance import TURN, Admittances, admittances
from dse.grid.network import Network
from dse.grid.readings import IS_ANGLE, IS_MAGNITUDE, meter_bus
from dse.linalg.native import Record, call, indices


class Form(IntEnum):
    POWER = 0  # Re(conj(v[at]) · (row · v))
    MAGNITUDE = 1  # |row · v|
    ANGLE = 2  # arg(row · v)
    PROJECTION = 3  # Re(row · v)


# By kind.
_FORM = indices(np.select([IS_MAGNITUDE, IS_ANGLE], [Form.MAGNITUDE, Form.ANGLE], Form.POWER))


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
        twins = np.zeros(len(self.at), bool)
        fields = len(self.at), *pattern, data, indices(self.form), indices(self.at), twins
        call("find_twins", Record(*fields), twins)
        return fields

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
    table, chosen = y.table, y.rows_of(kind, element).astype(np.int64, copy=False)
    start = np.zeros(len(kind) + 1, np.int32)
    np.cumsum(np.diff(table.indptr)[chosen], out=start[1:])
    column, data = np.empty(start[-1], np.int32), np.empty(start[-1], complex)
    given = indices(table.indptr), indices(table.indices), table.data
    call("gather_rows", *given, len(kind), chosen, TURN[kind], start, column, data)
    rows = sparse.csr_array((data, column, start), shape=(len(kind), table.shape[1]))
    return MeterModel(_FORM[kind], meter_bus(network, kind, element), rows)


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
