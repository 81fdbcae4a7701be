"""An area's side of Gauss-Newton on the exact AC model."""

from collections.abc import Callable
from enum import IntEnum
from functools import cached_property

import numpy as np

from dse.areas.currents import smoothed
from dse.areas.equations import Equations, Role
from dse.areas.layout import Layout
from dse.areas.plausibility import Plausibility
from dse.arrays import Complexes, Floats, Ints, require_shape
from dse.coordinator.team import Message
from dse.grid.model import build_model, moved
from dse.grid.readings import IS_ANGLE, IS_CURRENT, IS_POWER, Kind
from dse.linalg import stiff
from dse.linalg.normal import NormalEquations

# A rejected reading keeps this share of its weight in the gain matrix, and none in the gradient.
# So a bus whose readings are all rejected stays where it is, with a huge variance.
GHOST_WEIGHT = 1e-7
HELD_WEIGHT, HELD_ANCHOR_WEIGHT = 0.1, 1e3
DEFAULT_SIGMA = 0.002  # for exact rows, where no meter of their sort sets a median
LEAST_MAGNITUDE = 0.05
# Below this step the Jacobian has changed too little to be worth factoring again.
REFACTOR_ABOVE = 1e-3


class Loss(IntEnum):
    HUBER = 0
    GEMAN_MCCLURE = 1
    TRUNCATED = 2  # accept a reading if its residual is within the scale
    SQUARES = 3  # of the accepted readings, with their true σ


