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
    IS_MAGNITUDE,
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
    """Its rows are the readings, then the laws of the `couplers` (by default, all of them).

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
        self.rows = readings + coupler_laws(network.couplers if couplers is None else couplers)
        self.model = build_model(network, self.rows.kind, self.rows.element)
        if references is None:
            measured = network.island[self.model.at[IS_ANGLE[self.rows.kind]]]
            references = network.references[~np.isin(network.island[network.references], measured)]
        self.free = np.ones(2 * self.model.rows.shape[1], dtype=bool)
        self.free[2 * references] = False

    @cached_property
    def normal(self) -> NormalEquations:
        return NormalEquations(self.jacobian(np.ones(self.model.rows.shape[1], dtype=complex)))

    @cached_property
    def damping(self) -> Floats:
        """A diagonal for the gain matrix, too weak to matter where any reading speaks."""
        sigma = self.rows.sigma[np.isfinite(self.rows.sigma)]
        return np.full(len(self.free), 1e-4 / sigma.max(initial=1.0) ** 2)

    def residuals(self, state: Complexes) -> Floats:
        return self.model.residuals(self.rows.value, state)

    def jacobian(self, state: Complexes) -> sparse.csr_array:
        jacobian = self.model.jacobian(state)
        jacobian.data *= self.free[jacobian.indices]
        return jacobian

    def working_sigma(self, jacobian: sparse.csr_array) -> Floats:
        return working_sigma(self.rows.sigma, jacobian)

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
        kind, value, sigma = self.rows.kind, self.rows.value.copy(), self.rows.sigma.copy()
        angles = np.flatnonzero(IS_CURRENT[kind] & IS_ANGLE[kind])
        magnitudes = np.flatnonzero(IS_CURRENT[kind] & IS_MAGNITUDE[kind])
        end = 2 * self.rows.element + (kind >= Kind.IM_TO)
        direction = np.full(2 * self.network.n_branches, np.nan)
        size = np.ones(2 * self.network.n_branches)
        direction[end[angles]], size[end[magnitudes]] = value[angles], value[magnitudes]

        turn = np.zeros(len(kind))
        turn[angles], turn[magnitudes] = value[angles] + np.pi / 2, direction[end[magnitudes]]
        value[angles] = 0
        sigma[angles] *= np.maximum(size[end[angles]], 0.01)
        sigma[np.isnan(turn)] = np.inf
        rows = self.model.rows.copy()
        rows.data *= np.repeat(np.exp(-1j * np.nan_to_num(turn)), np.diff(rows.indptr))
        form = np.where(IS_CURRENT[kind], Form.PROJECTION, self.model.form)

        other = copy(self)
        other.rows = replace(self.rows, value=value, sigma=sigma)
        other.model = replace(self.model, form=form, rows=rows)
        return other
