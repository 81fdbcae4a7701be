"""An area's side of the observability analysis.

The question is put to the decoupled model: active power fixes angles, reactive power magnitudes.
Every branch is given a reactance of about the same size, so that the answer rests on where the
meters are and not on rounding. A random state is projected on the null space of that model's rows,
and buses that then hold the same value are known relative to each other.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from dse.areas.layout import Layout
from dse.arrays import Bools, Floats, Ints, require_shape
from dse.coordinator.team import Message
from dse.grid.model import build_model
from dse.grid.network import STAND_IN_IMPEDANCE, Network
from dse.grid.readings import (
    AT_TO_END,
    IS_ACTIVE,
    IS_ANGLE,
    IS_CURRENT,
    IS_POWER,
    Kind,
    Readings,
    coupler_laws,
    partners,
)
from dse.linalg.normal import NormalEquations

DAMPING = 1e-12
SAME_VALUE = 1e-7


@dataclass(frozen=True, eq=False)
class Visibility:
    """What a meter set shows of an area."""

    # By bus: 0 if its angle is known from the island's reference, −1 if it is not known, and a
    # group's number if it is known only within that group, which is then adrift.
    frame: Ints
    magnitude_known: Bools
    relevant: Bools  # by reading: it bears only on what is known
    anchors: Ints  # owned references of islands where no voltage's angle is measured
    pinned_angles: Ints  # those that keep the case's angle: no current's is measured either
    pinned_levels: Ints  # owned buses that stand in for a missing voltmeter
    level_guessed: Bools  # by bus: its island has no voltmeter
    moorings: Ints  # owned buses that hold a group adrift at the angle where it starts

    @property
    def angle_known(self) -> Bools:
        return self.frame >= 0


class Structure:
    def __init__(self, layout: Layout, readings: Readings) -> None:
        self.layout, self.readings = layout, readings
        meters = readings + coupler_laws(layout.network.couplers)
        # Both ends of a branch tell the same here, and so do duplicates.
        kind = meters.kind - 2 * (AT_TO_END & IS_POWER)[meters.kind]
        codes, self._row = np.unique(meters.element * len(Kind) + kind, return_inverse=True)
        element, self._kind = np.divmod(codes, len(Kind))
        self._model = build_model(_generic(layout.network), self._kind, element)
        self._fixes_angle = (IS_ACTIVE | IS_ANGLE)[self._kind] | (self._kind == Kind.DROP_ANGLE)
        # A current's magnitude alone leaves the direction of the flow open.
        self._telling = ~IS_CURRENT[self._kind] | (partners(self._kind, element) >= 0)
        self._relevant = np.ones(len(codes), bool)
        self._rows = _decoupled(self._model.rows, self._fixes_angle)
        self._system = NormalEquations(self._rows, layout.shared_columns)
        self._random = np.random.default_rng(layout.network.bus_ids[:8] % 2**32)
        self.steps: dict[str, Callable[..., Message]] = {
            "observe.start": self.start,
            "observe.residual": self.residual,
            "observe.correct": self.correct,
            "observe.groups": self.groups,
            "observe.members": self.members,
            "observe.adrift": self.adrift,
            "observe.prune": self.prune,
            "observe.anchor": self.anchor,
        }

    def start(self) -> Message:
        size = 2 * self.layout.size
        self._weights = (self._telling & self._relevant) * 1.0
        schur = self._system.factor(self._rows.data, self._weights, np.full(size, DAMPING))
        self.null = np.zeros(size)
        return schur, self._system.reduce(DAMPING * self._random.uniform(1, 2, size))

    def residual(self) -> Message:
        misfit = self._weights * self._system.times(self.null)
        return (self._system.reduce(-self._system.transposed_times(misfit)),)

    def correct(self, boundary_step: Floats) -> Message:
        step = self._system.expand(boundary_step)
        self.null += step
        return (np.abs(step).max(keepdims=True),)

    def groups(self) -> Message:
        """By piece: its reference's claim and angle, largest groups, absolute meters, size."""
        layout, owned = self.layout, self.layout.owned
        angle, magnitude = self.null[0::2], self.null[1::2]
        bus, claim = layout.candidates(np.ones(layout.size, bool))
        piece, ones = layout.piece[owned], np.ones(len(owned))
        largest = [
            largest_group(piece, x[owned], ones, layout.n_pieces) for x in (angle, magnitude)
        ]
        size = layout.count(owned)
        absolute = [self._count_rows(self._kind == kind) for kind in (Kind.VA, Kind.VM)]
        return (np.column_stack([claim, angle[bus], *largest[0], *largest[1], *absolute, size]),)

    def members(self, values: Floats) -> Message:
        """Take as known the buses that hold these angle and magnitude values. Count them."""
        layout, n = self.layout, self.layout.network.n_buses
        require_shape(values, layout.n_pieces, 2)
        known = np.abs(self.null[: 2 * n].reshape(n, 2) - values[layout.piece]) < SAME_VALUE
        self._frame, self._magnitude_known = known[:, 0] - 1, known[:, 1]
        self._moorings = layout.owned[:0]
        return (layout.count(layout.owned[known[layout.owned, 0]])[:, None],)

    def adrift(self, moored: Floats, values: Floats) -> Message:
        """Also estimate the groups with these angle values. By piece: which of them it moors."""
        layout, angle = self.layout, self.null[: 2 * len(self._frame) : 2]
        require_shape(moored, layout.n_pieces)
        for number, value in enumerate(values, 1):
            self._frame[np.abs(angle - value) < SAME_VALUE] = number
        buses, _ = layout.candidates(self._frame == moored[layout.piece])
        self._moorings = buses[moored > 0]
        return ()

    def prune(self) -> Message:
        """Set aside the rows that bear on unknown buses. By piece: how many, and what is left."""
        layout, kind = self.layout, self._kind
        lowest, highest = self._span(self._frame)
        angles_suffice = self._fixes_angle & ~IS_CURRENT[kind]
        blind = (lowest < 0) | (lowest < highest) | (IS_ANGLE[kind] & (highest > 0))
        blind |= ~angles_suffice & (self._span(self._magnitude_known * 1)[0] == 0)
        blind &= kind < Kind.DROP_MAGNITUDE
        dropped = self._count_rows(blind)
        self._relevant &= ~blind
        self._candidate, claim = layout.candidates(self._frame == 0)
        sorts = kind < Kind.DROP_MAGNITUDE, IS_ANGLE[kind], kind == Kind.VA, kind == Kind.VM
        return (np.column_stack([claim, dropped, *map(self._count_rows, sorts)]),)

    def anchor(self, roles: Floats) -> Message:
        """By piece: it holds the reference; its island measures any angle; a voltage's; |V|."""
        holds, has_angles, has_va, has_voltmeter = (roles > 0).T
        self.visibility = Visibility(
            self._frame,
            self._magnitude_known,
            self._relevant[self._row[: len(self.readings)]],
            anchors=self._candidate[holds & ~has_va],
            pinned_angles=self._candidate[holds & ~has_angles],
            pinned_levels=self._candidate[holds & ~has_voltmeter],
            level_guessed=~has_voltmeter[self.layout.piece],
            moorings=self._moorings,
        )
        return ()

    def matrix(self) -> sparse.csr_array:
        """The model's row for each reading, then each coupler law; empty if it tells nothing."""
        return sparse.csr_array(sparse.diags_array(self._weights) @ self._rows)[self._row]

    def _count_rows(self, chosen: Bools) -> Floats:
        return self.layout.count(self._model.at[chosen & self._relevant])

    def _span(self, by_bus: Ints) -> tuple[Ints, Ints]:
        """By row: the least and the greatest value among the buses that it touches."""
        rows, network = self._model.rows, self.layout.network
        values = np.concatenate([by_bus, by_bus[network.from_bus[network.couplers]]])[rows.indices]
        return np.minimum.reduceat(values, rows.indptr[:-1]), np.maximum.reduceat(
            values, rows.indptr[:-1]
        )


