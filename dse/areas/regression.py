"""One scan as a nonlinear regression: what every estimator on the AC model iterates on."""

from collections.abc import Callable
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
    Readings,
    coupler_laws,
    partners,
)
from dse.linalg.normal import NormalEquations
from dse.linalg.ordering import NO_NODES
from dse.linalg.stiff import working_sigma
from dse.protocol.lav import Misfit

# The most that one step may change a magnitude (per unit) or the angle across a branch (radians).
LARGEST_MAGNITUDE_STEP = 0.3
LARGEST_ANGLE_STEP = 1.0


@dataclass(frozen=True, eq=False)
class Solution:
    state: Complexes
    converged: bool
    iterations: int
    removed: Ints | None = None  # the rows that the method threw out, if it is one that does


# Called after each step with the mean misfit in σ, and the step's RMS size in per unit.
Watcher = Callable[[float, float], None]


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
        boundary: Ints = NO_NODES,
    ) -> None:
        self.network = network
        partner = partners(readings.kind, readings.element)
        self._lone = np.flatnonzero((IS_CURRENT & ~IS_ANGLE)[readings.kind] & (partner < 0))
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
        self._other_half = np.full(len(self.rows), np.nan)
        self._other_half[np.flatnonzero(partner >= 0)] = readings.value[partner[partner >= 0]]
        self._project(IS_ANGLE[self.rows.kind] & ~np.isnan(self._other_half))
        pattern = self.jacobian(np.ones(self.model.rows.shape[1], dtype=complex))
        self.normal = NormalEquations(pattern, boundary)

    @property
    def used(self) -> Bools:
        return np.isfinite(self.rows.sigma)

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

    def misfit(self, residual: Floats, working: Floats, limit: float) -> Misfit:
        """Over the rows that are not stiff: their count, Σ |r| / σ, and that sum cut at `limit`."""
        misfit = np.abs(residual / working)[self.used & (self.rows.sigma == working)]
        return Misfit(len(misfit), misfit.sum(), np.minimum(misfit, limit).sum())

    def safe_share(self, step: Floats) -> float:
        """How much of a step stays where the linearization means something."""
        network, angle = self.network, step[0::2]
        across = (angle[network.from_bus] - angle[network.to_bus])[network.closed]
        return 1 / max(
            1.0,
            float(np.abs(step[1::2]).max(initial=0)) / LARGEST_MAGNITUDE_STEP,
            float(np.abs(across).max(initial=0)) / LARGEST_ANGLE_STEP,
        )

    def without(self, dropped: Ints) -> "Regression":
        """The same pattern and ordering, with the dropped rows taking no part."""
        other, sigma = copy(self), self.rows.sigma.copy()
        sigma[dropped] = np.inf
        other.rows = replace(self.rows, sigma=sigma)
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
        turn = np.where(
            across, self.rows.value + np.pi / 2, np.where(currents, self._other_half, 0)
        )
        size = np.maximum(np.nan_to_num(self._other_half, nan=1.0), 1e-3)
        sigma = np.where(np.isnan(turn), np.inf, self.rows.sigma * np.where(across, size, 1))
        form = np.where(currents, Form.PROJECTION, self.model.form)
        self.model = replace(self.model.turned(np.exp(-1j * np.nan_to_num(turn))), form=form)
        self.rows = replace(self.rows, value=np.where(across, 0, self.rows.value), sigma=sigma)


def _unread_angles(magnitudes: Readings) -> Readings:
    count = len(magnitudes)
    return Readings(
        magnitudes.kind + 1, magnitudes.element, np.zeros(count), np.full(count, np.inf)
    )
