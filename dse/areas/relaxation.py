"""An area's side of the conic stage: the steps that `dse.coordinator.admm` asks of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from dse.areas import tightness
from dse.areas.cones import bag_pairs
from dse.areas.curvature import Curvature
from dse.areas.formulation import Centre, Formulation
from dse.areas.lifted_readings import lift_readings, outlier_vector
from dse.areas.lifting import LEAST_SQUARED_MAGNITUDE, Lifting
from dse.areas.precision import Typical
from dse.areas.problem import ConicProblem
from dse.areas.shared_entries import SharedEntries
from dse.areas.solvers import AreaSolver
from dse.arrays import Complexes, Floats, require_shape
from dse.coordinator.team import Message
from dse.grid.readings import Readings
from dse.partition.area import Area
from dse.settings import Settings

if TYPE_CHECKING:
    from dse.areas.completion import Completion

# κ, while the rank penalty is centred on the tap ratios and once it follows the iterate.
WEAK, STRONG = 0.01, 1.0
# The mean duality gap that a solve may leave, in χ² units: if refinement follows, and if not.
ROUGH, FINE = 0.1, 1e-6
NOTHING = np.empty(0)


@dataclass
class Iterate:
    """All that changes from round to round, apart from the solver's warm start."""

    x: Floats
    cuts: Floats  # the row, column and value of each entry
    model_point: Floats  # where the penalty was built; empty while the area stands alone
    disagreement: Floats  # by pair, at that time
    boost: Floats  # the coordinator's factor on it


