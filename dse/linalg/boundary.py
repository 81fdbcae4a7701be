"""A linear system that is the sum of one dense block from each area, eliminated in a tree.

Each operation takes and gives named arrays by area, as `dse.protocol.sweeps` declares them. Its
arithmetic is fixed by the tree, whichever processes hold the nodes.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg import blas

from dse.arrays import Floats
from dse.linalg.dissection import NODE_SHIFT
from dse.linalg.front import Front
from dse.linalg.triangle import diagonal_places, packed_length
from dse.linalg.walk import Arrays, Walk

ByArea = Mapping[int, Arrays]


class BoundarySystem:
    def __init__(self, walk: Walk, given: ByArea) -> None:
        """Each area gives the `codes` of its variables (see `Dissection.codes`)."""
        self._walk, self._fronts = walk, dict[int, Front]()
        counts = {area: len(own["codes"]) for area, own in given.items()}
        self._diagonals = {area: diagonal_places(count) for area, count in counts.items()}
        # By node: the last matrix that it passed up, for when only its sibling changes.
        self._matrices: dict[int, Arrays] = {}
        self._blocks = {area: np.zeros(packed_length(count)) for area, count in counts.items()}
        self._is_factored = False

        def join(node: int, below: Sequence[Arrays]) -> Arrays:
            front = Front([own["codes"] for own in below], (node + 1) << NODE_SHIFT)
            self._fronts[node] = front
            return {"codes": front.remaining}

        walk.up(given, join)

    def factor(self, given: ByArea) -> ByArea:
        self._walk.up({area: self._leaf(area, own) for area, own in given.items()}, self._join)
        self._is_factored = True
        return {area: {} for area in given}

    def solve(self, given: ByArea) -> ByArea:
        """For each area's `rhs`. A new `matrix` refactors the separators above its area alone."""
        leaves = {
            area: self._leaf(area, own) | {"values": own["rhs"]} for area, own in given.items()
        }
        solved = self.solve_columns(leaves)
        self._is_factored = True
        return solved

    def solve_columns(self, given: ByArea) -> ByArea:
        def split(node: int, own: Arrays) -> list[Arrays]:
            return [{"values": part} for part in self._fronts[node].expand(own["values"])]

        at_root = self._walk.up(given, self._join)
        return self._walk.down({"values": at_root["values"]} if at_root else {}, split)

    def invert(self, _: ByArea) -> ByArea:
        """Each area's block of the inverse."""

        def split(node: int, own: Arrays) -> list[Arrays]:
            return [{"matrix": block} for block in self._fronts[node].invert(own["matrix"])]

        return self._walk.down({"matrix": np.zeros(0)}, split)

    def blocks(self, _: ByArea) -> ByArea:
        return {area: {"matrix": block} for area, block in self._blocks.items()}

    def weighted_mean(self, given: ByArea) -> ByArea:
        """With M the blocks, solve (Σ M) z = Σ (M x + y). Gives z, and y + M (x − z)."""

        def pull(area: int, x: Floats) -> Floats:
            y = given[area]["multiplier"]
            return y + blas.dspmv(len(x), 1.0, self._blocks[area], x, lower=1) if len(x) else y

        sides = {area: {"values": pull(area, own["values"])} for area, own in given.items()}
        return {
            area: {**own, "multiplier": pull(area, given[area]["values"] - own["values"])}
            for area, own in self.solve_columns(sides).items()
        }

    def total(self, given: ByArea) -> ByArea:
        """For each area, the sum of all `values` on its variables, which are the first axis."""

        def join(node: int, below: Sequence[Arrays]) -> Arrays:
            return {"values": self._fronts[node].collect([own["values"] for own in below])}

        def split(node: int, own: Arrays) -> list[Arrays]:
            return [{"values": part} for part in self._fronts[node].spread(own["values"])]

        return self._walk.down(self._walk.up(given, join), split)

    def _leaf(self, area: int, own: Arrays) -> dict[str, Floats]:
        if "matrix" not in own and self._is_factored:
            return {}
        block = self._blocks[area] = own.get("matrix", self._blocks[area])
        return {"matrix": block, "diagonal": block[self._diagonals[area]]}

    def _join(self, node: int, below: Sequence[Arrays]) -> Arrays:
        front, pair, passed = self._fronts[node], self._walk.children[node], {}
        fresh = {child: own for child, own in zip(pair, below, strict=True) if "matrix" in own}
        if fresh:
            self._matrices |= fresh
            passed["matrix"], passed["diagonal"] = front.factor(
                *(
                    [self._matrices[child][name] for child in pair]
                    for name in ("matrix", "diagonal")
                )
            )
        if "values" in below[0]:
            passed["values"] = front.reduce([own["values"] for own in below])
        return passed


class Systems:
    """The boundary systems of one process, by name."""

    def __init__(self, walk: Walk) -> None:
        self.walk, self._systems = walk, dict[str, BoundarySystem]()

    def apply(self, sweep: str, given: ByArea) -> ByArea:
        """`sweep` is a system's name, a dot, and an operation or `plan`."""
        system, operation = sweep.split(".")
        if operation == "plan":
            self._systems[system] = BoundarySystem(self.walk, given)
            return {area: {} for area in given}
        return _OPERATIONS[operation](self._systems[system], given)


_OPERATIONS = {
    operation.__name__: operation
    for operation in (
        *(BoundarySystem.factor, BoundarySystem.solve, BoundarySystem.solve_columns),
        *(BoundarySystem.invert, BoundarySystem.blocks, BoundarySystem.weighted_mean),
        BoundarySystem.total,
    )
}
