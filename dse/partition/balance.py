"""Cut a network into a given number of connected areas of equal work."""

import heapq

import numpy as np
import pymetis
from scipy import sparse

from dse.arrays import Ints
from dse.grid.network import Network
from dse.linalg.native import indices
from dse.partition.graph import Clusters, adjacency, components

# A spur stays whole until it holds this share of an area's work.
SPUR_SHARE = 0.5
# With fewer clusters to an area than this, METIS leaves areas empty and complains on stdout.
METIS_CLUSTERS_PER_AREA = 3
# How far the heaviest area may exceed the mean. Connected areas within METIS's default of 3% have
# twice the tie lines on PEGASE 9241.
IMBALANCE = 0.15
# METIS can miss that balance. A miss by half as much again earns the next seed a try.
METIS_SEEDS = (1, 2, 3)
# Among more areas than this, every seed misses somewhere, so only the first is tried.
MOST_AREAS_RETRIED = 32
# What cutting a branch costs, against 1 for cutting an imagined link between two islands.
BRANCH_COST = 8
# METIS's first cut takes time in proportion to its clusters, of which it would keep 30 an area.
# From these, refinement reaches as few ties on ACTIVSg70k in half of the time.
COARSEST_PER_AREA, COARSEST = 8, 2000
# Refinement trades a tie for evenness: with work as a share of the mean, it weighs Σ work² by this.
EVENNESS = 10.0
REFINEMENTS = 2  # at each level. Two more save 1% of the ties.


def bus_work(network: Network) -> Ints:
    """Each bus's readings under full metering. Real readings would tie the areas to one scan."""
    closed = network.closed
    ends = np.concatenate([network.from_bus[closed], network.to_bus[closed]])
    return 3 * network.energized + 2 * np.bincount(ends, minlength=network.n_buses)


def balanced_owners(network: Network, count: int) -> Ints:
    """Each bus's area, numbered in order of first appearance. No area is empty.

    `count` may not exceed the number of energized buses. Isolated buses go to area 0.
    """
    owner = np.zeros(network.n_buses, dtype=np.int64)
    if count == 1:
        return owner
    clusters, of_bus = _clusters(network, count)
    area = _multilevel_cut(clusters, count)
    first = np.full(count, len(area))
    np.minimum.at(first, area, np.arange(len(area)))
    owner[network.energized] = np.argsort(np.argsort(first))[area][of_bus]
    return owner


def _clusters(network: Network, count: int) -> tuple[Clusters, Ints]:
    """The energized buses, with couplers and spurs merged as far as `count` areas allow, and each
    one's cluster.

    Conflicting readings on a spur are settled inside one area, so a spur should not be cut.
    """
    work = bus_work(network)[network.energized]
    vertex, share = np.cumsum(network.energized, dtype=np.int32) - 1, work.sum() / count
    near, far = vertex[network.from_bus], vertex[network.to_bus]
    buses = Clusters.of(work, near[network.closed], far[network.closed])
    nodes, node = buses.with_couplers_joined(near[network.couplers], far[network.couplers], share)
    coarsest, cluster = nodes.with_spurs_joined(SPUR_SHARE * share)
    if len(coarsest) >= count:
        return coarsest, cluster[node]
    return (nodes, node) if len(nodes) >= count else buses.joined(near[:0], far[:0])


def _multilevel_cut(clusters: Clusters, count: int) -> Ints:
    """Cut a coarser graph, and refine that cut on this one."""
    enough, total = max(COARSEST_PER_AREA * count, COARSEST), clusters.work.sum()
    if len(clusters) <= enough:
        return _first_cut(clusters, count)
    coarser, label = clusters.coarsened(2 * total / enough)
    if len(coarser) > 0.9 * len(clusters):
        return _first_cut(clusters, count)
    area, share = indices(_multilevel_cut(coarser, count))[label], total / count
    least, most = (1 - 2 * IMBALANCE) * share, (1 + IMBALANCE) * share
    for _ in range(REFINEMENTS):
        clusters.refine(area, least, most, EVENNESS / share**2)
    return area


def _first_cut(clusters: Clusters, count: int) -> Ints:
    graph, area = _with_islands_linked(clusters.matrix()), None
    if len(clusters) >= METIS_CLUSTERS_PER_AREA * count:
        area = _best_cut(graph, _capped(clusters.work, count), count)
    return _agglomerate(graph, clusters.work, count) if area is None else area


def _with_islands_linked(graph: sparse.csr_array) -> sparse.csr_array:
    """Chain the islands together by cheap edges: METIS connects areas only in a connected graph."""
    count, island = components(graph)
    if count == 1:
        return BRANCH_COST * graph
    roots = np.sort(np.unique(island, return_index=True)[1])
    return BRANCH_COST * graph + adjacency(len(island), roots[:-1], roots[1:])


def _capped(work: Ints, count: int) -> Ints:
    """No hub may weigh several areas, or METIS sets areas aside for it that it cannot fill."""
    while work.max() > (share := work.sum() // count):
        work = work.clip(max=share)
    return work


def _best_cut(graph: sparse.csr_array, work: Ints, count: int) -> Ints | None:
    """The best balanced of a few connected cuts, or None if each left an area empty."""
    best, lightest = None, np.inf
    for seed in METIS_SEEDS if count <= MOST_AREAS_RETRIED else METIS_SEEDS[:1]:
        area = _metis(graph, work, count, seed)
        load = np.bincount(area, work, count)
        if load.min() > 0 and load.max() < lightest:
            best, lightest = area, load.max()
        if lightest <= (1 + 1.5 * IMBALANCE) * load.mean():
            break
    return best


def _metis(graph: sparse.csr_array, work: Ints, count: int, seed: int) -> Ints:
    index = pymetis.zero_copy_dtype()
    result = pymetis.part_graph(
        count,
        pymetis.CSRAdjacency(graph.indptr.astype(index), graph.indices.astype(index)),
        vweights=work.astype(index),
        eweights=graph.data.astype(index),
        recursive=False,  # only the k-way method can keep areas connected
        options=pymetis.Options(contig=1, ufactor=round(1000 * IMBALANCE), seed=seed),
    )
    return np.asarray(result.vertex_part)


def _agglomerate(graph: sparse.csr_array, work: Ints, count: int) -> Ints:
    """Merge the lightest group with its lightest neighbour until `count` groups remain.

    This is for areas of a few buses each, where solving them dwarfs a Python loop.
    """
    neighbours = [set(row.tolist()) for row in np.split(graph.indices, graph.indptr[1:-1])]
    weight = dict(enumerate(work.tolist()))
    queue = sorted((load, group) for group, load in weight.items())
    merges = []
    while len(weight) > count:
        load, group = heapq.heappop(queue)
        if weight.get(group) != load:
            continue
        host = min(neighbours[group], key=lambda other: (weight[other], other))
        for other in neighbours[group]:
            neighbours[other].remove(group)
            if other != host:
                neighbours[other].add(host)
                neighbours[host].add(other)
        weight[host] += weight.pop(group)
        heapq.heappush(queue, (weight[host], host))
        merges.append((group, host))
    near, far = np.array(merges, dtype=np.int64).reshape(-1, 2).T
    return components(adjacency(len(work), near, far))[1]
