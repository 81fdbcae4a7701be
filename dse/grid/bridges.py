"""The branches that lie on no loop."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from dse.arrays import Bools
from dse.grid.network import Network


def bridges(network: Network) -> Bools:
    """By branch: it is closed, and opening it would split its island.

    Each branch outside a spanning forest gets a random label. A tree branch is a bridge if the
    labels of all that leave its subtree cancel under exclusive or. Chance does that once in 2⁶³.
    """
    n, closed = network.n_buses, np.flatnonzero(network.closed)
    near, far = network.from_bus[closed], network.to_bus[closed]
    roots = np.unique(network.island, return_index=True)[1]
    edges = np.append(near, np.full(len(roots), n)), np.append(far, roots)
    graph = sparse.csr_array((np.ones(len(edges[0])), edges), shape=(n + 1, n + 1))
    order, parent = breadth_first_order(graph, n, directed=False)
    child = np.where(parent[far] == near, far, np.where(parent[near] == far, near, -1))
    in_tree = np.zeros(len(closed), bool)
    in_tree[np.unique(child, return_index=True)[1]] = True
    in_tree &= child >= 0
    label = np.random.default_rng(0).integers(1, 2**63, len(closed)) * ~in_tree
    leaving = np.zeros(n + 1, np.int64)
    np.bitwise_xor.at(leaving, np.append(near, far), np.tile(label, 2))
    totals, parents = leaving.tolist(), parent.tolist()
    for bus in order[:0:-1].tolist():
        totals[parents[bus]] ^= totals[bus]
    found = np.zeros(network.n_branches, bool)
    found[closed] = in_tree & (np.array(totals)[child] == 0)
    return found
