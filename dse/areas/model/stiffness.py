"""The second round of the screen: the exact S of the few elements that stand out.

Each column of an element's A is a load, and S is the force of those loads on the element itself.
"""

from collections import defaultdict

import numpy as np

from dse.areas.model.elements import Entry
from dse.areas.model.slopes import OperatingPoint
from dse.arrays import Floats, Ints
from dse.linalg.columns import Loads, times

N = len(Entry)


class Stiffness:
    def __init__(self, point: OperatingPoint, trust: Floats, inside: Ints) -> None:
        """The loads are numbered: those of the elements `inside` the area, then N for each tie."""
        self._point, self._trust = point, trust
        # By element: its rows and their slopes.
        self._columns: dict[int, tuple[Ints, Floats]] = {}
        self._fetch(inside.tolist())
        self._inside = [
            (k, entry)
            for k, (_, slope) in self._columns.items()
            for entry in np.flatnonzero(slope.any(axis=0)).tolist()
        ]
        self.n_loads = len(self._inside)
        self.ties: set[int] = set()  # those that either side has listed
        # By element: this area's share of S, and how far the state takes back each entry of θ.
        self.s: dict[int, Floats] = defaultdict(lambda: np.zeros((N, N)))
        self.flow_response: dict[int, Floats] = defaultdict(lambda: np.zeros((2, N)))
        # The columns in hand that carry a load of its own, with each one's element and entry.
        self._loaded, self._named = np.zeros(0, int), list[tuple[int, int]]()
        self._loads: Loads | None = None

    def load(self, own: Ints) -> Floats:
        fit, self._loaded = self._point.fit, np.flatnonzero(own >= 0)
        sides, self._loads = np.zeros((len(own), fit.system.cholesky.n_boundary)), None
        self._named = [self._name(number) for number in own[self._loaded].tolist()]
        if not self._named:
            return sides
        self._fetch(new := sorted({k for k, _ in self._named} - set(self._columns)))
        self.ties.update(new)
        loads = []
        for k, entry in self._named:
            rows, slope = self._columns[k]
            loads.append((rows, slope[:, entry] * self._trust[rows] / fit.sigma[rows]))
        self._loads = Loads.of(fit.system, loads)
        sides[self._loaded] = self._loads.reduced(np.arange(len(loads)))
        return sides

    def measure(self, boundary: Floats) -> None:
        if self._loads is None:
            return
        fit, own = self._point.fit, np.arange(len(self._loaded))
        for block, steps in self._loads.solved(own, boundary[self._loaded]):
            named, start = self._named[block], self._loads.start[block.start :]
            row = self._loads.row[start[0] : start[len(named)]]
            fitted = times(fit.system, steps, 1 / fit.sigma[row], row)
            flows = self._point.flow_change(np.array([k for k, _ in named]), steps)
            for lane, (k, entry) in enumerate(named):
                rows, slope = self._columns[k]
                first = start[lane] - start[0]
                left = slope[:, entry] - fitted[first : first + len(rows), lane]
                self.s[k][:, entry] = (self._trust[rows] * left) @ slope
                self.flow_response[k][:, entry] = flows[lane, :, lane]

    def _name(self, number: int) -> tuple[int, int]:
        if number < self.n_loads:
            return self._inside[number]
        tie, entry = divmod(number - self.n_loads, N)
        return int(self._point.elements.ties[tie]), entry

    def _fetch(self, chosen: list[int]) -> None:
        if chosen:
            slopes = self._point.slopes(np.array(chosen))
            for k, first, last in zip(chosen, slopes.start, slopes.start[1:], strict=False):
                self._columns[k] = slopes.row[first:last].astype(int), slopes.slope[first:last]
