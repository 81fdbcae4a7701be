"""Least-squares SDP cuts (Aghamolki, Miao and Fan): what a cycle of cones cannot express.

Each cycle's entries z₀ are projected on those that a semidefinite matrix can have. With z* the
projection, (z* − z₀) · z ≥ 0 holds for all of them, and fails for z₀.
"""

from dataclasses import dataclass

import networkx as nx
import numpy as np
from scipy import sparse

from dse.areas.conic import cones
from dse.areas.conic.lifting import Lifting
from dse.areas.solvers.clarabel_solver import solve_with_clarabel
from dse.areas.solvers.problem import Affine, ConicProblem
from dse.arrays import Floats, Ints

# A cycle whose angles sum to less than this, in radians, is closed as far as a solver can tell.
CLOSED = 1e-5
ACCURACY = 1e-5  # of a projection's squared length, in its own units


@dataclass(frozen=True, eq=False)
class Cuts:
    rows: sparse.csr_array  # rows @ x ≥ 0
    failures: int  # cycles whose projection could not be solved


def short_cycle_basis(near: Ints, far: Ints) -> list[Ints]:
    """Each cycle's buses in order. A minimum basis would take time cubic in the network.

    Lines join in breadth-first order. One that closes a loop gives the shortest cycle through
    itself and the earlier lines, which no earlier cycle can contain.
    """
    whole, grown, cycles = nx.Graph(zip(near.tolist(), far.tolist(), strict=True)), nx.Graph(), []
    for start, end in nx.edge_bfs(whole, list(map(min, nx.connected_components(whole)))):
        if start in grown and end in grown:
            cycles.append(np.array(nx.shortest_path(grown, start, end)))
        grown.add_edge(start, end)
    return cycles


def separate(lifting: Lifting, strength: Floats, cycles: list[Ints], x: Floats) -> Cuts:
    """A cut for each cycle whose entries no semidefinite matrix has."""
    rows, failures = [sparse.csr_array((0, lifting.size))], 0
    for buses in cycles:
        following = np.roll(buses, -1)
        entries = lifting.entries(x, buses, following)
        if abs(np.angle(np.prod(entries))) < CLOSED:
            continue
        normal = separating_matrix(x[buses], entries)
        if normal is None:
            failures += 1
        elif normal.any():
            scale = strength[lifting.pair(buses, following)].mean()
            rows.append(scale * _inner_product(lifting, buses, normal))
    return Cuts(sparse.vstack(rows, format="csr"), failures)


def separating_matrix(squares: Floats, entries: Floats) -> Floats | None:
    """A semidefinite Λ on the cycle with ⟨Λ, W⟩ < 0; zero if there is none; None on failure.

    entries[k] is W[k, k + 1], with the last one back to bus 0.
    """
    size = len(squares)
    here, there = np.arange(size), np.roll(np.arange(size), -1)
    known = np.diag(squares).astype(complex)
    known[here, there], known[there, here] = entries, entries.conj()
    change = _projection_step(known)
    if change is None:
        return None
    normal = (change + np.diag(np.diag(change))) / 2  # z counts each off-diagonal entry once
    # The exact Λ is semidefinite. Making sure of it keeps the cut valid however rough the solve.
    normal -= min(np.linalg.eigvalsh(normal)[0], 0) * np.eye(size)
    if np.vdot(normal, known).real >= 0:
        return np.zeros_like(normal)
    return normal / np.abs(normal).max()


def _projection_step(known: Floats) -> Floats | None:
    """z* − z₀ as a matrix. A fan of triangles stands for the whole block, and is equivalent."""
    size = len(known)
    fan = [np.array([0, k, k + 1]) for k in range(1, size - 1)]
    lifting = Lifting.of(size, *cones.bag_pairs(fan))
    on_cycle = np.isin(lifting.far - lifting.near, (1, size - 1))
    # Chords start from the voltages that the path 0, 1, 2, … implies.
    turns = np.cumsum(np.angle(np.diag(known, -1)))
    voltage = np.sqrt(np.abs(np.diag(known))) * np.exp(1j * np.append(0, turns))
    implied = voltage[lifting.near] * voltage[lifting.far].conj()
    products = np.where(on_cycle, known[lifting.near, lifting.far], implied)
    start = lifting.lift(np.diag(known).real, products)

    # An angle sum δ puts z₀ about δ / size from the set, so that is the unit of the misfit.
    gap = max(abs(np.angle(known[0, -1] * voltage[-1])), CLOSED)
    lines = cones.Lines(np.full(lifting.n_pairs, 1 / gap), lifting.ratios(start))
    blocks = cones.bag_blocks(lifting, lines, fan)
    fixed = np.append(np.arange(size), lifting.columns[on_cycle, 2:])
    problem = ConicProblem(
        misfit=Affine(sparse.eye_array(lifting.size, format="csr")[fixed], np.zeros(len(fixed))),
        loss="wls",
        threshold=0.0,
        linear=np.zeros(lifting.size),
        shared=np.empty(0, dtype=int),
        penalty=np.empty((0, 0)),
        cones=Affine(sparse.csr_array((0, lifting.size)), np.empty(0)),
        blocks=Affine(blocks * (gap / size), blocks @ start),
        block_sizes=(5,) * len(fan),
    )
    solution = solve_with_clarabel(problem, ACCURACY)
    if solution.status == "failed":
        return None
    step = np.zeros_like(known)
    if np.mean(solution.x[fixed] ** 2) < 10 * ACCURACY:
        return step
    step[lifting.near, lifting.far] = lifting.products(solution.x) * on_cycle
    return step + step.conj().T + np.diag(solution.x[:size])


def _inner_product(lifting: Lifting, buses: Ints, normal: Floats) -> sparse.csr_array:
    """⟨Λ, W⟩ = Σ conj(Λ[i, j]) W[i, j] over the cycle, as one row on x."""
    i, j = np.nonzero(normal)
    unit = sparse.eye_array(lifting.n_buses, dtype=complex, format="csr")
    terms = lifting.rows(unit, buses[i], buses[j], normal[i, j].conj())
    return sparse.csr_array(np.ones((1, len(i)))) @ terms
