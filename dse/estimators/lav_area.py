"""One area's side of the prox-linear LAV estimator (see `dse.estimators.lav`)."""

from collections.abc import Callable

import numpy as np

from dse.areas.layout import Layout
from dse.arrays import Floats
from dse.coordinator.team import Message
from dse.estimators.flat_start import Alignment, unit_state
from dse.estimators.graph_admm import GraphAdmm
from dse.estimators.regression import Regression
from dse.grid.readings import Readings
from dse.linalg.ordering import NO_NODES
from dse.partition.area import Area
from dse.settings import Settings

LARGEST_ENTRY = 1e6  # of A


class LavArea:
    """After `run_lav`, `state` is this area's estimate, at an arbitrary common angle.

    The step w of each voltage is taken across that voltage (entry 2k) and along it (2k + 1).
    """

    def __init__(self, area: Area, readings: Readings, settings: Settings) -> None:
        network, layout = area.network, Layout(area)
        self._network, self._readings, self._n_owned = network, readings, area.n_owned
        self._boundary = layout.shared_columns
        own_buses = np.arange(network.n_buses) < area.n_owned
        own_couplers = own_buses[network.from_bus[network.couplers]]
        self._owned = np.repeat(np.concatenate([own_buses, own_couplers]), 2) * 1.0
        laws = network.couplers[own_couplers]
        self._exact = Regression(network, readings, NO_NODES, laws, self._boundary)
        self._regression = self._exact.opening()
        self._admm = GraphAdmm(self._exact.normal, self._owned)
        self.state = np.ones(layout.size, dtype=complex)
        self.steps: dict[str, Callable[..., Message]] = {
            "lav.census": self._census,
            "lav.align": self._align,
            "lav.turn": self._turn,
            "lav.linearize": self._linearize,
            "lav.pose": self._pose,
            "lav.iterate": self._iterate,
            "lav.measure": self._measure,
            "lav.move": self._move,
        }

    def _census(self) -> Message:
        """Counts of readings, noisy readings and state entries; Σ σ; any current; any bound."""
        sigma = np.minimum(self._readings.sigma, 1)
        counts = [len(sigma), np.count_nonzero(sigma), self._owned.sum() / 2]
        return (np.array([*counts, sigma.sum(), self._exact.has_currents, self._readings.bounded]),)

    def _align(self) -> Message:
        self._alignment = Alignment(self._network, self._readings, self._n_owned, self._boundary)
        return self._alignment.schur, self._next_sweep()

    def _turn(self, boundary_solution: Floats) -> Message:
        self.state = unit_state(self._network, self._alignment.normal.expand(boundary_solution))
        return (self._next_sweep(),)

    def _next_sweep(self) -> Floats:
        return self._alignment.normal.reduce(self._alignment.pull(self.state))

    def _linearize(self, plan: Floats) -> Message:
        limit, is_opening = plan
        regression = self._regression = self._regression if is_opening else self._exact
        self._residual = regression.residuals(self.state)
        self._jacobian = regression.jacobian(self.state)
        self._working = regression.working_sigma(self._jacobian)
        return (regression.misfit_totals(self._residual, self._working, limit),)

    def _pose(self, sizes: Floats) -> Message:
        """(10), with each row weighted by 1 / σ.

        Scaling a row down and its cost up leaves the subproblem as it is. That is done to a row
        whose misfit is far beyond its shrinkage, which ADMM would take many iterations to cross,
        and to one so large that I + AᵀA would lose the I to rounding.
        """
        scale, rho = sizes
        regression, jacobian = self._regression, self._jacobian
        sigma, weight = regression.rows.sigma, scale / self._working
        with np.errstate(divide="ignore", invalid="ignore"):
            cost = np.where(regression.used, self._working / sigma, 0)
            beyond = np.nan_to_num(rho * weight * np.abs(self._residual) / cost)
        largest = weight * np.maximum.reduceat(np.abs(jacobian.data), jacobian.indptr[:-1])
        ease = np.maximum(np.sqrt(np.maximum(beyond, 1)), largest / LARGEST_ENTRY)
        weight, cost = weight / ease, cost * ease
        steadied = np.sqrt(regression.gain_weights(weight**2, self._residual))
        a = jacobian.data * np.repeat(steadied, np.diff(jacobian.indptr))
        a[0::2] /= np.abs(self.state)[jacobian.indices[0::2] // 2]
        return self._admm.pose(a, weight * self._residual, cost, rho), self._admm.shrink()

    def _iterate(self, boundary_solution: Floats) -> Message:
        self._admm.project(boundary_solution)
        return (self._admm.shrink(),)

    def _measure(self) -> Message:
        admm = self._admm
        sums = [admm.unrest, admm.u @ admm.u, self._owned @ admm.w**2, self._owned @ admm.slope**2]
        return (np.array([*sums, self._regression.safe_share(admm.w)]),)

    def _move(self, share: Floats) -> Message:
        """(18)."""
        w = share[0] * self._admm.w
        self.state = self.state + (w[1::2] + 1j * w[0::2]) * np.exp(1j * np.angle(self.state))
        return ()
