"""One scan as a nonlinear regression: what every estimator on the AC model iterates on."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from dse.arrays import Bools, Complexes, Floats, Ints
from dse.grid.model import Form, build_model
from dse.grid.network import Network
from dse.grid.readings import (
    IS_ANGLE,
    IS_CURRENT,
    Kind,
    Readings,
    coupler_laws,
)
from dse.linalg.normal import NormalEquations
from dse.linalg.stiff import working_sigma

# The most that one step may change a magnitude (per unit) or the angle across a branch (radians).
LARGEST_MAGNITUDE_STEP = 0.3
LARGEST_ANGLE_STEP = 1.0


@dataclass(frozen=True, eq=False)
class Fit:
    state: Complexes
    converged: bool
    iterations: int


class Regression:
    """Its rows are the readings, then the laws of the `couplers` (by default, all of them), then
    rows of no weight that `gain_weights` needs.

    The angles of the `references` are held at their starting values. By default there is one in
    each island where no angle is measured. A row whose σ is infinite takes no part.
    """

    def __init__(
        self,
        network: Network,
        readings: Readings,
        references: Ints | None = None,
        couplers: Ints | None = None,
    ) -> None:
        self.network, self.n_readings = network, len(readings)
        self._lone = np.flatnonzero(
            IS_CURRENT[readings.kind]
            & ~IS_ANGLE[readings.kind]
            & np.isnan(_other_half(readings, network.n_branches))
        )
        laws = coupler_laws(network.couplers if couplers is None else couplers)
        self.rows = readings + laws + _unread_angles(readings.take(self._lone))
        self.model = build_model(network, self.rows.kind, self.rows.element)
        if references is None:
            measured = network.island[self.model.at[np.flatnonzero(IS_ANGLE[readings.kind])]]
            references = network.references[~np.isin(network.island[network.references], measured)]
        self.free = np.ones(2 * self.model.rows.shape[1], dtype=bool)
        self.free[2 * references] = False
        # A small current's angle swings wildly as the state moves, and Newton steps never settle.
        # Its error across the measured direction is the same to first order, and is linear.
        self._partner = _other_half(self.rows, network.n_branches)
        self._project(IS_ANGLE[self.rows.kind] & ~np.isnan(self._partner) & self.used)

    @property
    def used(self) -> Bools:
        return np.isfinite(self.rows.sigma)

    @cached_property
    def normal(self) -> NormalEquations:
        return NormalEquations(self.jacobian(np.ones(self.model.rows.shape[1], dtype=complex)))

    @cached_property
    def damping(self) -> Floats:
        """A diagonal for the gain matrix, too weak to matter where any reading speaks."""
        return np.full(len(self.free), 1e-4 / self.rows.sigma[self.used].max(initial=1.0) ** 2)

    def residuals(self, state: Complexes) -> Floats:
        return self.model.residuals(self.rows.value, state)

    def jacobian(self, state: Complexes) -> sparse.csr_array:
        jacobian = self.model.jacobian(state)
        jacobian.data *= self.free[jacobian.indices]
        return jacobian

    def working_sigma(self, jacobian: sparse.csr_array) -> Floats:
        return working_sigma(self.rows.sigma, jacobian)

    def gain_weights(self, weights: Floats, residual: Floats) -> Floats:
        """Add the curvature of each current magnitude that has no angle reading to steady it.

        Gauss-Newton leaves it out, and then circles a small current without ever reaching it.
        """
        lone, gain = self._lone, weights.copy()
        if len(lone) and self.model.form[lone[0]] == Form.MAGNITUDE:
            excess = np.maximum(-residual[lone], 0)
            gain[-len(lone) :] = weights[lone] * excess * (self.rows.value[lone] + excess)
        return gain

    def safe_share(self, step: Floats) -> float:
        """How much of a step stays where the linearization means something."""
        network, angle = self.network, step[0::2]
        across = (angle[network.from_bus] - angle[network.to_bus])[network.closed]
        return 1 / max(
            1.0,
            float(np.abs(step[1::2]).max(initial=0)) / LARGEST_MAGNITUDE_STEP,
            float(np.abs(across).max(initial=0)) / LARGEST_ANGLE_STEP,
        )

    def without(self, dropped: Bools) -> "Regression":
        """The same pattern and ordering, with the dropped rows taking no part."""
        other = copy(self)
        other.rows = replace(self.rows, sigma=np.where(dropped, np.inf, self.rows.sigma))
        return other

    @property
    def has_currents(self) -> bool:
        return bool(IS_CURRENT[self.rows.kind].any())

    def opening(self) -> "Regression":
        """A regression for the first steps from a flat start, where no current flows.

        A current's magnitude and angle have no slope there. So a phasor is fitted along and across
        its measured direction, which is linear, and a magnitude with no angle is left out.
        """
        other = copy(self)
        other._project(IS_CURRENT[self.rows.kind] & (self.model.form != Form.PROJECTION))
        return other

    def _project(self, currents: Bools) -> None:
        """Restate these current readings as projections on, and across, the measured direction."""
        if not currents.any():
            return
        across = currents & IS_ANGLE[self.rows.kind]
        turn = np.where(across, self.rows.value + np.pi / 2, np.where(currents, self._partner, 0))
        size = np.maximum(np.nan_to_num(self._partner, nan=1.0), 1e-3)
        sigma = np.where(np.isnan(turn), np.inf, self.rows.sigma * np.where(across, size, 1))
        rows = self.model.rows.copy()
        rows.data *= np.repeat(np.exp(-1j * np.nan_to_num(turn)), np.diff(rows.indptr))
        form = np.where(currents, Form.PROJECTION, self.model.form)
        self.model = replace(self.model, form=form, rows=rows)
        self.rows = replace(self.rows, value=np.where(across, 0, self.rows.value), sigma=sigma)


def _other_half(readings: Readings, n_branches: int) -> Floats:
    """For a current's magnitude, the angle read at the same end, and the reverse; else NaN."""
    rows = np.flatnonzero(IS_CURRENT[readings.kind] & np.isfinite(readings.sigma))
    currents = readings.take(rows)
    slot = 4 * currents.element + (currents.kind - Kind.IM_FROM)
    read, partner = np.full(4 * n_branches, np.nan), np.full(len(readings), np.nan)
    read[slot] = currents.value
    partner[rows] = read[slot ^ 1]
    return partner


def _unread_angles(magnitudes: Readings) -> Readings:
    count = len(magnitudes)
    return Readings(
        magnitudes.kind + 1, magnitudes.element, np.zeros(count), np.full(count, np.inf)
    )
