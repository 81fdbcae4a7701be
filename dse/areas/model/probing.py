"""The first round of the screen: every element's g and t, and a rough S (see `gain`).

All three are forces Aᵀ(load − K load) of some load on the readings, K being the hat matrix: g of
the residuals, and t of a unit on one symptom. S is the covariance of the forces of random loads.
The residuals and those probes fill the first `LANES` columns, and the symptoms follow.
"""

import zlib

import numpy as np

from dse.areas.model.elements import Entry
from dse.areas.model.gain import Gain
from dse.areas.model.slopes import OperatingPoint, Slopes
from dse.areas.model.symptoms import Symptoms
from dse.arrays import Bools, Floats, Ints
from dse.linalg.columns import LANES, Loads, eliminate, new_lanes, substitute, times
from dse.linalg.native import Record, call
from dse.protocol import model

# With this many random loads, S is within a factor of two in 19 cases of 20.
N_PROBES = LANES - 1
MOST_SYMPTOMS = 24  # for one element: those that it explains at the least cost
# A symptom is out of an element's reach if the accepted readings would lose this much for it.
OUT_OF_REACH = 100.0
N = len(Entry)
_HAS_PRIOR = np.arange(N) != Entry.CHARGING
_DIAGONAL = np.arange(N)


class Probing:
    def __init__(self, point: OperatingPoint, symptoms: Symptoms, residual: Floats) -> None:
        self.point, self._symptoms = point, symptoms
        fit, elements = point.fit, point.elements
        self.trust = fit.weights * fit.sigma**2
        seed = zlib.crc32(fit.layout.network.bus_ids[:8].astype("<i8").tobytes())
        self._probes = Record(seed, residual, self.trust, fit.sigma)
        rows = symptoms.rows
        self._loads = Loads.single(fit.system, rows, 1 / (symptoms.spread * fit.sigma[rows]))
        # By element: g, the gain of a free series flow, and S as probing.c lays it out.
        self.g, self.s = np.zeros((2, elements.count, N))
        self.series_gain = np.zeros(elements.count)
        self._probed = Record(elements.has_tap, elements.prior, self.g, self.s, self.series_gain)
        self._is_inside = elements.is_own.copy()
        self._is_inside[elements.ties] = False
        self.steps = np.zeros((0, LANES))  # the state's response to the residuals and the probes
        self._batches: list[model.SymptomLoads] = []
        self.numbers = np.zeros(len(rows), int)  # each of its own symptoms' column
        # A row for each element and each symptom in its reach: those two, the cost, and t.
        self._reach = np.zeros((0, 3 + N))

    def load(self, batch: model.SymptomLoads) -> Floats:
        columns = np.flatnonzero(batch.own >= 0)
        self.numbers[batch.own[columns]] = sum(len(one.own) for one in self._batches) + columns
        self._batches.append(batch)
        sides, system = self._loads.reduced(batch.own), self.point.fit.system
        if len(self._batches) > 1:
            return sides
        self.steps = new_lanes(system.shape[1])
        self.steps.fill(0)
        call("load_probes", self._probes, system.cholesky.rows, system.data, self.steps)
        return np.concatenate([eliminate(system, self.steps), sides])

    def respond(self, boundary: Floats) -> Floats:
        """Note the forces inside the area, and return its share of those on its ties."""
        fit, ties, own = self.point.fit, self.point.elements.ties, self._batches[-1].own
        slopes, n_probed = self.point.slopes(), LANES * (len(self._batches) == 1)
        on_ties = np.empty((-(-len(boundary) // LANES), len(ties), N, LANES))
        if n_probed:
            substitute(fit.system, self.steps, boundary[:LANES])
            left, system = new_lanes(len(self.trust)), fit.system
            call("leave_probes", self._probes, system.cholesky.rows, system.data, self.steps, left)
            call("note_probes", slopes.record, left, self._probed)
            call("pull_all", slopes.record, len(ties), ties, left, on_ties[0])
        for columns, steps in self._loads.solved(own, boundary[n_probed:]):
            left = times(fit.system, steps, -self.trust / fit.sigma)
            lanes = np.flatnonzero(own[columns] >= 0)
            loaded = own[columns][lanes]
            left[self._symptoms.rows[loaded], lanes] += 1 / self._symptoms.spread[loaded]
            self._find_reach(slopes, left, self._is_inside, columns.start)
            block = on_ties[(n_probed + columns.start) // LANES]
            call("pull_all", slopes.record, len(ties), ties, left, block)
        return np.concatenate(on_ties, axis=2)[..., : len(boundary)]

    def total(self, forces: Floats) -> None:
        """Note the forces on its ties, with both sides' shares. They stand for rows with A = I."""
        elements, n_probed = self.point.elements, LANES * (len(self._batches) == 1)
        count, n_columns = len(elements.ties), len(self._batches[-1].own)
        forces = forces.reshape(N * count, n_probed + n_columns)
        rows = np.arange(N * count + 1, dtype=np.int32)
        identity = Slopes(elements.ties, rows[::N].copy(), rows, np.tile(np.eye(N), (count, 1)))
        if n_probed:
            call("note_probes", identity.record, _lanes(forces, 0), self._probed)
        for first in range(0, n_columns, LANES):
            self._find_reach(identity, _lanes(forces, n_probed + first), elements.is_own, first)

    def _find_reach(self, slopes: Slopes, left: Floats, wanted: Bools, first: int) -> None:
        """`first` is the place of these lanes in the last batch."""
        *earlier, batch = self._batches
        residual = _lanes(batch.residual, first)
        found = np.empty((LANES * len(slopes.element), 3 + N))
        arguments = slopes.record, left, self._probed, wanted, residual, OUT_OF_REACH
        if count := call("find_reach", *arguments, found):
            found[:count, 1] += first + sum(len(one.own) for one in earlier)
            self._reach = np.concatenate([self._reach, found[:count]])

    def reached(self) -> Ints:
        """The elements that have a symptom in their reach."""
        return np.array(sorted(set(self._reach[:, 0].tolist())), int)

    def rough_s(self, chosen: Ints) -> Floats:
        """The diagonal, and the rest of the series flow's block."""
        s, probed = np.zeros((len(chosen), N, N)), self.s[chosen]
        s[:, _DIAGONAL, _DIAGONAL] = probed * _HAS_PRIOR
        s[:, 0, 1] = s[:, 1, 0] = probed[:, Entry.CHARGING]
        return s

    def is_voltmeter(self, symptoms: Ints) -> Bools:
        return np.concatenate([*(one.is_voltmeter for one in self._batches), [False]])[symptoms]

    def gain(self, chosen: Ints, s: Floats) -> tuple[Gain, Ints]:
        """Of these elements, given their S; and the symptoms in each one's places, or −1."""
        place = np.full(self.point.elements.count, -1)
        place[chosen] = np.arange(len(chosen))
        row = place[self._reach[:, 0].astype(int)]
        order = np.lexsort((self._reach[:, 2], row))
        order = order[row[order] >= 0]
        rank = np.arange(len(order)) - np.searchsorted(row[order], row[order])
        order, rank = order[rank < MOST_SYMPTOMS], rank[rank < MOST_SYMPTOMS]
        shape = len(chosen), rank.max(initial=0) + 1
        symptoms, t = np.full(shape, -1), np.zeros((*shape, N))
        symptoms[row[order], rank], t[row[order], rank] = (
            self._reach[order, 1],
            self._reach[order, 3:],
        )
        s = (s + s.transpose(0, 2, 1)) / 2
        prior = np.ones((len(chosen), N))
        prior[:, :2] = self.point.elements.prior[chosen, None]
        diagonal = np.abs(s[:, _DIAGONAL, _DIAGONAL]) * (1 + 1e-9)
        s[:, _DIAGONAL, _DIAGONAL] = diagonal + prior * _HAS_PRIOR
        r = np.concatenate([*(one.residual for one in self._batches), [np.inf]])[symptoms]
        return Gain(np.zeros(len(chosen)), self.g[chosen], s, r, t), symptoms


def _lanes(columns: Floats, first: int) -> Floats:
    """Those from `first` on along the last axis, filled up with zeros."""
    lanes, part = np.zeros((*columns.shape[:-1], LANES)), columns[..., first : first + LANES]
    lanes[..., : part.shape[-1]] = part
    return lanes
