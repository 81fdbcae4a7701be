"""Every row of an area's AC fit: its readings, and the rows that make the fit well posed."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from dse.areas.layout import AreaLayout
from dse.areas.observability import ObservableSet
from dse.arrays import Bools, Complexes, Floats, Ints
from dse.grid.readings import (
    AT_BUS,
    IS_CURRENT,
    IS_DROP,
    IS_MAGNITUDE,
    Kind,
    Readings,
    coupler_laws,
    partners,
)

UNKNOWN_SIGMA = 0.1  # keeps an unobservable angle or magnitude near its start
LEVEL_SIGMA = 0.3  # an island's voltage level, with no voltmeter
COUPLER_FLOW_SIGMA = 1e3  # a coupler's flow, which may circulate unseen
ACROSS_REACH = 2.0  # times the current
BOUND_SHARPNESS = 1e-4  # a violated bound's σ over its reading's


class Role(IntEnum):
    METER = 0  # may be rejected
    LAW = 1  # exact, or nearly so
    PRIOR = 2  # too weak to matter unless nothing else speaks
    ANCHOR = 3  # a prior at wherever the fit starts
    ACROSS = 4  # beside a current magnitude that has no angle: see `dse.areas.refinement.currents`
    LOWER = 5  # counts only while violated
    UPPER = 6


@dataclass(frozen=True, eq=False)
class Equations:
    """Rows at one bus or branch are neighbours, so that they are assembled together."""

    rows: Readings
    role: Ints  # of one byte
    source: Ints  # the row's position among the area's readings, or −1
    turn: Complexes | None = None  # by row: a unit factor on its phasor

    @cached_property
    def judged(self) -> Bools:
        """The rows that may be rejected."""
        return self.role == Role.METER.value


def reread(equations: Equations, before: Readings, readings: Readings) -> Equations | None:
    """The same rows for other readings of the same meters. None if the rows depend on them."""
    is_plain = not (before.bounded or readings.bounded or Role.ACROSS.value in equations.role)
    if not (is_plain and len(readings) and np.array_equal(before.sigma > 0, readings.sigma > 0)):
        return None
    rows, source = equations.rows, equations.source
    value, sigma, added = readings.value[source], readings.sigma[source], np.flatnonzero(source < 0)
    value[added], sigma[added] = rows.value[added], rows.sigma[added]
    return replace(equations, rows=replace(rows, value=value, sigma=sigma))


def build_equations(layout: AreaLayout, readings: Readings, observable: ObservableSet) -> Equations:
    network, owned, couplers = layout.network, layout.owned, layout.network.couplers
    kept = np.flatnonzero(observable.relevant)
    meters = readings.take(kept)
    pins = observable.pinned_angles
    laws = layout.inner[network.from_bus[layout.inner] < len(owned)]
    parts = [(Role.LAW, coupler_laws(laws))] if len(laws) else []
    pseudo: list[tuple[Role, Kind, Ints, Floats | float, float]] = [
        (Role.LAW, Kind.VA, pins, network.slack_angle[pins], 0.0),
        (Role.PRIOR, Kind.VM, observable.pinned_levels, 1.0, LEVEL_SIGMA),
        (Role.PRIOR, Kind.P_FROM, couplers, 0.0, COUPLER_FLOW_SIGMA),
        (Role.PRIOR, Kind.Q_FROM, couplers, 0.0, COUPLER_FLOW_SIGMA),
        (Role.ANCHOR, Kind.VA, observable.local_references, 0.0, 0.0),
        (Role.ANCHOR, Kind.VA, owned[~observable.angle_known[owned]], 0.0, UNKNOWN_SIGMA),
        (Role.ANCHOR, Kind.VM, owned[~observable.magnitude_known[owned]], 1.0, UNKNOWN_SIGMA),
    ]
    parts += [(one[0], _rows(*one[1:])) for one in pseudo if len(one[2])]
    if (currents := (IS_CURRENT & IS_MAGNITUDE)[meters.kind]).any():
        lone = meters.take(currents & (partners(meters.kind, meters.element) < 0))
        reach = ACROSS_REACH * np.hypot(lone.value, lone.sigma)
        across = Readings(lone.kind + 1, lone.element, np.zeros(len(lone)), reach)
        parts.append((Role.ACROSS, across))
    if meters.bounded:
        for side, limit in zip((Role.LOWER, Role.UPPER), meters.bounds(), strict=True):
            at = np.isfinite(limit)
            sigma = BOUND_SHARPNESS * meters.sigma[at]
            parts.append((side, Readings(meters.kind[at], meters.element[at], limit[at], sigma)))

    rows = Readings(meters.kind, meters.element, meters.value, meters.sigma)
    roles = [np.where(meters.sigma > 0, np.uint8(Role.METER), np.uint8(Role.LAW))]
    for role, extra in parts:
        if len(extra):
            rows += extra
            roles.append(np.full(len(extra), role, np.uint8))
    source = np.concatenate([kept, np.full(len(rows) - len(kept), -1)])
    place = rows.element + network.n_buses * ~AT_BUS[rows.kind]
    order = np.argsort(place * len(Kind) + rows.kind, kind="stable")
    return Equations(rows.take(order), np.concatenate(roles)[order], source[order])


def with_tolerance(
    equations: Equations, layout: AreaLayout, state: Complexes, tolerance: float
) -> Equations:
    """Let Ohm's law miss by the drop δz i, where r and x each err by `tolerance` of themselves.

    Its two rows are turned to lie along and across the current at this state, which makes them
    independent: their σ are τ |r| |S| and τ |x| |S|.
    """
    rows, network = equations.rows, layout.network
    laws = np.flatnonzero(IS_DROP[rows.kind])
    branch = rows.element[laws]
    flow = (state[network.from_bus] * layout.series_current(state).conj())[branch]
    z = network.impedance[branch]
    part = np.abs(np.where(rows.kind[laws] == Kind.DROP_MAGNITUDE, z.real, z.imag))
    sigma, turn = rows.sigma.copy(), np.ones(len(rows), complex)
    sigma[laws] = np.maximum(tolerance * part * np.abs(flow), sigma[laws])
    turn[laws] = np.exp(1j * np.angle(flow))
    return replace(equations, rows=replace(rows, sigma=sigma), turn=turn)


def _rows(kind: Kind, elements: Ints, value: Floats | float, sigma: float) -> Readings:
    count = len(elements)
    return Readings(
        np.full(count, kind, np.int8), elements, np.zeros(count) + value, np.full(count, sigma)
    )
