"""A binary tree over the areas, which fixes the order in which their boundary is eliminated."""

import heapq
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from dse.arrays import Ints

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
        the least (the smaller one's boundary ÷ what the two share) × (the longest chain of work up
        to their separator). The one with the larger boundary comes first.

        On ACTIVSg70k in 64 to 256 areas, the longest chain is a fifth shorter than with their
        number of areas for that work. The tree of a recursive bisection is longer than either.
        """
        links = _links(keys)
        work, degree = [0.0] * len(keys), [sum(own.values()) for own in links]

        def chain(a: int, b: int) -> float:
            shared = links[a].get(b, 0)
            return max(work[a], work[b]) + _front_work(shared, degree[a] + degree[b] - 2 * shared)

        def entry(a: int, b: int) -> tuple[float, int, int]:
            return min(degree[a], degree[b]) / links[a][b] * chain(a, b), a, b

        queue = sorted(entry(a, b) for a, own in enumerate(links) for b in own if a < b)
        unjoined, children = set(range(len(keys))), []
        while len(unjoined) > 1:
            if queue:
                _, a, b = heapq.heappop(queue)
            else:  # islands
                a, b = heapq.nsmallest(2, unjoined, key=lambda node: (work[node], node))
            if a not in unjoined or b not in unjoined:
                continue
            node, near = len(links), (links[a].keys() | links[b].keys()) - {a, b}
            links.append({k: links[k].pop(a, 0) + links[k].pop(b, 0) for k in near})
            work.append(chain(a, b))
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

    def codes(self, keys: Ints, counts: Ints) -> Ints:
        """The areas' keys, which are small numbers, renamed to sort in the order of elimination."""
        place, size = np.repeat(self.first[: self.n_areas], counts), keys.max(initial=-1) + 1
        low, high = np.full(size, self.n_areas - 1), np.zeros(size, int)
        np.minimum.at(low, keys, place)
        np.maximum.at(high, keys, place)
        node, short = self.order[low], np.arange(size)
        while len(short := short[self.end[node[short]] <= high[short]]):
            node[short] = self.parent[node[short]]
        return np.asarray((node[keys] << NODE_SHIFT) + keys)


def _front_work(n: int, m: int) -> float:
    """In multiplications, to eliminate n keys beside m others. A key is about 1.7 variables, as
    some are counted twice. Adding up the front and passing it on cost as much as the last terms."""
    return 1.7**3 * n * (m * m + n * m + n * n / 3) + 72 * (n + m) ** 2 + 5e6


def sharing(keys: Ints, counts: Ints) -> sparse.csr_array:
    """How many keys each two areas share. `keys` are the areas' in turn, and small numbers."""
    starts, shape = np.append(0, np.cumsum(counts)), (len(counts), keys.max(initial=0) + 1)
    holds = sparse.csr_array((np.ones_like(keys), keys, starts), shape)
    return sparse.csr_array(holds @ holds.T)


def _links(keys: Sequence[Ints]) -> list[dict[int, int]]:
    """For each area, how many keys it shares with each neighbour."""
    shared = sharing(np.concatenate(keys), np.array([len(own) for own in keys])).tocoo()
    links: list[dict[int, int]] = [{} for _ in keys]
    for a, b, count in np.column_stack([shared.row, shared.col, shared.data]).tolist():
        if a != b:
            links[a][b] = count
    return links
