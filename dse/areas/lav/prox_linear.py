"""One area's side of the prox-linear LAV estimator (see `dse.coordinator.lav`)."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from dse.areas.flat_start import Alignment, unit_state
from dse.areas.lav.graph_admm import GraphAdmm
from dse.areas.regression import Regression
from dse.areas.start import AreaScan, InitialEstimate
from dse.arrays import Floats
from dse.linalg.ordering import NO_NODES
from dse.protocol import lav
from dse.protocol.boundary import BoundaryValues, ReducedRhs, ReducedSystem
from dse.protocol.step import handles
from dse.protocol.wire import EMPTY, Message, NamedArrays

LARGEST_ENTRY = 1e6  # of A


class ProxLinear:
    """A starting method. Its estimate is at an arbitrary common angle.

    The step w of each voltage is taken across that voltage (entry 2k) and along it (2k + 1).
    """

    def __init__(self, area_scan: AreaScan, _saved: NamedArrays) -> None:
        layout, (_, readings) = area_scan.layout, area_scan.for_a_start()
        network, n_owned, boundary = layout.network, layout.area.n_owned, layout.shared_columns
        self._network, self._readings = network, readings
        is_owned = layout.bus_of_entry < n_owned
        self._owned = np.repeat(is_owned, 2) * 1.0
        laws = network.couplers[is_owned[network.n_buses :]]
        self._exact = Regression(network, readings, NO_NODES, laws, boundary)
        self._regression = self._exact.opening()
        self._alignment = Alignment(network, readings, n_owned, boundary)
        self._admm = GraphAdmm(self._exact.normal, self._owned)
        self.state = np.ones(layout.size, dtype=complex)
        self._residual, self._jacobian, self._working = self._linearized()

    @property
    def stages(self) -> Sequence[object]:
        return (self,)

    def initial_estimate(self) -> InitialEstimate:
        return InitialEstimate(self.state)

    def snapshot(self) -> NamedArrays:
        return {}

    @handles(lav.CENSUS)
    def census(self, _: Message) -> lav.Census:
        sigma = np.minimum(self._readings.sigma, 1)
        return lav.Census(
            n_readings=len(sigma),
            n_noisy=int(np.count_nonzero(sigma)),
            n_entries=int(self._owned.sum()) // 2,
            total_sigma=sigma.sum(),
            has_currents=self._exact.has_currents,
            has_bounds=self._readings.bounded,
        )

    @handles(lav.ALIGN)
    def align(self, _: Message) -> ReducedSystem:
        return ReducedSystem(self._alignment.schur, self._next_sweep())

    @handles(lav.TURN)
    def turn(self, boundary: BoundaryValues) -> ReducedRhs:
        self.state = unit_state(self._network, self._alignment.normal.expand(boundary.values))
        return ReducedRhs(self._next_sweep())

    def _next_sweep(self) -> Floats:
        return self._alignment.normal.reduce(self._alignment.pull(self.state))

    @handles(lav.LINEARIZE)
    def linearize(self, request: lav.Linearization) -> lav.Misfit:
        self._regression = self._regression if request.is_opening else self._exact
        self._residual, self._jacobian, self._working = self._linearized()
        return self._regression.misfit(self._residual, self._working, request.limit)

    def _linearized(self) -> tuple[Floats, sparse.csr_array, Floats]:
        """r, H and the working σ."""
        regression = self._regression
        jacobian = regression.jacobian(self.state)
        return regression.residuals(self.state), jacobian, regression.working_sigma(jacobian)

    @handles(lav.POSE)
    def pose(self, scaling: lav.Scaling) -> ReducedSystem:
        """(10), with each row weighted by 1 / σ.

        Scaling a row down and its cost up leaves the subproblem as it is. That is done to a row
        whose misfit is far beyond its shrinkage, which ADMM would take many iterations to cross,
        and to one so large that I + AᵀA would lose the I to rounding.
        """
        scale, rho = scaling.scale, scaling.rho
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
        matrix = self._admm.pose(a, weight * self._residual, cost, rho)
        return ReducedSystem(matrix, self._admm.shrink())

    @handles(lav.ITERATE)
    def iterate(self, boundary: BoundaryValues) -> ReducedRhs:
        self._admm.project(boundary.values)
        return ReducedRhs(self._admm.shrink())

    @handles(lav.MEASURE)
    def measure(self, _: Message) -> lav.InnerProgress:
        admm = self._admm
        return lav.InnerProgress(
            residual=admm.residual,
            change=float(admm.u @ admm.u),
            step=self._owned @ admm.w**2,
            slope=self._owned @ admm.slope**2,
            safe_share=self._regression.safe_share(admm.w),
        )

    @handles(lav.MOVE)
    def move(self, request: lav.Share) -> Message:
        """(18)."""
        w = request.share * self._admm.w
        self.state = self.state + (w[1::2] + 1j * w[0::2]) * np.exp(1j * np.angle(self.state))
        return EMPTY
