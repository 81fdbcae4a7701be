"""The oracle's fit where impedances are inexact. It shares no approximation with the estimator's.

minimize  Σ ((z − h(x, ε)) / σ)² + Σ (ε / τ)²,  where a branch has r (1 + ε_r) + j x (1 + ε_x)
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from dse.areas.regression import Regression, Solution
from dse.arrays import Complexes
from dse.grid.branch_rows import BranchRows, power_sensitivity
from dse.grid.model import build_model, moved
from dse.grid.network import Network
from dse.grid.readings import Readings
from dse.linalg.normal import NormalEquations
from dse.linalg.stiff import working_sigma

MAX_ITERATIONS = 12
SMALLEST_STEP = 1e-6


def fit_with_impedance_priors(regression: Regression, start: Complexes, spread: float) -> Solution:
    given, rows, state = regression.network, regression.rows.take(regression.used), start
    size, errors = len(regression.free), np.zeros((given.n_branches, 2))
    prior = np.full(errors.size, spread**-2.0)
    system = None
    for iteration in range(1, MAX_ITERATIONS + 1):
        r, x = given.impedance.real * (1 + errors[:, 0]), given.impedance.imag * (1 + errors[:, 1])
        network = replace(given, impedance=r + 1j * x)
        model = build_model(network, rows.kind, rows.element)
        by_state = model.jacobian(state)
        weights = working_sigma(rows.sigma, by_state) ** -2.0
        by_state.data *= regression.free[by_state.indices]
        jacobian = sparse.hstack([by_state, _by_errors(network, given, rows, state)], format="csr")
        system = system or NormalEquations(jacobian)
        system.factor(jacobian.data, weights, np.append(regression.damping, prior))
        gradient = system.transposed_times(weights * model.residuals(rows.value, state))
        step = system.solve(gradient - np.append(np.zeros(size), prior * errors.ravel()))
        state, errors = moved(state, step[:size]), errors + step[size:].reshape(-1, 2)
        if np.abs(step[:size]).max() < SMALLEST_STEP:
            return Solution(state, True, iteration)
    return Solution(state, False, MAX_ITERATIONS)


def _by_errors(
    network: Network, given: Network, rows: Readings, state: Complexes
) -> sparse.csr_array:
    """∂h/∂ε. The series current i changes by −i δz / z. Couplers are taken as exact."""
    ends = np.column_stack([network.from_bus, network.to_bus])
    seen = BranchRows.of(rows.kind, rows.element, ends, network.n_buses)
    k, y = seen.branch, network.admittance.copy()
    y[network.couplers] = 0
    near, far = state[network.from_bus] / network.tap, state[network.to_bus]
    flow = np.where(seen.at_to_end, -far[k], near[k]) * (y * (near - far))[k].conj()
    voltage = state[ends[k, seen.at_to_end * 1]]
    change = power_sensitivity(rows.kind[seen.row], flow, voltage) * flow * -y[k].conj()
    slopes = [change.real * given.impedance.real[k], change.imag * given.impedance.imag[k]]
    places = np.tile(seen.row, 2), np.concatenate([2 * k, 2 * k + 1])
    return sparse.csr_array((np.concatenate(slopes), places), (len(rows), 2 * len(ends)))
