"""A binary tree over the areas, which fixes the order in which their boundary is eliminated."""

import heapq
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from dse.arrays import Ints, split

NODE_SHIFT = 32  # a variable's code is its separator × 2³² + its number


class Dissection:
    """Nodes 0 … n − 1 are the areas. Node n + k joins `children[k]`, and the last is the root.

    A node's separator is the variables that only areas below it hold, on both of its sides.
    """

    def __init__(self, children: Ints) -> None:
        self.children, self.n_areas = children, len(children) + 1
        self.root = 2 * self.n_areas - 2
        self.parent = np.full(self.root + 1, self.root)
        self.parent[children] = np.arange(self.n_areas, self.root + 1)[:, None]
        pairs, count, first = children.tolist(), [1] * self.n_areas, [0] * (self.root + 1)
        for left, right in pairs:
            count.append(count[left] + count[right])
        for node, (left, right) in reversed(list(enumerate(pairs, self.n_areas))):
            first[left], first[right] = first[node], first[node] + count[left]
        # The areas below a node are order[first[node]:end[node]].
        self.first, self.end = np.array(first), np.add(first, count)
        self.order = np.argsort(self.first[: self.n_areas])
        # By node: the area beside which it is eliminated. So a first child's matrix never travels.
        self.host: Ints = self.order[self.first]

    @classmethod
    def of(cls, keys: Sequence[Ints]) -> "Dissection":
        """keys[k] names what area k shares. Groups of areas are joined in pairs, first those with
        the least (what stays shared ÷ what the two share) × (their number of areas). The one
        with the larger boundary comes first.

        On ACTIVSg70k in 128 areas, that gives a longest chain 20% shorter than METIS's recursive
        bisection does, in half the time.
        """
        links = _links(keys)
        size, degree = [1] * len(keys), [sum(own.values()) for own in links]

        def entry(a: int, b: int) -> tuple[float, int, int]:
            return ((degree[a] + degree[b]) / links[a][b] - 2) * (size[a] + size[b]), a, b

        queue = sorted(entry(a, b) for a, own in enumerate(links) for b in own if a < b)
        unjoined, children = set(range(len(keys))), []
        while len(unjoined) > 1:
            if queue:
                _, a, b = heapq.heappop(queue)
            else:  # islands
                a, b = heapq.nsmallest(2, unjoined, key=lambda node: (size[node], node))
            if a not in unjoined or b not in unjoined:
                continue
            node, near = len(links), (links[a].keys() | links[b].keys()) - {a, b}
            links.append({k: links[k].pop(a, 0) + links[k].pop(b, 0) for k in near})
            size.append(size[a] + size[b])
            degree.append(sum(links[node].values()))
            children.append((a, b) if degree[a] >= degree[b] else (b, a))
            unjoined ^= {a, b, node}
            for other, weight in links[node].items():
                links[other][node] = weight
                heapq.heappush(queue, entry(other, node))
        return cls(np.array(children, int).reshape(-1, 2))._in_postorder()

    def _in_postorder(self) -> "Dissection":
        """Each separator comes right after those below it, while their matrices are in the cache.
        And a rank does all that it can before it needs another's."""
        n = self.n_areas
        order = np.lexsort((-self.first[n:], self.end[n:]))
        return Dissection(np.r_[:n, n + np.argsort(order)][self.children[order]])

    def codes(self, keys: Sequence[Ints]) -> list[Ints]:
        """Each area's keys, renamed so that they sort in the order of elimination."""
        counts = [len(own) for own in keys]
        names, variable = np.unique(np.concatenate(keys), return_inverse=True)
        place = np.repeat(self.first[: self.n_areas], counts)
        low, high = np.full(len(names), self.n_areas), np.zeros(len(names), int)
        np.minimum.at(low, variable, place)
        np.maximum.at(high, variable, place)
        node = self.order[low]
        while len(short := np.flatnonzero(self.end[node] <= high)):
            node[short] = self.parent[node[short]]
        return split((node[variable] << NODE_SHIFT) + variable, counts)


def _links(keys: Sequence[Ints]) -> list[dict[int, int]]:
    """For each area, how many keys it shares with each neighbour."""
    names, variable = np.unique(np.concatenate(keys), return_inverse=True)
    starts = np.cumsum([0, *map(len, keys)])
    holds = sparse.csr_array((np.ones_like(variable), variable, starts), (len(keys), len(names)))
    shared = sparse.coo_array(holds @ holds.T)
    links: list[dict[int, int]] = [{} for _ in keys]
    for a, b, count in np.column_stack([shared.row, shared.col, shared.data]).tolist():
        if a != b:
            links[a][b] = count
    return links
