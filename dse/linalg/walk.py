"""Passes up and down a `Dissection`. An array set travels along each edge."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from numpy.typing import NDArray

from dse.linalg.dissection import Dissection

Arrays = Mapping[str, NDArray[Any]]
Join = Callable[[int, Sequence[Arrays]], Arrays]  # a node's arrays from its children's
Split = Callable[[int, Arrays], Sequence[Arrays]]  # its children's from its own


class Walk:
    """Over a whole tree in one process. A subclass may hold only some of the nodes."""

    def __init__(self, tree: Dissection) -> None:
        self.tree = tree
        self.children = dict(enumerate(tree.children.tolist(), tree.n_areas))
        self.areas = list(range(tree.n_areas))
        self._held: dict[int, Arrays] = {}

    def up(self, by_area: Mapping[int, Arrays], join: Join) -> Arrays:
        """Returns the root's arrays, where it is held."""
        self._held = {}
        for area, arrays in by_area.items():
            self.put(area, arrays, upward=True)
        for node, pair in self.children.items():
            given = [self.take(child, upward=True) for child in pair]
            self.put(node, self.work(node, join, given, upward=True), upward=True)
        return self._held.pop(self.tree.root, {})

    def down(self, at_root: Arrays, split: Split) -> dict[int, Arrays]:
        self._held = {self.tree.root: at_root}
        for node, pair in reversed(self.children.items()):
            parts = self.work(node, split, self.take(node, upward=False), upward=False)
            for child, part in zip(pair, parts, strict=True):
                self.put(child, part, upward=False)
        return {area: self.take(area, upward=False) for area in self.areas}

    def work(self, node: int, task: Callable[[int, Any], Any], given: Any, upward: bool) -> Any:
        return task(node, given)

    def put(self, node: int, arrays: Arrays, upward: bool) -> None:
        """Send along the edge between `node` and its parent."""
        self._held[node] = arrays

    def take(self, node: int, upward: bool) -> Arrays:
        return self._held.pop(node)