class Relaxation:
    """After `admm.finish` it holds the results below."""

    squared_magnitudes: Floats  # by bus
    branch_products: Complexes  # W[from, to], by branch
    outliers: Floats  # by reading; NaN for an angle
    voltage: Complexes | None = None  # if `recovery` takes it from W directly

    def __init__(self, area: Area, readings: Readings, settings: Settings) -> None:
        self.area, self.readings, self.settings = area, readings, settings
        network, is_sdp = area.network, settings.method == "sdp"
        self.solver = AreaSolver(settings)
        self.bags = [bag for bag in area.bags if is_sdp and len(bag) > 2]
        lines = np.stack([network.from_bus, network.to_bus])
        self.lifting = Lifting.of(network.n_buses, *np.hstack([lines, bag_pairs(self.bags)]))
        self.lifted = lift_readings(network, self.lifting, readings)
        self.shared = SharedEntries.candidates(area, self.lifting, with_bags=is_sdp)
        self.iterate = Iterate(NOTHING, np.empty((3, 0)), NOTHING, NOTHING, NOTHING)
        self.steps: dict[str, Callable[..., Message]] = {
            "admm.announce": self.announce,
            "admm.prepare": self.prepare,
            "admm.solve": self.solve,
            "admm.penalty": self.build_penalty,
            "admm.cut": self.cut,
            "admm.finish": self.finish,
        }

    def snapshot(self) -> dict[str, Floats]:
        """The state between two rounds."""
        warm = self.solver.warm_start
        return vars(self.iterate) | ({} if warm is None else {"warm_start": warm})

    def restore(self, saved: Mapping[str, Floats]) -> None:
        """Go on from a snapshot. Call this before the first step."""
        self.iterate = Iterate(**{field.name: saved[field.name] for field in fields(Iterate)})
        self.solver.warm_start = saved.get("warm_start")

    def announce(self) -> Message:
        """The names of the entries that another area may hold, and the sums for `Typical`."""
        return self.shared.names.astype(float), Typical.sums(self.lifted)

    def prepare(self, is_shared: Floats, sums: Floats) -> Message:
        area, lifting, settings, now = self.area, self.lifting, self.settings, self.iterate
        require_shape(is_shared, len(self.shared.columns))
        require_shape(sums, 3)
        self.shared = self.shared.take(is_shared > 0)
        typical = Typical.from_sums(sums)
        self.form = Formulation(area, lifting, self.bags, self.lifted, settings, typical)
        self.curvature: Curvature | None = None
        self.completion: Completion | None = None
        if settings.recovery != "angles":
            from dse.areas import completion

            self.completion = completion.Completion(lifting)
        if not len(now.x):
            now.x = self.form.flat_start()
        self._set_penalty()
        self._set_cuts()
        return ()

    def solve(self, consensus: Floats, multiplier: Floats, recentre: Floats) -> Message:
        """The new copy of the shared entries, the solver's receipt, and how far the rest moved."""
        form, now, shared = self.form, self.iterate, self.shared
        require_shape(consensus, len(shared.columns))
        require_shape(multiplier, len(shared.columns))
        kappa = (STRONG if recentre.item() else WEAK) * self.settings.rank_penalty
        centre = Centre(np.ones(self.lifting.n_buses), form.lines.ratio, kappa)
        if recentre.item():
            agreed = self._agreed(consensus)
            centre = Centre(agreed[: self.lifting.n_buses], self.lifting.ratios(agreed), kappa)
        problem = self._coupled(form.problem(now.x, centre, self.cuts), consensus, multiplier)
        gap = (ROUGH if self.settings.refine else FINE) * form.scale
        step, receipt = self.solver.solve(problem, gap)
        now.x = now.x + step
        interior = np.delete(step, shared.columns)
        movement = np.array([interior @ interior, len(interior)])
        return shared.signs * now.x[shared.columns], np.array(receipt, dtype=float), movement

    def build_penalty(self, consensus: Floats, boost: Floats) -> Message:
        """M. The first is built where the area stood alone; later ones at the consensus."""
        now, lifting, signs = self.iterate, self.lifting, self.shared.signs
        require_shape(consensus, len(signs))
        require_shape(boost, 1)
        theirs = now.x.copy()
        theirs[self.shared.columns] = signs * consensus
        difference = np.abs(lifting.ratios(now.x) - lifting.ratios(theirs))
        now.disagreement = difference * np.isin(lifting.columns[:, 2], self.shared.columns)
        now.model_point, now.boost = self._agreed(consensus), boost
        self._set_penalty()
        if self.settings.admm.penalty == "scalar":
            return ()
        return (signs[:, None] * self.penalty * signs,)

    def cut(self) -> Message:
        """Add a cut for each of the area's cycles that needs one. Counts cuts and failures."""
        from dse.areas.cuts import separate, short_cycle_basis

        lifting, now = self.lifting, self.iterate
        cycles = short_cycle_basis(lifting.near, lifting.far)
        found = separate(lifting, self.form.lines.strength, cycles, now.x)
        entries = sparse.vstack([self.cuts, found.rows], format="coo")
        now.cuts = np.stack([entries.row, entries.col, entries.data])
        self._set_cuts()
        return (np.array([found.rows.shape[0], found.failures], dtype=float),)

    def finish(self, consensus: Floats) -> Message:
        """Set the results. Returns the area's three measures of tightness, and its cycle paths."""
        network, lifting, form, x = self.area.network, self.lifting, self.form, self.iterate.x
        agreed = self._agreed(consensus)
        self.squared_magnitudes = np.maximum(agreed[: network.n_buses], LEAST_SQUARED_MAGNITUDE)
        self.branch_products = lifting.entries(agreed, network.from_bus, network.to_bus)
        threshold = {"huber": self.settings.huber_lambda, "wlav": 0.0, "wls": np.inf}
        allowance = threshold[self.settings.loss] * np.where(form.sigma > 0, form.sigma, 1.0)
        self.outliers = outlier_vector(self.lifted, self.readings, x, allowance)
        if self.completion is not None:
            self.voltage = self._voltage(self.completion)

        is_line = form.lines.strength > 0
        err_socp = (form.share * is_line) @ np.maximum(tightness.determinants(lifting, x), 0)
        err_cycle, paths = tightness.cycle_error(self.area, lifting, is_line, agreed)
        distance = tightness.rank_one_distance(lifting, self.bags, x)
        return np.array([distance, err_socp, err_cycle]), paths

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
        require_shape(consensus, len(shared.columns))
        if self.curvature is None:
            return x
        return x + self.curvature.follow(shared.signs * consensus - x[shared.columns])

    def _set_penalty(self) -> None:
        now, admm, identity = self.iterate, self.settings.admm, np.eye(len(self.shared.columns))
        if not len(now.model_point) or not len(identity):
            self.penalty = self.form.scale * identity
        elif admm.penalty == "scalar":
            self.penalty = admm.rho * identity
        else:
            self.curvature = self.curvature or Curvature(self.form, self.shared.columns)
            self.penalty = self.curvature.penalty(
                now.model_point, now.disagreement, now.boost.item()
            )

    def _set_cuts(self) -> None:
        row, column = self.iterate.cuts[:2].astype(int)
        shape = row.max(initial=-1) + 1, self.lifting.size
        self.cuts = sparse.csr_array((self.iterate.cuts[2], (row, column)), shape=shape)

    def _voltage(self, completion: "Completion") -> Complexes:
        x, lifted = self.iterate.x, self.lifted
        if self.settings.recovery == "eigenvector":
            return completion.eigenvector(x)
        weights = self.form.weights[: len(lifted.value)]
        misfit = weights * np.abs(lifted.value - lifted.matrix @ x)
        inlier = (misfit <= self.settings.huber_lambda) | (self.settings.loss == "wls")
        return completion.best_draw(x, lifted, inlier * weights**2)
