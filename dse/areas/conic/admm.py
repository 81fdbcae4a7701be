"""An area's side of the conic stage: the steps that `dse.coordinator.conic` asks of it."""

from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from dse.areas.conic import tightness
from dse.areas.conic.cones import bag_pairs
from dse.areas.conic.curvature import Curvature
from dse.areas.conic.formulation import Centre, Formulation
from dse.areas.conic.lifted_readings import lift_readings, outlier_vector
from dse.areas.conic.lifting import LEAST_SQUARED_MAGNITUDE, Lifting
from dse.areas.conic.precision import Typical, reading_sums
from dse.areas.conic.shared_entries import SharedEntries
from dse.areas.solvers.problem import ConicProblem
from dse.areas.solvers.routes import AreaSolver
from dse.arrays import Complexes, Floats
from dse.grid.admittance import Admittances
from dse.grid.readings import Readings
from dse.partition.area import Area
from dse.protocol import conic
from dse.protocol.step import handles
from dse.protocol.wire import EMPTY, Message, NamedArrays
from dse.settings import AdmmSettings, Settings

if TYPE_CHECKING:
    from dse.areas.conic.completion import Completion

# κ, while the rank penalty is centred on the tap ratios and once it follows the iterate.
WEAK, STRONG = 0.01, 1.0
# The mean duality gap that a solve may leave, in χ² units. If refinement follows, that goes by the
# round, and is at most what noise costs a reading anyway. In the first, little holds unmetered
# shared entries against the cones' barrier: at 1, control-room metering took 5.3 rounds, not 4.
# A consensus that needs more than three is hard: at 1, PEGASE 9241 in 64 areas took 14.5, not 10.
ROUGH = 0.3, 1.0, 1.0, 0.1
FINE = 1e-6  # if the solution is the estimate
NOTHING, NO_CUTS = np.empty(0), sparse.csr_array((0, 0))


@dataclass
class Iterate:
    """All that changes from round to round, but the warm start. Checkpoints use these names."""

    x: Floats
    cuts: Floats  # the row, column and value of each entry
    model_point: Floats  # where the penalty was built; empty while the area stands alone
    disagreement: Floats  # by pair, at that time
    boost: Floats  # the coordinator's factor on it
    n_rounds: Floats = field(default_factory=lambda: np.zeros(1))  # older checkpoints lack it


@dataclass(frozen=True, eq=False)
class RelaxedSolution:
    squared_magnitudes: Floats  # by bus
    branch_products: Complexes  # W[from, to], by branch
    outliers: Floats  # by reading; NaN for an angle
    voltage: Complexes | None  # if `recovery` takes it from W directly


class AreaAdmm:
    """The area's readings in terms of W. Its rounds can start once the shared entries are known."""

    def __init__(
        self,
        area: Area,
        readings: Readings,
        settings: Settings,
        saved: NamedArrays,
        phasors: Admittances | None = None,
    ) -> None:
        """`saved` is a snapshot to go on from, or empty."""
        self.area, self.readings, self.settings, self._saved = area, readings, settings, saved
        network, with_bags = area.network, settings.relaxation.psd_bags
        self.bags = [bag for bag in area.bags if with_bags and len(bag) > 2]
        ends = np.array([network.from_bus, network.to_bus])
        if self.bags:
            ends = np.hstack([ends, bag_pairs(self.bags)])
        self.lifting = Lifting.of(network.n_buses, *ends)
        self.lifted = lift_readings(network, self.lifting, readings, phasors)
        self._candidates = SharedEntries.candidates(area, self.lifting, with_bags)
        self.rounds: AdmmRounds | None = None

    @property
    def solution(self) -> RelaxedSolution:
        assert self.rounds is not None and self.rounds.solution is not None
        return self.rounds.solution

    def snapshot(self) -> NamedArrays:
        return self._saved if self.rounds is None else self.rounds.snapshot()

    @handles(conic.ANNOUNCE)
    def announce(self, _: Message) -> conic.Announcement:
        sums = reading_sums(self.lifted)
        return conic.Announcement(sums.count, sums.log_sigma, sums.log_size, self._candidates.names)

    @handles(conic.PREPARE)
    def prepare(self, joint: conic.Preparation) -> Message:
        typical = Typical.from_sums(joint)
        form = Formulation(self.area, self.lifting, self.bags, self.lifted, self.settings, typical)
        shared = self._candidates.take(joint.is_shared)
        self.rounds = AdmmRounds(self.area, self.readings, form, shared, self._saved)
        return EMPTY


