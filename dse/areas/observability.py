"""An area's side of the observability analysis.

The question is put to the decoupled model: active power fixes angles, reactive power magnitudes.
Every branch is given a reactance of about the same size, so that the answer rests on where the
meters are and not on rounding. A random state is projected on the null space of that model's rows,
and buses that then hold the same value are known relative to each other.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from dse.areas.decoupled import decoupled_rows
from dse.areas.layout import AreaLayout
from dse.areas.null_space import NullProjection
from dse.arrays import Bools, Floats, Ints
from dse.grid.readings import (
    AT_BUS,
    AT_TO_END,
    IS_ACTIVE,
    IS_ANGLE,
    IS_CURRENT,
    IS_DROP,
    IS_INJECTION,
    IS_POWER,
    Kind,
    Readings,
    coupler_laws,
    meter_bus,
    partners,
)
from dse.linalg.forest import components
from dse.protocol import observability
from dse.protocol.boundary import BoundaryValues, ReducedRhs, ReducedSystem
from dse.protocol.step import handles
from dse.protocol.wire import EMPTY, Message

SAME_VALUE = 1e-7
_AT_FROM_END = np.arange(len(Kind)) - 2 * (AT_TO_END & IS_POWER)  # by kind


@dataclass(frozen=True, eq=False)
class ObservableSet:
    """What a meter set shows of an area."""

    # By bus: 0 if its angle is known from the island's reference, −1 if it is not known, and a
    # group's number if it is known only within that group, an unreferenced island.
    frame: Ints
    magnitude_known: Bools
    relevant: Bools  # by reading: it bears only on what is known
    anchors: Ints  # owned references of islands where no voltage's angle is measured
    pinned_angles: Ints  # those that keep the case's angle: no current's is measured either
    pinned_levels: Ints  # owned buses that stand in for a missing voltmeter
    level_guessed: Bools  # by bus: its island has no voltmeter
    local_references: Ints  # owned buses that hold an unreferenced island at its start
    rests_on_pseudo: Bools | None = None  # by bus

    @property
    def angle_known(self) -> Bools:
        return self.frame >= 0


class ObservabilityAnalysis:
    def __init__(self, layout: AreaLayout, readings: Readings) -> None:
        self.layout, self.readings = layout, readings
        laws = coupler_laws(layout.network.couplers)
        kind, element = (
            np.append(readings.kind, laws.kind),
            np.append(readings.element, laws.element),
        )
        # Both ends of a branch tell the same here, and so do duplicates.
        codes = element * len(Kind) + _AT_FROM_END.take(kind)
        place = np.bincount(codes)
        distinct = np.flatnonzero(place > 0)
        place[distinct] = np.arange(len(distinct))
        self._row = place[codes]
        element, self._kind = np.divmod(distinct, len(Kind))
        self._element = element
        self._at = meter_bus(layout.network, self._kind, element)
        self._fixes_angle = (IS_ACTIVE | IS_ANGLE)[self._kind] | (self._kind == Kind.DROP_ANGLE)
        # A current's magnitude alone leaves the direction of the flow open.
        self._telling = ~IS_CURRENT[self._kind] | (partners(self._kind, element) >= 0)
        self._relevant = np.ones(len(distinct), bool)
        self._random = np.random.default_rng(layout.network.bus_ids[:8] % 2**32)
        self._project_with(self._telling)
        n = layout.network.n_buses
        self._frame, self._magnitude_known = np.full(n, -1), np.zeros(n, bool)
        self._local_references = layout.owned[:0]
        self.observable: ObservableSet | None = None  # once the analysis has ended

    @property
    def null(self) -> Floats:
        """The projected state: each entry's angle and magnitude in turn."""
        return self._projection.state

    @handles(observability.START)
    def start(self, _: Message) -> ReducedSystem:
        if not np.array_equal(used := self._telling & self._relevant, self._used):
            self._project_with(used)
        return ReducedSystem(
            *self._projection.start(self._random.uniform(1, 2, 2 * self.layout.size))
        )

    @handles(observability.RESIDUAL)
    def residual(self, _: Message) -> ReducedRhs:
        return ReducedRhs(self._projection.residual())

    @handles(observability.CORRECT)
    def correct(self, boundary: BoundaryValues) -> observability.Correction:
        return observability.Correction(self._projection.correct(boundary.values))

    @handles(observability.GROUPS)
    def groups(self, _: Message) -> observability.Groups:
        layout, owned = self.layout, self.layout.owned
        angle, magnitude = self.null.reshape(-1, 2).T
        bus, claim = layout.candidates(np.ones(layout.size, bool))
        component, ones = layout.component[owned], np.ones(len(owned))
        return observability.Groups(
            claim,
            angle[bus],
            *largest_group(component, angle[owned], ones, layout.n_components),
            *largest_group(component, magnitude[owned], ones, layout.n_components),
            n_angle_meters=self._count_rows(self._kind == Kind.VA),
            n_voltmeters=self._count_rows(self._kind == Kind.VM),
            n_buses=layout.count(owned),
        )

    @handles(observability.MEMBERS)
    def members(self, known: observability.KnownValues) -> observability.Members:
        """Take as known the buses that hold these values."""
        layout, owned = self.layout, self.layout.owned
        angle, magnitude = self.null[: 2 * layout.network.n_buses].reshape(-1, 2).T
        angle_known = np.abs(angle - known.angle[layout.component]) < SAME_VALUE
        self._magnitude_known = np.abs(magnitude - known.magnitude[layout.component]) < SAME_VALUE
        self._frame, self._local_references = angle_known - 1, owned[:0]
        return observability.Members(layout.count(owned[angle_known[owned]]))

    @handles(observability.UNREFERENCED)
    def unreferenced(self, islands: observability.UnreferencedIslands) -> Message:
        layout, angle = self.layout, self.null[: 2 * len(self._frame) : 2]
        for number, value in enumerate(islands.values, 1):
            self._frame[np.abs(angle - value) < SAME_VALUE] = number
        buses, _ = layout.candidates(self._frame == islands.holds[layout.component])
        self._local_references = buses[islands.holds > 0]
        return EMPTY

    @handles(observability.PRUNE)
    def prune(self, _: Message) -> observability.Remainder:
        """Set aside the rows that bear on unknown buses."""
        kind = self._kind
        lowest, highest = self._span(self._frame)
        angles_suffice = self._fixes_angle & ~IS_CURRENT[kind]
        blind = (lowest < 0) | (lowest < highest) | (IS_ANGLE[kind] & (highest > 0))
        blind |= ~angles_suffice & (self._span(self._magnitude_known * 1)[0] == 0)
        blind &= kind < Kind.DROP_MAGNITUDE
        dropped = self._count_rows(blind)
        self._relevant &= ~blind
        return observability.Remainder(
            claim=self.layout.candidates(self._frame == 0)[1],
            n_dropped=dropped,
            n_meters=self._count_rows(kind < Kind.DROP_MAGNITUDE),
            n_angles=self._count_rows(IS_ANGLE[kind]),
            n_voltage_angles=self._count_rows(kind == Kind.VA),
            n_voltmeters=self._count_rows(kind == Kind.VM),
        )

    @handles(observability.ANCHOR)
    def anchor(self, roles: observability.Roles) -> Message:
        candidate, holds = self.layout.candidates(self._frame == 0)[0], roles.holds_reference
        self.observable = ObservableSet(
            self._frame,
            self._magnitude_known,
            self._relevant[self._row[: len(self.readings)]],
            anchors=candidate[holds & ~roles.has_voltage_angles],
            pinned_angles=candidate[holds & ~roles.has_angles],
            pinned_levels=candidate[holds & ~roles.has_voltmeter],
            level_guessed=~roles.has_voltmeter[self.layout.component],
            local_references=self._local_references,
        )
        return EMPTY

    def matrix(self) -> sparse.csr_array:
        """The model's row for each reading, then each coupler law; empty if it tells nothing."""
        return sparse.csr_array(sparse.diags_array(self._used * 1.0) @ self._rows)[self._row]

    @cached_property
    def _rows(self) -> sparse.csr_array:
        """Never needed where flow meters span the area and all of it is known."""
        return decoupled_rows(self.layout.network, self._kind, self._element, self._fixes_angle)

    def _project_with(self, used: Bools) -> None:
        """A row on a branch makes two variables equal. An injection's is a sum of such rows, so it
        adds nothing unless one of its branches joins two groups."""
        layout, kind, element, self._used = self.layout, self._kind, self._element, used
        near, far, behind = layout.network.from_bus, layout.network.to_bus, layout.behind_impedance
        half = ~self._fixes_angle  # 0 for an angle's column, 1 for a magnitude's
        on_branch = np.flatnonzero(used & ~AT_BUS[kind])
        branch = element[on_branch]
        ends = near[branch], np.where(IS_DROP[kind[on_branch]], far[branch], behind[branch])
        group = components(2 * layout.size, *(2 * end + half[on_branch] for end in ends))

        by_entry = group.reshape(-1, 2)
        across, side = np.nonzero(by_entry.take(near, axis=0) != by_entry.take(behind, axis=0))
        is_between = np.zeros(len(group), bool)
        is_between[2 * near[across] + side] = is_between[2 * far[across] + side] = True
        column = 2 * self._at + half
        injections = np.flatnonzero(used & IS_INJECTION[kind] & is_between[column])
        others = self._rows[injections] if len(injections) else None
        fixed = column[used & (AT_BUS & ~IS_INJECTION)[kind]]
        self._projection = NullProjection(group, fixed, others, layout.shared_columns)

    def _count_rows(self, chosen: Bools) -> Floats:
        return self.layout.count(self._at[chosen & self._relevant])

    def _span(self, by_bus: Ints) -> tuple[Ints, Ints]:
        """By row: the least and the greatest value among the buses that it touches."""
        if (by_bus == by_bus[0]).all():
            return (np.full(len(self._kind), by_bus[0]),) * 2
        values = by_bus[self.layout.bus_of_entry[self._rows.indices // 2]]
        starts = self._rows.indptr[:-1]
        return np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)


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
