"""A utility's interior state, worked out from what it sent the coordinator.

The reduced gain matrix S(x, θ) = G_bb − G_bi G_ii⁻¹ G_ib, with G = HᵀWH, is an exact function of
the utility's estimate x and its branch parameters θ. This finds the most probable x and θ, given a
Gaussian prior, the boundary voltages and S. A state is (angle, magnitude) for each bus in turn.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.optimize import least_squares

from dse.arrays import Complexes, Floats, Ints
from dse.grid.model import MeterModel, build_model, polar_columns
from dse.grid.network import Network
from dse.grid.readings import Readings

# A utility sends a new matrix only once its state has moved this far, so the last matrix is of a
# state that is near the last boundary voltages, and not at them.
BOUNDARY_SIGMA = 3e-4
# The matrix is trusted more and more, as the fit would otherwise stick in a local minimum.
MATRIX_SIGMAS = 10.0 ** -np.arange(2, 9)
STEP = 1e-6


@dataclass(frozen=True)
class Prior:
    mean: Floats
    root: Floats  # its covariance is root @ root.T

    def given(self, columns: Ints, values: Floats, sigma: float) -> "Prior":
        seen = self.root[columns] / sigma
        root = np.linalg.inv(np.linalg.cholesky(np.eye(len(self.mean)) + seen.T @ seen)).T
        pull = root @ root.T @ seen.T @ (values - self.mean[columns]) / sigma
        return Prior(self.mean + self.root @ pull, self.root @ root)


def as_state(voltage: Complexes, reference: int) -> Floats:
    return np.column_stack([np.angle(voltage / voltage[reference]), np.abs(voltage)]).ravel()


def as_voltage(state: Floats) -> Complexes:
    return state[1::2] * np.exp(1j * state[0::2])


class Adversary:
    """It knows the utility's topology and meters, and believes `network`'s parameters.

    θ scales the conductance and the susceptance of each `doubtful` branch.
    """

    def __init__(self, network: Network, meters: Readings, boundary: Ints, doubtful: Ints) -> None:
        self._network, self._meters, self._doubtful = network, meters, doubtful
        self._b = polar_columns(boundary)
        self._i = np.setdiff1d(np.arange(2 * network.n_buses), self._b)
        self.n_parameters = 2 * len(doubtful)
        self._model = self._built(np.zeros(self.n_parameters))
        self._pattern = self._model.jacobian(np.ones(network.n_buses, complex)).tocoo()
        # The model's rows are linear in θ.
        base = self._model.rows.data
        self._slopes = [self._built(unit).rows.data - base for unit in np.eye(self.n_parameters)]

    def network(self, theta: Floats) -> Network:
        impedance, (g, b) = self._network.impedance.copy(), 1 + theta.reshape(2, -1)
        y = 1 / impedance[self._doubtful]
        impedance[self._doubtful] = 1 / (y.real * g + 1j * y.imag * b)
        return replace(self._network, impedance=impedance)

    def gain(self, state: Floats) -> Floats:
        slopes = self._weighted_jacobian(state, self._model.rows.data)
        return (slopes.T @ slopes).toarray()

    def infer(self, prior: Prior, spread: float, matrix: Floats) -> tuple[Floats, Floats]:
        """The state and θ. `spread` is the deviation of each θ, and the unknowns are whitened."""
        upper, size = np.triu_indices(len(matrix)), len(prior.mean)
        scale = np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))[upper]

        def unpacked(z: Floats) -> tuple[Floats, Floats]:
            return prior.mean + prior.root @ z[:size], spread * z[size:]

        def misfit(z: Floats, sigma: float) -> Floats:
            reduced = self._reduced(*unpacked(z))[0]
            return np.r_[(reduced.T @ reduced - matrix)[upper] / scale / sigma, z]

        def slopes(z: Floats, sigma: float) -> Floats:
            by_unknown = self._derivatives(*unpacked(z), upper) / scale[:, None] / sigma
            whitened = by_unknown[:, :size] @ prior.root, by_unknown[:, size:] * spread
            return np.vstack([np.hstack(whitened), np.eye(len(z))])

        z = np.zeros(size + self.n_parameters)
        for sigma in MATRIX_SIGMAS:
            fit = least_squares(misfit, z, slopes, args=(sigma,), max_nfev=12, ftol=1e-3)
            if np.mean(fit.fun**2) > 9:  # no plausible state fits the matrix as closely as this
                break
            z = fit.x
        return unpacked(z)

    def _reduced(self, state: Floats, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """A = W^½ H T with S = AᵀA, the elimination T, and the model's rows at θ."""
        data = self._model.rows.data + sum(t * s for t, s in zip(theta, self._slopes, strict=True))
        slopes = self._weighted_jacobian(state, data)
        gain, i, b = (slopes.T @ slopes).toarray(), self._i, self._b
        elimination = np.eye(len(state))[:, b]
        elimination[i] = -np.linalg.solve(gain[np.ix_(i, i)], gain[np.ix_(i, b)])
        return slopes @ elimination, elimination, data

    def _derivatives(self, state: Floats, theta: Floats, upper: tuple[Ints, Ints]) -> Floats:
        """T minimizes AᵀA, so dS = dAᵀA + AᵀdA with T held."""
        reduced, elimination, data = self._reduced(state, theta)
        model, columns = self._with_rows(data), []
        changes = [
            self._entries(model, state + step) - self._entries(model, state - step)
            for step in STEP * np.eye(len(state))
        ]
        here = self._entries(model, state)  # which are linear in the rows
        changes += [
            2 * (self._entries(self._with_rows(data + STEP * slope), state) - here)
            for slope in self._slopes
        ]
        for change in changes:
            at = np.flatnonzero(change)
            moved = change[at, None] / (2 * STEP) * elimination[self._pattern.col[at]]
            half = moved.T @ reduced[self._pattern.row[at]]
            columns.append((half + half.T)[upper])
        return np.column_stack(columns)

    def _weighted_jacobian(self, state: Floats, data: Complexes) -> sparse.csr_array:
        entries = self._entries(self._with_rows(data), state)
        return sparse.csr_array((entries, self._pattern.coords), shape=self._pattern.shape)

    def _entries(self, model: MeterModel, state: Floats) -> Floats:
        """Those of W^½ H."""
        slopes = np.empty(self._pattern.nnz)
        model.residuals(self._meters.value, as_voltage(state), slopes)
        return slopes / self._meters.sigma[self._pattern.row]

    def _with_rows(self, data: Complexes) -> MeterModel:
        rows = self._model.rows
        rows = sparse.csr_array((data, rows.indices, rows.indptr), shape=rows.shape)
        return replace(self._model, rows=rows)

    def _built(self, theta: Floats) -> MeterModel:
        return build_model(self.network(theta), self._meters.kind, self._meters.element)
