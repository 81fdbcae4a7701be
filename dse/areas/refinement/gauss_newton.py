"""An area's side of Gauss-Newton on the exact AC model: G Δx = HᵀW r, with G = HᵀWH."""

from dataclasses import dataclass

import numpy as np

from dse.areas.refinement.equations import Equations, Role
from dse.areas.refinement.structure import FitStructure
from dse.areas.refinement.weighting import weighting
from dse.arrays import Bools, Complexes, Floats
from dse.grid.model import moved
from dse.protocol import refinement, scan
from dse.protocol.boundary import BoundaryValues, ReducedSystem
from dse.protocol.refinement import Loss
from dse.protocol.step import handles
from dse.protocol.wire import Message

# A rejected reading keeps this share of its weight in the gain matrix, and none in the gradient.
# So a bus whose readings are all rejected stays where it is, with a huge variance.
REJECTED_WEIGHT = 1e-7
# The rows that anchor unobservable voltages are this much weaker than a meter.
ANCHOR_WEAKNESS = 1e4
# A voltage that nothing holds can run away, and from 1e15 the step back would round to zero.
LEAST_MAGNITUDE, MOST_MAGNITUDE = 0.05, 1e7
# Below this step the Jacobian has changed too little to be worth factoring again.
REFACTOR_ABOVE = 1e-3

_NONE = np.zeros(0)


@dataclass(frozen=True, eq=False)
class _Linearization:
    """The least-squares problem of one step, at the state `base`."""

    base: Complexes
    offset: Floats  # by row: what its multiplier adds to the residual
    target: Floats  # r + offset
    gradient: Floats  # HᵀW target


@dataclass(frozen=True, eq=False)
class _Step:
    delta: Floats  # Δx
    size: float
    cost_before: float
    unmet: Floats  # target − H Δx, if any row has slack