def largest_group(label: Ints, value: Floats, size: Floats, count: int) -> tuple[Floats, Floats]:
    """For each of `count` labels: the value with the largest total size, and that total."""
    order = np.lexsort((value, label))
    label, value = label[order], value[order]
    starts = np.flatnonzero(
        (np.diff(label, prepend=-1) != 0) | (np.diff(value, prepend=value[:1]) > SAME_VALUE)
    )
    totals = np.add.reduceat(size[order], starts)
    rising = np.argsort(totals, kind="stable")
    best, most = np.zeros(count), np.zeros(count)
    best[label[starts[rising]]], most[label[starts[rising]]] = value[starts[rising]], totals[rising]
    return best, most


def _generic(network: Network) -> Network:
    """Reactances near the couplers' stand-in. Each is a smooth function of the real one, so that
    two utilities give a tie line the same, and branches that are alike stay alike."""
    size = np.maximum(np.abs(network.impedance), 1e-9)
    impedance = STAND_IN_IMPEDANCE * (1 + 0.4 * np.sin(37 * np.log(size)))
    impedance[network.couplers] = 0
    none = np.zeros(network.n_branches)
    return replace(
        network,
        impedance=impedance,
        tap=none + 1.0,
        shunt_from=none,
        shunt_to=none,
        shunt=np.zeros(network.n_buses),
    )


def _decoupled(rows: sparse.csr_array, fixes_angle: Bools) -> sparse.csr_array:
    """On a lossless network each row is real or imaginary: its entries are those of the model."""
    lengths, entries = np.diff(rows.indptr), rows.data.real + rows.data.imag
    largest = np.maximum.reduceat(np.abs(entries), rows.indptr[:-1])
    entries /= np.repeat(np.maximum(largest, 1e-30), lengths)
    columns = 2 * rows.indices + np.repeat(~fixes_angle, lengths)
    return sparse.csr_array(
        (entries, columns, rows.indptr), shape=(len(lengths), 2 * rows.shape[1])
    )
