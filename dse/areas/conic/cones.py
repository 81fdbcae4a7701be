"""The constraints W[block, block] ⪰ 0, scaled so that a solver can resolve them.

Across a strong line the entries of W agree to many digits. So each block is written for one
voltage and for the differences √|y| (v[i] − ρ v[j]) along its strongest lines. That congruence
changes the numbers and leaves the constraint as it is.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dse.areas.conic.lifting import Lifting
from dse.arrays import Complexes, Floats, Ints
from dse.grid.network import Network
from dse.linalg.native import indices


@dataclass(frozen=True, eq=False)
class Lines:
    """What joins each pair of a `Lifting`. Parallel branches count as one line."""

    strength: Floats  # |y|; 0 where no branch joins the pair
    ratio: Complexes  # ρ = v[near] / v[far] at no load


def lines_of(network: Network, lifting: Lifting) -> Lines:
    branches = np.flatnonzero(network.closed & (network.from_bus != network.to_bus))
    size = np.abs(network.admittance)
    branches = branches[np.argsort(size[branches], kind="stable")]
    start, end, tap = network.from_bus[branches], network.to_bus[branches], network.tap[branches]
    pair = lifting.pair(start, end)
    ratio = np.ones(lifting.n_pairs, dtype=complex)
    ratio[pair] = np.where(start < end, tap, 1 / tap)  # the strongest branch comes last, and stays
    strength = np.bincount(pair, size[branches], lifting.n_pairs)
    return Lines(strength, ratio)


def squared_differences(ratio: Complexes) -> Floats:
    """|v[near] − ratio v[far]|², as each pair's coefficients on `Lifting.columns`.

    It is also the normal of the pair's cone wherever the voltages have that ratio.
    """
    re, im, terms = ratio.real, ratio.imag, np.ones((len(ratio), 4))
    terms[:, 1], terms[:, 2], terms[:, 3] = re * re + im * im, -2 * re, -2 * im
    return terms


def pair_rows(lifting: Lifting, pairs: Ints, coefficients: Floats) -> sparse.csr_array:
    """The matrix whose row k has coefficients[k] on the columns of pairs[k], zeros included."""
    columns = indices(lifting.columns).take(pairs, axis=0).ravel()
    layout = coefficients.ravel(), columns, np.arange(0, len(columns) + 1, 4, dtype=np.int32)
    return sparse.csr_array(layout, shape=(len(pairs), lifting.size))


def branch_cones(lifting: Lifting, lines: Lines, pairs: Ints) -> sparse.csr_array:
    """The pairs' 2 × 2 blocks [[a, b], [b̄, d]], as second-order cones (a + d, a − d, 2b)."""
    ratio, strength = lines.ratio[pairs], np.maximum(lines.strength[pairs], 1.0)
    d, twice = strength[:, None] * squared_differences(ratio), 2 * np.sqrt(strength)
    cones = np.zeros((len(pairs), 4, 4))
    cones[:, 0], cones[:, 1] = d, -d
    cones[:, :2, 0] += 1  # a = W[near, near], and b = √|y| (a − conj(ρ) W[near, far])
    cones[:, 2, 0] = twice
    cones[:, 2, 2] = cones[:, 3, 3] = -twice * ratio.real
    cones[:, 2, 3], cones[:, 3, 2] = -twice * ratio.imag, twice * ratio.imag
    return pair_rows(lifting, np.repeat(pairs, 4), cones)


def prices(lines: Lines, ratio: Complexes, weights: Floats) -> Floats:
    """For each pair, the y with y · (its cone) = weight × |v[near] − ratio v[far]|²."""
    # The difference is α v[near] + β × the scaled difference that the cone is written for.
    change = ratio / lines.ratio
    alpha, beta = 1 - change, change / np.sqrt(np.maximum(lines.strength, 1.0))
    a, d, b = np.abs(alpha) ** 2 / 2, np.abs(beta) ** 2 / 2, alpha.conj() * beta
    return (weights * np.array([a + d, a - d, b.real, b.imag])).T.ravel()


def by_size(bags: Sequence[Ints]) -> Iterator[Ints]:
    """The bags of each size as the rows of one array, smallest size first."""
    for size in sorted({len(bag) for bag in bags}):
        yield np.array([bag for bag in bags if len(bag) == size])


def bag_pairs(bags: Sequence[Ints]) -> Ints:
    """Every two buses that share a bag, as the columns of a two-row array."""
    ends = [np.empty((2, 0), dtype=int)]
    for group in by_size(bags):
        ends.append(np.stack([group[:, k].ravel() for k in np.triu_indices(group.shape[1], 1)]))
    return np.concatenate(ends, axis=1)


def bag_blocks(lifting: Lifting, lines: Lines, bags: Sequence[Ints]) -> sparse.csr_array:
    """Each bag's Hermitian block H as the real [[Re H, −Im H], [Im H, Re H]].

    That has each eigenvalue of H twice, so it keeps the least of them without its last row and
    column, which are left out. Blocks follow `by_size`; each is its upper triangle by columns,
    times √2 off the diagonal.
    """
    blocks = []
    for group in by_size(bags):
        size = group.shape[1]
        column, row = np.tril_indices(2 * size - 1)
        factor = np.where(row == column, 1, np.sqrt(2)) * np.where(
            row // size < column // size, 1j, 1
        )
        basis = congruence(lifting, lines, group)
        blocks.append(block_entries(lifting, basis, size, row % size, column % size, factor))
    return sparse.vstack(blocks, format="csr")


def block_entries(
    lifting: Lifting, basis: sparse.csr_array, size: int, row: Ints, column: Ints, factor: Complexes
) -> sparse.csr_array:
    """Re(factor H[row, column]) for each block H that `size` rows of `basis` make of W."""
    first = np.arange(0, basis.shape[0], size)[:, None]
    left, right = (first + row).ravel(), (first + column).ravel()
    return lifting.rows(basis, left, right, np.tile(factor, len(first)))


def congruence(lifting: Lifting, lines: Lines, group: Ints) -> sparse.csr_array:
    """For each bag, a row for its first voltage, then a scaled difference for each other bus."""
    count, size = group.shape
    pair = np.minimum(lifting.pair(group[:, :, None], group[:, None, :]), lifting.n_pairs - 1)
    parent = np.take_along_axis(group, _strongest_tree(lines.strength[pair]), axis=1)[:, 1:]
    child = group[:, 1:]
    line = lifting.pair(child, parent)
    ratio = np.where(child < parent, lines.ratio[line], 1 / lines.ratio[line])
    scale = np.sqrt(np.maximum(lines.strength[line], 1.0))
    row = np.arange(count * size).reshape(count, size)
    data = np.hstack([np.ones((count, 1)), scale, -scale * ratio]).ravel()
    where = np.hstack([row, row[:, 1:]]).ravel(), np.hstack([group, parent]).ravel()
    return sparse.csr_array((data, where), shape=(count * size, lifting.n_buses))


def _strongest_tree(strength: Floats) -> Ints:
    """Prim's method on a stack of small graphs at once: each node's parent, from node 0."""
    count, size, _ = strength.shape
    graphs = np.arange(count)
    parent = np.zeros((count, size), dtype=int)
    best, outside = strength[:, 0].copy(), np.tile(np.arange(size) > 0, (count, 1))
    for _ in range(size - 1):
        node = np.where(outside, best, -1.0).argmax(axis=1)
        outside[graphs, node] = False
        better = outside & (strength[graphs, node] > best)
        best = np.where(better, strength[graphs, node], best)
        parent = np.where(better, node[:, None], parent)
    return parent
