"""Wang, Giannakis and Chen's closed-form ADMM (their Table I) for the prox-linear subproblem (9):

    minimize  Σ cost |A w − c|  +  ½ ‖w‖²

Here w holds the real and imaginary parts of their complex step. Their u is complex too, but its
imaginary part costs nothing and only slows the iterations, so it is left out. The shrinkage is by
1 / ρ, which solves (9); the printed 1 / 2ρ does not.
"""

import numpy as np

from dse.arrays import Floats
from dse.linalg.normal import NormalEquations


class GraphAdmm:
    """One area's part. `owned` is 1 for each variable whose ½ w² is this area's to count, else 0.

    An iteration is `shrink`, the boundary solve, then `project`.
    """

    def __init__(self, normal: NormalEquations, owned: Floats) -> None:
        self._normal, self._owned = normal, owned
        self._lam, self._nu = np.zeros(len(owned)), np.zeros(normal.shape[0])
        self._rho, self._threshold = 1.0, np.zeros(normal.shape[0])
        self._c, self._fitted = np.zeros(normal.shape[0]), np.ones(normal.shape[0], bool)
        self.w = self._w_copy = np.zeros(len(owned))
        self.u = self._u_copy = self._last_u = self._gap = np.zeros(normal.shape[0])

    def pose(self, a: Floats, c: Floats, cost: Floats, rho: float) -> Floats:
        """Factor I + AᵀA for A's entries `a`, and return its Schur complement on the boundary.

        An infinite cost makes a row a constraint. A row of no cost adds ρ/2 (A w)² instead.
        The last subproblem's multipliers are kept, so the inner iterations add up over the outer.
        """
        threshold, growth = cost / rho, np.full(len(c), self._rho / rho)
        bounded = np.isfinite(threshold + self._threshold) & (self._threshold > 0)
        self._nu *= np.divide(threshold, self._threshold, out=growth, where=bounded)
        self._lam *= self._rho / rho
        self._c, self._threshold, self._rho, self._fitted = c, threshold, rho, cost > 0
        self.w, self.u = np.zeros(len(self._lam)), np.zeros(len(c))
        return self._normal.factor(a, np.ones(len(c)), self._owned)

    def shrink(self) -> Floats:
        """(15a) and (15b). Returns the boundary's right-hand side of (17a)."""
        self._w_copy = self._rho / (1 + self._rho) * (self.w - self._lam)
        point = self.u - self._nu
        self._u_copy = point - np.clip(point - self._c, -self._threshold, self._threshold)
        pull = self._normal.transposed_times(self._u_copy + self._nu)
        return self._normal.reduce(self._owned * (self._w_copy + self._lam) + pull)

    def project(self, boundary_solution: Floats) -> None:
        """(17) and (14d)."""
        self.w = self._normal.expand(boundary_solution)
        self._last_u, self.u = self.u, self._normal.times(self.w) * self._fitted
        self._gap = self._u_copy - self.u
        self._lam += self._w_copy - self.w
        self._nu += self._gap

    @property
    def residual(self) -> float:
        """The squared primal and dual residuals of u, summed."""
        change = self.u - self._last_u
        return float(self._gap @ self._gap + change @ change)

    @property
    def slope(self) -> Floats:
        """The gradient of the first term, as the multipliers give it. It ends up equal to −w."""
        return self._rho * self._lam
