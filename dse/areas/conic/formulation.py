"""One area's convex problem for one scan. docs/relaxation.md states it and explains each term."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dse.areas.conic import cones
from dse.areas.conic.lifted_readings import LiftedReadings
from dse.areas.conic.lifting import Lifting
from dse.areas.conic.precision import RESOLUTION, Typical, conditioned_sigma, doubt
from dse.areas.solvers.pair_equations import PairGraph
from dse.areas.solvers.problem import Affine, ConicProblem
from dse.arrays import Complexes, Floats, Ints
from dse.grid.readings import Kind
from dse.linalg.native import indices
from dse.partition.area import Area
from dse.settings import Settings

# The σ with which |V|² is drawn to the centre at a bus that has no voltmeter.
ANCHOR_SIGMA = 0.3
# The |y| with which the rank penalty holds two buses that share a bag but no line. Without it, the
# foreign buses of a bag would be free to leave rank one.
FILL_STRENGTH = 3.0


@dataclass(frozen=True, eq=False)
class Centre:
    """Where the rank penalty vanishes, and how hard it pulls."""

    squares: Floats  # |V|² by bus
    ratio: Complexes  # ρ by pair
    kappa: float


class Formulation:
    """The parts of the problem that stay as they are from round to round.

    The misfit has a row for each lifted reading, then an anchor for each bus without a voltmeter.
    """

    def __init__(
        self,
        area: Area,
        lifting: Lifting,
        bags: Sequence[Ints],
        readings: LiftedReadings,
        settings: Settings,
        typical: Typical,
    ) -> None:
        self.lifting, self.readings, self.settings = lifting, readings, settings
        self.bags = bags
        self.lines = lines = cones.lines_of(area.network, lifting)
        # A Huber loss shrinks with λ. The penalties shrink with it, so that its limit is `wlav`.
        self.scale = min(settings.huber_lambda, 1.0) if settings.loss == "huber" else 1.0
        # By pair: how many σ of flow a unit of voltage difference is worth.
        strength = np.where(lines.strength > 0, lines.strength, FILL_STRENGTH)
        self.sensitivity = np.minimum(strength / typical.sigma, 1 / RESOLUTION)
        self.share = np.where(lifting.far < area.n_owned, 1.0, 0.5)  # two areas hold a tie line

        conditioned = conditioned_sigma(readings, typical)
        if settings.refine and settings.rank_penalty:
            conditioned *= doubt(readings, typical)
        self.sigma = conditioned if settings.refine else readings.sigma
        unmetered = np.full(area.n_owned, settings.rank_penalty)
        unmetered[readings.element[readings.kind == Kind.VM]] = False
        self.anchors = np.flatnonzero(unmetered)
        self.rows = _with_anchors(readings.matrix, self.anchors)
        sigma = np.append(self.sigma, np.full(len(self.anchors), ANCHOR_SIGMA))
        self.weights = np.divide(1, sigma, out=np.zeros(len(sigma)), where=sigma > 0)
        weighted = self.rows.data * np.repeat(self.weights, np.diff(self.rows.indptr))
        layout = weighted, self.rows.indices, self.rows.indptr
        self.misfit = sparse.csr_array(layout, shape=self.rows.shape)
        self.model_weights = np.append(conditioned, np.full(len(self.anchors), ANCHOR_SIGMA)) ** -2

        in_bag = np.zeros(lifting.n_pairs, dtype=bool)
        if bags:
            in_bag[lifting.pair(*cones.bag_pairs(bags))] = True
        self.cones = cones.branch_cones(lifting, lines, np.flatnonzero(~in_bag))
        self.blocks = cones.bag_blocks(lifting, lines, bags) if bags else None
        self.block_sizes = tuple(sorted(2 * len(bag) - 1 for bag in bags))
        self.graph = None if bags else PairGraph(lifting.n_buses, lifting.near, lifting.far)
        self.exact = _exact_rows(readings, self.sigma)
        self.bounds = _bound_rows(readings)

    def flat_start(self) -> Floats:
        phase = self.lines.ratio / np.abs(self.lines.ratio)
        return self.lifting.lift(np.ones(self.lifting.n_buses), phase)

    def penalty_weights(self, kappa: float) -> Floats:
        """c in the rank penalty Σ c |v[near] − ρ v[far]|², by pair."""
        return kappa * self.scale * self.share * self.sensitivity

    def problem(self, x: Floats, centre: Centre, cuts: sparse.csr_array) -> ConicProblem:
        """The area's problem by itself, for the deviation from x. Each cut is a row ≥ 0."""
        lifting, weights = self.lifting, self.penalty_weights(centre.kappa)
        slopes = weights[:, None] * cones.squared_differences(centre.ratio)
        wanted = np.append(self.readings.value, centre.squares[self.anchors])
        return ConicProblem(
            misfit=Affine(self.misfit, self.misfit @ x - self.weights * wanted),
            loss=self.settings.loss,
            threshold=self.settings.huber_lambda,
            linear=np.bincount(lifting.columns.ravel(), slopes.ravel(), lifting.size),
            shared=np.empty(0, dtype=int),
            penalty=np.empty((0, 0)),
            cones=Affine(self.cones, self.cones @ x),
            blocks=None if self.blocks is None else Affine(self.blocks, self.blocks @ x),
            block_sizes=self.block_sizes,
            graph=self.graph,
            prices=cones.prices(self.lines, centre.ratio, weights) if self.graph else None,
            zero=_about(x, self.exact),
            nonnegative=_about(x, self.bounds, Affine(cuts, np.zeros(cuts.shape[0]))),
        )


def _with_anchors(matrix: sparse.csr_array, buses: Ints) -> sparse.csr_array:
    if not len(buses):
        return matrix
    starts = np.append(matrix.indptr, matrix.nnz + 1 + np.arange(len(buses), dtype=np.int32))
    columns = np.append(matrix.indices, indices(buses))
    layout = np.append(matrix.data, np.ones(len(buses))), columns, starts
    return sparse.csr_array(layout, shape=(len(starts) - 1, matrix.shape[1]))


def _exact_rows(readings: LiftedReadings, sigma: Floats) -> Affine | None:
    rows = np.flatnonzero(sigma == 0)
    return Affine(readings.matrix[rows], -readings.value[rows]) if len(rows) else None


def _bound_rows(readings: LiftedReadings) -> Affine | None:
    if readings.bounds is None:
        return None
    lower, upper = readings.bounds
    above, below = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
    if not len(above) + len(below):
        return None
    matrix = sparse.vstack([readings.matrix[above], -readings.matrix[below]], format="csr")
    return Affine(matrix, np.append(-lower[above], upper[below]))


def _about(x: Floats, *maps: Affine | None) -> Affine | None:
    """The maps, stacked, as functions of the deviation from x."""
    given = [affine for affine in maps if affine is not None and len(affine.offset)]
    if not given:
        return None
    matrix = sparse.vstack([affine.matrix for affine in given], format="csr")
    return Affine(matrix, matrix @ x + np.concatenate([affine.offset for affine in given]))
