"""An area's side of Gauss-Newton on the exact AC model: G Δx = HᵀW r, with G = HᵀWH."""

from dataclasses import dataclass

import numpy as np

from dse.areas.refinement.equations import Equations
from dse.areas.refinement.structure import FitStructure
from dse.areas.refinement.weighting import Weighting, weighting
from dse.arrays import Bools, Complexes, Floats
from dse.linalg.native import Record, call, floats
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
# Within this distance the Jacobian has changed too little to be worth factoring again.
REFACTOR_ABOVE = 1e-3
# Exact rows weigh so much that a slight turn of theirs matters. At 1e-3, steps on an old factor
# drifted apart in scans with zero injections.
REFACTOR_EXACT_ABOVE = 1e-4

_NONE = np.zeros(0)


@dataclass(frozen=True, eq=False)
class _Linearization:
    """The least-squares problem of one step. Its target is r plus the multipliers."""

    base: Complexes
    cost: float
    gradient: Floats  # HᵀW target
    rhs: Floats  # the gradient, reduced to the boundary


@dataclass(eq=False)
class Move:
    problem: _Linearization
    delta: Floats  # Δx
    leftover: float = 0.0  # see `Progress`
    share: float = 1.0  # of it, that was taken
    size: float = 0.0  # its largest entry


class GaussNewton:
    """One scan's fit, from a start that is in the meters' frame. Its arrays by row are changed in
    place."""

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
        # r, the diagonal of W, and what the gain matrix has in its place.
        self.residual, self.weights, self._gain_weights = np.zeros((3, len(self.accepted)))
        self.multiplier: Floats | None = None  # see `dse.linalg.stiff`
        self._verdicts_changed, self._damping = True, 0.0
        self._factored_at: Complexes | None = None
        self._is_sent = False  # the coordinator has the present factor's matrix
        self._linear = _Linearization(start, 0.0, _NONE, _NONE)
        self.last_move = Move(self._linear, _NONE)
        self._number = np.zeros(1)  # for a kernel's result
        self.weighting = weighting(structure, equations, is_final=False)
        self.record = self._described()
        self.weights[:] = self.weighting.precision
        self._measure()

    @property
    def sigma(self) -> Floats:
        return self.weighting.sigma

    def accept(self, accepted: Bools) -> None:
        """Take new verdicts."""
        self.accepted[:], self._verdicts_changed = accepted, True

    @handles(refinement.FACTOR)
    def factor(self, request: refinement.Reweighting) -> ReducedSystem:
        reduced = self.linearize(request)
        if reduced.matrix is None and not self._is_sent:
            reduced = ReducedSystem(self.system.cholesky.schur(), reduced.rhs)
        self._is_sent = True
        return reduced

    def linearize(self, request: refinement.Reweighting) -> ReducedSystem:
        """Reweigh the readings, and eliminate the interior."""
        self._enter_phase(request.loss)
        if is_moving := self.last_move.size >= request.at_rest:
            self._damping = request.damping
        floors = max(REJECTED_WEIGHT, self._damping), self._damping * ANCHOR_WEAKNESS
        reweighed = call("reweigh", self.record, request.loss, request.scale, *floors)
        refactors = reweighed or (request.afresh and is_moving) or self._has_left_its_factor()
        system, size, matrix = self.system, self.layout.size, None
        gradient, jacobian = np.empty(2 * size), system.data if refactors else None
        results = gradient, jacobian, self._number
        call("linearize", self.record, size, self.state, np.empty(size), *results)
        if refactors:
            self._factored_at, self._is_sent = self.state, False
            matrix = system.factor(system.data, self._gain_weights)
        rhs = system.reduce(gradient)
        self._linear = _Linearization(self.state, self._number.item(), gradient, rhs)
        return ReducedSystem(matrix, rhs)

    @handles(refinement.MOVE)
    def move(self, boundary: BoundaryValues) -> refinement.Progress:
        before = self.last_move.delta
        leftover = float(self._linear.gradient @ before) if len(before) else 0.0
        self.last_move = Move(self._linear, self.system.expand(boundary.values), leftover)
        if self.multiplier is not None:
            call("carry", self.record, self.state, self.last_move.delta)
        return self._advance(1.0)

    @handles(refinement.SHORTEN)
    def shorten(self, length: refinement.StepLength) -> refinement.Progress:
        """Take a share of the last step instead."""
        return self._advance(length.share)

    def hold_boundary_at(self, voltages: Complexes) -> None:
        """Put the shared entries there. The interior follows them, to first order."""
        shared, system = self.layout.shared, self.system
        now = self.state[shared]
        back = np.column_stack([np.angle(voltages / now), np.abs(voltages) - np.abs(now)])
        system.reduce(np.zeros(system.shape[1]))
        self._go(self.state, system.expand(back.ravel()), 1.0)
        self.state[shared] = voltages
        self._measure()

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
        move, problem = self.last_move, self.last_move.problem
        move.share, move.size = share, self._go(problem.base, move.delta, share)
        gain = float(problem.gradient @ move.delta)
        return refinement.Progress(problem.cost, self._measure(), gain, move.size, move.leftover)

    def _go(self, base: Complexes, delta: Floats, share: float) -> float:
        """Returns the largest entry of `delta`."""
        self.state = np.empty_like(base)
        call("move_state", len(base), base, delta, share, self.state, self._number)
        return float(self._number[0])

    def _measure(self) -> float:
        """Bring r up to date, and return the weighted sum of squares."""
        call("measure_fit", self.record, self.state, self._number)
        return float(self._number[0])

    def _has_left_its_factor(self) -> bool:
        """Turning all voltages together changes no derivative, except a projected current's."""
        if (then := self._factored_at) is None:
            return True
        turn = 1.0 if self.structure.has_currents else complex(np.vdot(then, self.state))
        limit = REFACTOR_ABOVE if self.multiplier is None else REFACTOR_EXACT_ABOVE
        return not np.abs(self.state - then * (turn / abs(turn))).max() < limit

    def _enter_phase(self, loss: Loss) -> None:
        """Choose the σ, and the form of the current meters, that suit this loss."""
        is_final, was_final = loss == Loss.SQUARES, self.weighting.is_final
        is_settled = is_final and was_final and not self._verdicts_changed
        if self.structure.has_currents and not is_settled:
            far_off = loss == Loss.HUBER
            self._adopt(weighting(self.structure, self.equations, is_final, self.state, far_off))
            self._measure()
            self._factored_at = None
        elif is_final != was_final:
            self._adopt(weighting(self.structure, self.equations, is_final))

    def _adopt(self, new: Weighting) -> None:
        carried = 0.0 if self.multiplier is None else self.multiplier
        self.multiplier = None if new.slack is None else carried * (new.slack > 0)
        self.weighting, self._verdicts_changed = new, False
        self.record = self._described()

    def _described(self) -> Record:
        """The `Fit` of fit.h."""
        now, plausibility = self.weighting, self.structure.plausibility
        offset = None if self.multiplier is None else self.multiplier.copy()
        return Record(
            *(*now.model.fields, floats(now.value), now.sigma, now.precision, now.slack),
            *(floats(self.equations.rows.value), plausibility.strongest, self.structure.role),
            *(plausibility.is_voltmeter, self.possible, self._eligible, self.accepted),
            *(self.residual, self.weights, self._gain_weights, self.multiplier, offset),
        )
