"""Readings too wild to be fitted. Where few meters check it, one could drag |V| to any size."""

import numpy as np

from dse.arrays import Bools, Floats, Ints
from dse.grid.model import MeterModel
from dse.grid.readings import IS_ANGLE, IS_POWER, Kind, Readings

HIGHEST_VOLTAGE = 1.4  # behind a power or a current
HIGHEST_VOLTMETER = 2.0
NOISE = 6.0  # σ
# A reading is not readmitted if fitting it would move a voltage this far, per unit.
LONGEST_MOVE = 0.5
# A voltmeter is never overruled in favour of a voltage this much further from 1 p.u.
STRANGER = 0.15


class Plausibility:
    def __init__(self, model: MeterModel, kind: Ints) -> None:
        rows, self._is_voltmeter = model.rows, kind == Kind.VM
        starts, sizes = rows.indptr[:-1], np.abs(rows.data)
        is_own = rows.indices == np.repeat(model.at, np.diff(rows.indptr))
        self._strongest = np.where(IS_ANGLE[kind], np.inf, np.maximum.reduceat(sizes, starts))
        own, total = rows.data[is_own], np.add.reduceat(sizes, starts)
        swing = total - np.abs(own)  # what the angles can add to a power, or take from it
        reach = np.maximum(HIGHEST_VOLTAGE * total, HIGHEST_VOLTMETER)
        reach[IS_ANGLE[kind]] = np.inf
        square = HIGHEST_VOLTAGE**2
        self._low = np.where(IS_POWER[kind], square * (np.minimum(own.real, 0) - swing), -reach)
        self._high = np.where(IS_POWER[kind], square * (np.maximum(own.real, 0) + swing), reach)

    def possible(self, readings: Readings) -> Bools:
        """Readings that some voltages of a sane size would produce, at whatever angles."""
        noise = NOISE * readings.sigma
        return (readings.value >= self._low - noise) & (readings.value <= self._high + noise)

    def within_reach(self, value: Floats, residual: Floats) -> Bools:
        """Readings that a modest move would fit, or that are tamer than their present fit."""
        near = np.abs(residual) < LONGEST_MOVE * self._strongest
        return near | (np.abs(value) < np.abs(value - residual))

    def insists(self, rows: Ints | slice, value: Floats, residual: Floats) -> Bools:
        """Which of these rows are voltmeters that must not be left with this residual."""
        stranger = np.abs(value[rows] - residual - 1) > np.abs(value[rows] - 1) + STRANGER
        return self._is_voltmeter[rows] & stranger
