"""Current meters where magnitude and angle have no usable derivative.

Near zero current, and wherever a magnitude is measured without its angle, a reading is fitted as a
projection of the current: along its direction for a magnitude, across it for an angle. That is the
same fit to first order, and it is linear. A lone magnitude confines the current to a ring, which a
tangent does not, so a weak `ACROSS` row keeps the current near the point of tangency.
"""

from dataclasses import dataclass, replace

import numpy as np

from dse.areas.refinement.equations import Equations, Role
from dse.arrays import Complexes, Floats
from dse.grid.model import Form, MeterModel
from dse.grid.readings import IS_ANGLE, IS_CURRENT, partners

FAINT = 10.0  # σ of the magnitude
UNMETERED_SIGMA = 0.01  # for an angle whose magnitude is not measured


@dataclass(frozen=True, eq=False)
class Smoothed:
    model: MeterModel
    value: Floats
    # For each angle, the σ that would fix its current no better across than along. Long steps need
    # it: the true σ of a small current's angle makes a very narrow, curved valley.
    blur: Floats


def smoothed(model: MeterModel, equations: Equations, state: Complexes, far_off: bool) -> Smoothed:
    """What to fit near this state. With `far_off`, every measured phasor is projected."""
    rows, measured = equations.rows, equations.role <= Role.LAW
    partner = partners(np.where(measured, rows.kind, 0), rows.element)
    paired, current = partner >= 0, model.rows @ state
    is_angle = (IS_CURRENT & IS_ANGLE)[rows.kind] & measured
    is_across = equations.role == Role.ACROSS
    noise = np.where(is_angle, np.where(paired, rows.sigma[partner], UNMETERED_SIGMA), rows.sigma)
    size = np.where(far_off & paired & is_angle, rows.value[partner], np.abs(current))
    faint = (size < FAINT * noise) | np.where(paired, far_off, ~is_angle)
    faint &= IS_CURRENT[rows.kind]

    size = np.maximum(size, np.maximum(noise, 1e-6))
    direction = np.select([is_angle, paired], [rows.value, rows.value[partner]], np.angle(current))
    turn = np.exp(-1j * direction) * np.select([is_angle, is_across], [-1j / size, -1j], 1)
    turned = model.turned(np.where(faint, turn, 1))
    return Smoothed(
        replace(turned, form=np.where(faint, Form.PROJECTION, model.form)),
        np.where(faint & is_angle, 0.0, rows.value),
        is_angle * noise / size,
    )
