"""Current meters near zero current, where magnitude and angle have no usable derivative.

There a reading is fitted as a projection of the current: along the measured (or else the present)
direction for a magnitude, across it for an angle. That is the same fit to first order, and linear.
"""

from dataclasses import replace

import numpy as np

from dse.arrays import Complexes, Floats, Ints
from dse.grid.model import Form, MeterModel
from dse.grid.readings import IS_ANGLE, IS_CURRENT, Kind, Readings

FAINT = 10.0  # σ of the magnitude
UNMETERED_SIGMA = 0.01  # for an angle whose magnitude is not measured


def partners(kind: Ints, element: Ints) -> Ints:
    """For each current reading, the row of the other half of its phasor; −1 if there is none."""
    found, rows = np.full(len(kind), -1), np.flatnonzero(IS_CURRENT[kind])
    codes = element[rows] * len(Kind) + kind[rows]
    wanted = codes + np.where(IS_ANGLE[kind[rows]], -1, 1)
    order = np.argsort(codes, kind="stable")
    nearest = order[np.minimum(np.searchsorted(codes[order], wanted), len(rows) - 1)]
    found[rows] = np.where(codes[nearest] == wanted, rows[nearest], -1)
    return found


def smoothed(
    model: MeterModel, readings: Readings, state: Complexes, far_off: bool
) -> tuple[MeterModel, Floats]:
    """The model to fit near this state, and the values to fit. `far_off` projects every phasor."""
    if not IS_CURRENT[readings.kind].any():
        return model, readings.value
    partner, is_angle = partners(readings.kind, readings.element), IS_ANGLE[readings.kind]
    paired, current = partner >= 0, model.rows @ state
    noise = np.where(
        is_angle, np.where(paired, readings.sigma[partner], UNMETERED_SIGMA), readings.sigma
    )
    size = np.where(far_off & paired & is_angle, readings.value[partner], np.abs(current))
    faint = IS_CURRENT[readings.kind] & ((size < FAINT * noise) | (far_off & paired))

    along = np.exp(-1j * np.where(paired, readings.value[partner], np.angle(current)))
    across = -1j * np.exp(-1j * readings.value) / np.maximum(size, np.maximum(noise, 1e-6))
    rows = model.rows.copy()
    turn = np.where(faint, np.where(is_angle, across, along), 1)
    rows.data *= np.repeat(turn, np.diff(rows.indptr))
    projected = replace(model, form=np.where(faint, Form.PROJECTION, model.form), rows=rows)
    return projected, np.where(faint & is_angle, 0.0, readings.value)
