"""Voltages from a semidefinite W (Zhu and Giannakis): its leading eigenvector, or random draws.

The relaxation gives W on a chordal pattern only. Its completion of greatest determinant is the
covariance of v = B v + D ε, where each bus is regressed on its earlier neighbours. B is as sparse
as the pattern, so the completed matrix is applied and sampled without being formed.
"""

import heapq
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import linalg
from scipy.sparse.csgraph import connected_components

from dse.areas.conic.lifted_readings import LiftedReadings
from dse.areas.conic.lifting import Lifting
from dse.arrays import Complexes, Floats, Ints
from dse.errors import InputError

DRAWS = 1000
RANK_TOLERANCE = 1e-8  # eigenvalues this far below a block's largest are the solver's noise


class Completion:
    def __init__(self, lifting: Lifting) -> None:
        """Raises `InputError` unless the pattern is chordal."""
        self.lifting = lifting
        shape = (lifting.n_buses,) * 2
        upper = sparse.csr_array((np.ones(lifting.n_pairs), (lifting.near, lifting.far)), shape)
        self.island = connected_components(upper, directed=False)[1]
        self.earlier = dict(_earlier_neighbours(upper + upper.T))

    def eigenvector(self, x: Floats) -> Complexes:
        """√λ₁ u₁ of each island's completed matrix."""
        root, voltage = self.square_root(x), np.zeros(self.lifting.n_buses, dtype=complex)
        for island in np.unique(self.island):
            inside = linalg.aslinearoperator(sparse.diags_array(1.0 * (self.island == island)))
            matrix = inside @ root @ root.H @ inside
            if len(voltage) > 2:  # ARPACK's least size
                values, vectors = linalg.eigsh(matrix, k=1, v0=np.ones(len(voltage), complex))
            else:
                values, vectors = np.linalg.eigh(matrix @ np.eye(len(voltage)))
            voltage += np.sqrt(values[-1]) * vectors[:, -1]
        return voltage

    def best_draw(self, x: Floats, readings: LiftedReadings, weights: Floats) -> Complexes:
        """Of draws ν from CN(0, W), each scaled to fit, the best in each island by Σ w r²."""
        lifting, root, rng = self.lifting, self.square_root(x), np.random.default_rng(0)
        first_column = readings.matrix.indices[readings.matrix.indptr[:-1]]
        island = self.island[np.append(np.arange(lifting.n_buses), lifting.near.repeat(2))]
        count, wanted = self.island.max() + 1, readings.value

        def total(terms: Floats) -> Floats:
            return np.bincount(island[first_column], weights * terms, count)

        best, least = self.eigenvector(x), np.full(count, np.inf)
        for _ in range(DRAWS):
            draw = root @ rng.normal(size=2 * lifting.n_buses).view(complex)
            lifted = lifting.lift(np.abs(draw) ** 2, draw[lifting.near] * draw[lifting.far].conj())
            modelled = readings.matrix @ lifted
            square = total(wanted * modelled) / np.maximum(total(modelled**2), 1e-300)
            cost = total((wanted - square[island[first_column]] * modelled) ** 2)
            better = (square > 0) & (cost < least)
            least = np.where(better, cost, least)
            best = np.where(better[self.island], np.sqrt(np.abs(square))[self.island] * draw, best)
        return best

    def square_root(self, x: Floats) -> linalg.LinearOperator:
        """F = (I − B)⁻¹ D, for which F Fᴴ is the completed matrix."""
        size = self.lifting.n_buses
        system, spread = sparse.eye_array(size, dtype=complex, format="lil"), np.empty(size)
        for bus, earlier in self.earlier.items():
            clique = np.append(earlier, bus)
            block = self.lifting.entries(x, clique[:, None], clique[None, :])
            slopes = block[-1, :-1] @ np.linalg.pinv(
                block[:-1, :-1], RANK_TOLERANCE, hermitian=True
            )
            system[bus, earlier] = -slopes
            spread[bus] = np.sqrt(max((block[-1, -1] - slopes @ block[:-1, -1]).real, 0))
        factor = linalg.splu(system.tocsc())
        return linalg.LinearOperator(
            (size, size),
            matvec=lambda noise: factor.solve(spread * noise.ravel()),
            rmatvec=lambda voltage: spread * factor.solve(voltage.ravel(), trans="H"),
            dtype=complex,
        )


def _earlier_neighbours(graph: sparse.csr_array) -> Iterator[tuple[int, Ints]]:
    """Maximum cardinality search, in which a chordal graph's earlier neighbours form cliques."""
    neighbours = [set(row.tolist()) for row in np.split(graph.indices, graph.indptr[1:-1])]
    visited: set[int] = set()
    queue = [(0, bus) for bus in range(len(neighbours))]
    while queue:
        _, bus = heapq.heappop(queue)
        if bus in visited:
            continue
        earlier = neighbours[bus] & visited
        if any(earlier - neighbours[other] != {other} for other in earlier):
            raise InputError(
                "recovery: the semidefinite blocks were cut down to max_bag buses, so the matrix "
                "cannot be completed. Raise max_bag to the largest bag's size, which "
                "`dse partition` shows, or set recovery: angles."
            )
        yield bus, np.array(sorted(earlier), dtype=int)
        visited.add(bus)
        for other in neighbours[bus] - visited:
            heapq.heappush(queue, (-len(neighbours[other] & visited), other))