class GaussNewton:
    """One scan's fit, from a start that is in the meters' frame."""

    def __init__(
        self,
        structure: FitStructure,
        equations: Equations,
        start: Complexes,
        eligible: Bools | bool = True,
    ) -> None:
        """Rows that are not `eligible` start as rejected, and stay so until a change of verdict."""
        self.structure, self.equations = structure, equations
        self.layout, self.system = structure.layout, structure.system
        self.state = self._start = start
        self.possible = structure.possible(equations)
        self._eligible = self.possible & eligible
        self.accepted = self._eligible.copy()
        self.weighting = weighting(structure, equations, is_final=False)
        self.weights = self.weighting.precision  # the diagonal of W
        self.multiplier = np.zeros(len(self.accepted))  # see `dse.linalg.stiff`
        self._bounds = np.flatnonzero(equations.role >= Role.LOWER)
        self._verdicts_changed = True
        # The weights of the last factor, and how far the state has moved since.
        self._gain_weights, self._distance = _NONE, np.inf
        self._linear = _Linearization(start, _NONE, _NONE, _NONE)
        self._step = _Step(_NONE, 0.0, 0.0, _NONE)
        self.residual, self._jacobian = self._evaluated()

    @property
    def sigma(self) -> Floats:
        return self.weighting.sigma

    def accept(self, accepted: Bools) -> None:
        """Take new verdicts."""
        self.accepted, self._verdicts_changed = accepted, True

    @handles(refinement.FACTOR)
    def factor(self, request: refinement.Reweighting) -> ReducedSystem:
        """Reweigh the readings, and eliminate the interior."""
        self._enter_phase(request.loss)
        self._reweigh(request.loss, request.scale)
        floor = max(REJECTED_WEIGHT, request.damping) * self.equations.judged
        if request.damping:
            floor[self.equations.role == Role.ANCHOR] = request.damping * ANCHOR_WEAKNESS
        floor *= self.weighting.precision
        gain_weights, matrix = np.maximum(self.weights, floor), None
        is_fresh = self._distance < REFACTOR_ABOVE and not request.afresh
        if not (is_fresh and np.array_equal(gain_weights, self._gain_weights)):
            self._gain_weights, self._distance = gain_weights, 0.0
            matrix = self.system.factor(self._jacobian, gain_weights)
        offset = self.multiplier
        target = self.residual + offset
        gradient = self.system.transposed_times(self.weights * target, self._jacobian)
        self._linear = _Linearization(self.state, offset, target, gradient)
        return ReducedSystem(matrix, self.system.reduce(gradient))

    @handles(refinement.MOVE)
    def move(self, boundary: BoundaryValues) -> refinement.Progress:
        delta, target, unmet = self.system.expand(boundary.values), self._linear.target, _NONE
        if self.weighting.slack is not None:
            unmet = target - self.system.times(delta, self._jacobian)
        self._step = _Step(delta, np.abs(delta).max(), target @ (self.weights * target), unmet)
        self._distance += self._step.size
        return self._advance(1.0)

    @handles(refinement.SHORTEN)
    def shorten(self, length: refinement.StepLength) -> refinement.Progress:
        """Take a share of the last step instead."""
        return self._advance(length.share)

    @handles(refinement.BOUNDARY)
    def boundary(self, _: Message) -> BoundaryValues:
        return BoundaryValues(self.state[self.layout.shared].view(float))

    @handles(scan.DRIFT)
    def drift(self, _: Message) -> scan.Drift:
        """How far the fit has moved the voltage ratios across branches from its start."""
        network, change = self.layout.network, self.state / self._start
        across = np.abs(change[network.from_bus] / change[network.to_bus] - 1)
        return scan.Drift(float(across @ across), len(across))

    def _advance(self, share: float) -> refinement.Progress:
        linear, step = self._linear, self._step
        delta = share * step.delta
        size = np.abs(linear.base)
        delta[1::2] = np.clip(delta[1::2], LEAST_MAGNITUDE - size, MOST_MAGNITUDE - size)
        self.state = moved(linear.base, delta)
        self.residual, self._jacobian = self._evaluated()
        misfit = self.residual + linear.offset
        if self.weighting.slack is not None:
            self.multiplier = self.weighting.slack * self.accepted * step.unmet
        after = misfit @ (self.weights * misfit)
        gain = float(linear.gradient @ step.delta)
        return refinement.Progress(step.cost_before, after, gain, step.size)

    def _enter_phase(self, loss: Loss) -> None:
        """Choose the σ, and the form of the current meters, that suit this loss."""
        is_final, was_final = loss == Loss.SQUARES, self.weighting.is_final
        is_settled = is_final and was_final and not self._verdicts_changed
        if self.structure.has_currents and not is_settled:
            far_off = loss == Loss.HUBER
            self.weighting = weighting(
                self.structure, self.equations, is_final, self.state, far_off
            )
            self.residual, self._jacobian = self._evaluated()
            self._distance = np.inf
        elif is_final != was_final:
            self.weighting = weighting(self.structure, self.equations, is_final)
        else:
            return
        slack = self.weighting.slack
        self.multiplier = self.multiplier * (slack is not None and slack > 0)
        self._verdicts_changed = False

    def _evaluated(self) -> tuple[Floats, Floats]:
        """r, and the entries of H, at the present state."""
        jacobian = self.structure.spare_jacobian()
        return self.weighting.model.residuals(self.weighting.value, self.state, jacobian), jacobian

    def _reweigh(self, loss: Loss, scale: float) -> None:
        judged = self.equations.judged
        if loss == Loss.SQUARES:
            trust = self.accepted * 1.0
            self.multiplier = self.multiplier * trust
        else:
            size = np.abs(self.residual) * judged / (scale * self.sigma)
            insists = self.structure.plausibility.insists
            size[insists(slice(None), self.weighting.value, self.residual)] = 0
            if loss == Loss.HUBER:
                trust = 1 / np.maximum(size, 1)
            elif loss == Loss.GEMAN_MCCLURE:
                trust = 1 / (1 + size**2) ** 2
            else:
                self.accepted = trust = self._eligible & (size <= 1)
            trust = trust * 1.0 * self._eligible
        if len(bounds := self._bounds):
            side = np.where(self.equations.role[bounds] == Role.LOWER, 1, -1)
            trust[bounds] = side * self.residual[bounds] > 0
        self.weights = trust * self.weighting.precision