class Fit:
    """Its pattern lasts as long as the meter set does; `load` takes each scan's values."""

    state: Complexes

    def __init__(self, layout: Layout, equations: Equations) -> None:
        self.layout, self.equations = layout, equations
        rows = equations.rows
        self.exact_model = build_model(layout.network, rows.kind, rows.element, layout.admittances)
        self.plausibility = Plausibility(self.exact_model, rows.kind)
        self._has_currents = IS_CURRENT[rows.kind].any()
        self._finest = stiff.working_sigma(0 * rows.sigma, self.exact_model.rows)
        self._buffers = [np.empty(2 * self.exact_model.rows.nnz) for _ in range(2)]
        self.steps: dict[str, Callable[..., Message]] = {
            "fit.rotation": self.rotation,
            "fit.rotate": self.rotate,
            "fit.factor": self.factor,
            "fit.move": self.move,
            "fit.shorten": self.shorten,
            "fit.hold": self.hold,
            "fit.boundary": self.boundary,
        }

    @cached_property
    def system(self) -> NormalEquations:
        """Made at the first step, when the relaxation has given its memory back."""
        pattern = self.exact_model.jacobian(np.ones(self.layout.size))
        return NormalEquations(pattern, self.layout.shared_columns)

    def suits(self, equations: Equations) -> bool:
        mine = self.equations
        return mine.rows.same_meters(equations.rows) and np.array_equal(mine.role, equations.role)

    def load(self, equations: Equations) -> None:
        """Take a scan. Set `state` before the first step."""
        self.equations = equations
        role = equations.role
        self.judged = role == Role.METER
        self.possible = self.plausibility.possible(equations.rows) | ~self.judged
        self.accepted = self.possible.copy()
        self._bounds = np.flatnonzero(role >= Role.LOWER)
        self._hard: bool | None = None  # whether the true σ are in use; None before the first step
        self._stale = True
        self._travel, self._gain_weights = np.inf, np.zeros(0)  # since, and of, the last factor
        self.model, self._value = self.exact_model, equations.rows.value
        self.carried = np.zeros(len(role))
        self.held, self._held_at = np.zeros(0, int), np.zeros(0)
        self._soft = _softened(equations)

    def rotation(self) -> Message:
        """By piece: the sum of unit phasors that would turn each angle to its reading."""
        rows, model = self.equations.rows, self.exact_model
        angles = np.flatnonzero(IS_ANGLE[rows.kind] & (self.equations.role <= Role.LAW))
        pull = np.zeros(0, complex)
        if len(angles):
            phasor = (model.rows @ self.state)[angles]
            pull = np.exp(1j * rows.value[angles]) * phasor.conj() / np.maximum(np.abs(phasor), 0.5)
        sums = [self.layout.count(model.at[angles], part) for part in (pull.real, pull.imag)]
        return (np.column_stack(sums),)

    def rotate(self, turn: Floats) -> Message:
        layout, rows = self.layout, self.equations.rows
        require_shape(turn, layout.n_pieces)
        buses = np.r_[: layout.network.n_buses, layout.network.from_bus[layout.network.couplers]]
        self.state = self.start = self.state * np.exp(1j * turn[layout.piece[buses]])
        if (anchors := self.equations.role == Role.ANCHOR).any():
            rows.value[anchors] = self.exact_model.values(self.state)[anchors]
        return ()

    def factor(self, plan: Floats) -> Message:
        """Reweigh the readings under a (loss, scale) and eliminate the interior.

        The matrix in the reply is empty if the last one will do, unless the plan insists.
        """
        loss = Loss(int(plan[0]))
        self._enter(far_off=loss == Loss.HUBER, hard=loss == Loss.SQUARES)
        self._reweigh(loss, plan[1])
        gain_weights = np.maximum(self.weights, GHOST_WEIGHT * self.precision * self.judged)
        is_fresh = self._travel < REFACTOR_ABOVE and not plan[2]
        if is_fresh and np.array_equal(gain_weights, self._gain_weights):
            return np.empty((0, 0)), self._gradient()
        self._gain_weights, self._travel = gain_weights, 0.0
        return self.system.factor(self._slopes, gain_weights), self._gradient()

    def _gradient(self) -> Floats:
        self._aim = self.carried.copy()
        self._aim[self.held] = -self._held_at
        self._target = self.residual + self._aim
        self._force = self.system.transposed_times(self.weights * self._target, self._slopes)
        return self.system.reduce(self._force)

    def move(self, boundary_step: Floats) -> Message:
        """Take the step. Replies as `shorten` does."""
        self._base, self._step = self.state, self.system.expand(boundary_step)
        if self._slack is not None:
            self._unmet = self._target - self.system.times(self._step, self._slopes)
        self._size = np.abs(self._step).max()
        self._travel += self._size
        self._cost_before = self._target @ (self.weights * self._target)
        return self.shorten(np.ones(1))

    def shorten(self, length: Floats) -> Message:
        """Take a share of the step instead. Replies with the cost before and after, the whole
        step's promised gain, and its largest entry."""
        step = length[0] * self._step
        step[1::2] = np.maximum(step[1::2], LEAST_MAGNITUDE - np.abs(self._base))
        self.state = moved(self._base, step)
        self._evaluate()
        misfit = self.residual + self._aim
        if self._slack is not None:
            self.carried = self._slack * self.accepted * self._unmet
        costs = self._cost_before, misfit @ (self.weights * misfit)
        return (np.array([*costs, self._force @ self._step, self._size]),)

    def hold(self) -> Message:
        """Keep unobservable voltages, and rejected readings that the last step swung, as they are.

        Only losses speak of those, or of a flow whose readings are all rejected. That is too weak
        and too curved for Gauss-Newton, which then circles for ever.
        """
        swung = ~self.accepted & (np.abs(self.system.times(self._step)) > 0.1 * self.sigma)
        self.held = np.union1d(
            self.held, np.flatnonzero(swung | (self.equations.role == Role.ANCHOR))
        )
        self._held_at = self.residual[self.held]
        return ()

    def boundary(self) -> Message:
        return (self.state[self.layout.shared].view(float),)

    def toggle(self, rows: Ints) -> None:
        self.accepted[rows] ^= True
        self._stale, self.held, self._held_at = True, self.held[:0], self._held_at[:0]

    def _enter(self, far_off: bool, hard: bool) -> None:
        """Choose the σ, and the form of the current meters, for this phase of the fit."""
        rows, blur = self.equations.rows, np.zeros(1)
        if self._has_currents and (self._stale or not (hard and self._hard)):
            near = smoothed(self.exact_model, self.equations, self.state, far_off)
            self.model, self._value, blur = near.model, near.value, near.blur
            self._finest = stiff.working_sigma(0 * rows.sigma, self.model.jacobian(self.state))
            self._evaluate()
            self._travel = np.inf
        elif self._hard is None:
            self._evaluate()
        elif hard == self._hard:
            return
        sigma = rows.sigma if hard else np.maximum(self._soft, blur)
        self.sigma = np.maximum(sigma, self._finest)
        self.precision = self.sigma**-2.0
        slack = stiff.slack(sigma, self.sigma) * hard * (self.equations.role <= Role.LAW)
        self._slack = slack if slack.any() else None
        self.carried = self.carried * (slack > 0)
        self._hard, self._stale = hard, False

    def _evaluate(self) -> None:
        """The factor keeps the slopes that it was built from; new ones go in the other buffer."""
        self._slopes = self._buffers[self._buffers[0] is self.system.data]
        self.residual = self.model.residuals(self._value, self.state, self._slopes)

    def _reweigh(self, loss: Loss, scale: float) -> None:
        if loss == Loss.SQUARES:
            trust = self.accepted * 1.0
            self.carried = self.carried * trust
            trust[self.held] = np.where(self.judged[self.held], HELD_WEIGHT, HELD_ANCHOR_WEIGHT)
        else:
            size = np.abs(self.residual) * self.judged / (scale * self.sigma)
            size[self.plausibility.insists(slice(None), self._value, self.residual)] = 0
            if loss == Loss.HUBER:
                trust = 1 / np.maximum(size, 1)
            elif loss == Loss.GEMAN_MCCLURE:
                trust = 1 / (1 + size**2) ** 2
            else:
                self.accepted = trust = self.possible & (size <= 1)
            trust = trust * 1.0 * self.possible
        if len(bounds := self._bounds):
            side = np.where(self.equations.role[bounds] == Role.LOWER, 1, -1)
            trust[bounds] = side * self.residual[bounds] > 0
        self.weights = trust * self.precision


def _softened(equations: Equations) -> Floats:
    """Until the fit is close, no σ counts as less than the median of its sort. Otherwise a precise
    meter would be rejected for the start's error or, if it is bad, outvote all the others."""
    rows = equations.rows
    soft, metered = rows.sigma.copy(), equations.role == Role.METER
    sort = np.where(IS_POWER[rows.kind], Kind.P_INJ, rows.kind)
    for kind in np.flatnonzero(np.bincount(sort, minlength=len(Kind))[: Kind.DROP_MAGNITUDE]):
        alike = sort == kind
        sigmas = rows.sigma[alike & metered]
        middle = (
            np.partition(sigmas, len(sigmas) // 2)[len(sigmas) // 2]
            if len(sigmas)
            else DEFAULT_SIGMA
        )
        soft[alike] = np.maximum(soft[alike], middle)
    return soft