class AdmmRounds:
    def __init__(
        self,
        area: Area,
        readings: Readings,
        form: Formulation,
        shared: SharedEntries,
        saved: NamedArrays,
    ) -> None:
        self.area, self.readings, self.form, self.shared = area, readings, form, shared
        self.settings, self.lifting = form.settings, form.lifting
        self.solver = AreaSolver(self.settings)
        self.solver.structured.multipliers = saved.get("cone_multipliers")
        self.iterate = (
            Iterate(**{key.name: saved[key.name] for key in fields(Iterate) if key.name in saved})
            if saved
            else Iterate(form.flat_start(), np.empty((3, 0)), NOTHING, NOTHING, NOTHING)
        )
        self.curvature: Curvature | None = None
        self.completion: Completion | None = None
        if self.settings.recovery != "angles":
            from dse.areas.conic import completion

            self.completion = completion.Completion(self.lifting)
        self.penalty, self.cuts = self._penalty(), self._cuts()
        self.solution: RelaxedSolution | None = None

    def snapshot(self) -> dict[str, Floats]:
        """The state between two rounds."""
        warm = self.solver.structured.multipliers
        return vars(self.iterate) | ({} if warm is None else {"cone_multipliers": warm})

    @handles(conic.SOLVE)
    def solve(self, request: conic.AdmmRequest) -> conic.AdmmReply:
        form, now, shared = self.form, self.iterate, self.shared
        kappa = (STRONG if request.recentre else WEAK) * self.settings.rank_penalty
        centre = Centre(np.ones(self.lifting.n_buses), form.lines.ratio, kappa)
        if request.recentre:
            agreed = self._agreed(request.consensus)
            centre = Centre(agreed[: self.lifting.n_buses], self.lifting.ratios(agreed), kappa)
        alone = form.problem(now.x, centre, self.cuts)
        problem = self._coupled(alone, request.consensus, request.multiplier)
        step, stats = self.solver.solve(problem, self._gap() * form.scale)
        now.x, now.n_rounds = now.x + step, now.n_rounds + 1
        step[shared.columns] = 0
        return conic.AdmmReply(
            **vars(stats),
            copy=shared.signs * now.x[shared.columns],
            interior_squares=float(step @ step),
            n_interior=len(step) - len(shared.columns),
        )

    @handles(conic.PENALTY)
    def build_penalty(self, request: conic.PenaltyRequest) -> conic.Penalty:
        """M. The first is built where the area stood alone; later ones at the consensus."""
        now, lifting, signs = self.iterate, self.lifting, self.shared.signs
        theirs = now.x.copy()
        theirs[self.shared.columns] = signs * request.consensus
        is_shared = np.bincount(self.shared.columns, minlength=lifting.size)
        difference = np.abs(lifting.ratios(now.x) - lifting.ratios(theirs))
        now.disagreement = difference * is_shared[lifting.n_buses :: 2]
        now.model_point, now.boost = self._agreed(request.consensus), np.array([request.boost])
        self.penalty = self._penalty()
        is_scalar = self.settings.admm.penalty == "scalar"
        return conic.Penalty(None if is_scalar else signs[:, None] * self.penalty * signs)

    @handles(conic.CUT)
    def cut(self, _: Message) -> conic.Cuts:
        """Add a cut for each of the area's cycles that needs one."""
        from dse.areas.conic.cuts import separate, short_cycle_basis

        lifting, now = self.lifting, self.iterate
        cycles = short_cycle_basis(lifting.near, lifting.far)
        found = separate(lifting, self.form.lines.strength, cycles, now.x)
        entries = sparse.vstack([self.cuts, found.rows] if now.cuts.size else [found.rows], "coo")
        now.cuts = np.stack([entries.row, entries.col, entries.data])
        self.cuts = self._cuts()
        return conic.Cuts(found.rows.shape[0], found.failures)

    @handles(conic.FINISH)
    def finish(self, final: conic.FinalConsensus) -> conic.Tightness:
        network, lifting, form, x = self.area.network, self.lifting, self.form, self.iterate.x
        agreed = self._agreed(final.consensus)
        threshold = {"huber": self.settings.huber_lambda, "wlav": 0.0, "wls": np.inf}
        allowance = threshold[self.settings.loss] * np.where(form.sigma > 0, form.sigma, 1.0)
        self.solution = RelaxedSolution(
            np.maximum(agreed[: network.n_buses], LEAST_SQUARED_MAGNITUDE),
            lifting.entries(agreed, network.from_bus, network.to_bus),
            outlier_vector(form.readings, self.readings, x, allowance),
            None if self.completion is None else self._voltage(self.completion),
        )
        is_line = form.lines.strength > 0
        err_socp = (form.share * is_line) @ np.maximum(tightness.determinants(lifting, x), 0)
        err_cycle, paths = tightness.cycle_error(self.area, lifting, is_line, agreed)
        distance = tightness.rank_one_distance(lifting, form.bags, x)
        return conic.Tightness(distance, err_socp, err_cycle, paths[:, :2], paths[:, 2])

    def _gap(self) -> float:
        """A gap moves the solution in proportion, so a finer consensus needs a smaller one."""
        if not self.settings.refine:
            return FINE
        if not len(self.shared.columns):  # its own steps end the rounds, so the gap must not change
            return ROUGH[-1]
        most = ROUGH[min(int(self.iterate.n_rounds.item()), len(ROUGH) - 1)]
        return min(max(self.settings.admm.tolerance / AdmmSettings.tolerance, ROUGH[-1]), most)

    def _coupled(self, alone: ConicProblem, consensus: Floats, multiplier: Floats) -> ConicProblem:
        """Add y · x + ½ ‖x − z‖²_M on the shared entries. Alone, M only keeps them bounded."""
        columns, signs, linear = self.shared.columns, self.shared.signs, alone.linear.copy()
        if len(self.iterate.model_point):
            offset = self.iterate.x[columns] - signs * consensus
            linear[columns] += signs * multiplier + self.penalty @ offset
        return replace(alone, linear=linear, shared=columns, penalty=self.penalty)

    def _agreed(self, consensus: Floats) -> Floats:
        """x with the consensus on its shared entries, and the interior moved to suit."""
        x, shared = self.iterate.x, self.shared
        if self.curvature is None:
            return x
        return x + self.curvature.follow(shared.signs * consensus - x[shared.columns])

    def _penalty(self) -> Floats:
        now, admm, count = self.iterate, self.settings.admm, len(self.shared.columns)
        if not len(now.model_point) or not count:
            return np.diag(np.full(count, self.form.scale))
        if admm.penalty == "scalar":
            return np.diag(np.full(count, float(admm.rho)))
        self.curvature = self.curvature or Curvature(self.form, self.shared.columns)
        return self.curvature.penalty(now.model_point, now.disagreement, now.boost.item())

    def _cuts(self) -> sparse.csr_array:
        if not self.iterate.cuts.size:
            return NO_CUTS
        row, column = self.iterate.cuts[:2].astype(int)
        shape = row.max() + 1, self.lifting.size
        return sparse.csr_array((self.iterate.cuts[2], (row, column)), shape=shape)

    def _voltage(self, completion: "Completion") -> Complexes:
        x, lifted = self.iterate.x, self.form.readings
        if self.settings.recovery == "eigenvector":
            return completion.eigenvector(x)
        weights = self.form.weights[: len(lifted.value)]
        misfit = weights * np.abs(lifted.value - lifted.matrix @ x)
        inlier = (misfit <= self.settings.huber_lambda) | (self.settings.loss == "wls")
        return completion.best_draw(x, lifted, inlier * weights**2)
