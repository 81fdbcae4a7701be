"""Meter readings as the estimators see them: four arrays, in per unit and radians."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from dse.arrays import Bools, Floats, Ints
from dse.errors import InputError
from dse.grid.network import Network

# How closely a coupler's voltage drop is held, per unit.
COUPLER_SIGMA = 1e-7


class Kind(IntEnum):
    """A meter type. The lower-case name is the one in users' files."""

    VM = 0
    VA = 1
    P_INJ = 2
    Q_INJ = 3
    P_FROM = 4
    Q_FROM = 5
    P_TO = 6
    Q_TO = 7
    IM_FROM = 8
    IA_FROM = 9
    IM_TO = 10
    IA_TO = 11
    # Not meters: the two parts of Ohm's law across a coupler.
    DROP_MAGNITUDE = 12
    DROP_ANGLE = 13
    # Not meters either: what SCADA reports about a branch. Their values are as the user gave them.
    STATUS = 14  # 1 closed, 0 open
    TAP = 15  # the position where the branch has a tap changer, and otherwise the ratio


def _flags(*kinds: Kind) -> Bools:
    return np.isin(np.arange(len(Kind)), kinds)


METER_KINDS = {kind.name.lower(): kind for kind in Kind if kind < Kind.DROP_MAGNITUDE}

# Index these with an array of kinds.
AT_BUS = _flags(Kind.VM, Kind.VA, Kind.P_INJ, Kind.Q_INJ)
AT_TO_END = _flags(Kind.P_TO, Kind.Q_TO, Kind.IM_TO, Kind.IA_TO)
IS_ACTIVE = _flags(Kind.P_INJ, Kind.P_FROM, Kind.P_TO)
IS_REACTIVE = _flags(Kind.Q_INJ, Kind.Q_FROM, Kind.Q_TO)
IS_POWER = IS_ACTIVE | IS_REACTIVE
IS_INJECTION = _flags(Kind.P_INJ, Kind.Q_INJ)
IS_CURRENT = _flags(Kind.IM_FROM, Kind.IA_FROM, Kind.IM_TO, Kind.IA_TO)
IS_MAGNITUDE = _flags(Kind.VM, Kind.IM_FROM, Kind.IM_TO)
IS_ANGLE = _flags(Kind.VA, Kind.IA_FROM, Kind.IA_TO)
IS_DROP = _flags(Kind.DROP_MAGNITUDE, Kind.DROP_ANGLE)
IS_REPORT = _flags(Kind.STATUS, Kind.TAP)


@dataclass(frozen=True, eq=False)
class Readings:
    """One scan of usable readings. A σ of 0 marks an exact pseudo-measurement."""

    kind: Ints
    element: Ints  # a bus's position if AT_BUS, else a branch's
    value: Floats
    sigma: Floats
    # Bounds on the measured quantity: ∓inf in a row that has none, None if no row has any.
    lower: Floats | None = None
    upper: Floats | None = None

    def __len__(self) -> int:
        return len(self.kind)

    @property
    def bounded(self) -> bool:
        return self.lower is not None or self.upper is not None

    def bounds(self) -> tuple[Floats, Floats]:
        none = np.full(len(self), np.inf)
        return (
            -none if self.lower is None else self.lower,
            none if self.upper is None else self.upper,
        )

    def same_meters(self, other: "Readings") -> bool:
        return np.array_equal(self.kind, other.kind) and np.array_equal(self.element, other.element)

    def take(self, rows: Ints | Bools | slice) -> "Readings":
        return Readings(*(column[rows] for column in self._columns(self.bounded)))

    def __add__(self, other: "Readings") -> "Readings":
        bounded = self.bounded or other.bounded
        pairs = zip(self._columns(bounded), other._columns(bounded), strict=True)
        return Readings(*(np.concatenate(pair) for pair in pairs))

    def _columns(self, bounded: bool) -> tuple[Floats, ...]:
        return self.kind, self.element, self.value, self.sigma, *(self.bounds() if bounded else ())


def meter_bus(network: Network, kind: Ints, element: Ints) -> Ints:
    """The bus at which each meter sits. That bus's area owns the reading."""
    bus = np.array(element)
    on_branch = ~AT_BUS[kind]
    branch = element[on_branch]
    ends = network.to_bus[branch], network.from_bus[branch]
    bus[on_branch] = np.where(AT_TO_END[kind[on_branch]], *ends)
    return bus


def partners(kind: Ints, element: Ints) -> Ints:
    """For each current reading, the row of the other half of its phasor; −1 if there is none."""
    found, rows = np.full(len(kind), -1), np.flatnonzero(IS_CURRENT[kind])
    codes = element[rows] * len(Kind) + kind[rows]
    wanted = codes + np.where(IS_ANGLE[kind[rows]], -1, 1)
    order = np.argsort(codes, kind="stable")
    nearest = order[np.minimum(np.searchsorted(codes[order], wanted), len(rows) - 1)]
    found[rows] = np.where(codes[nearest] == wanted, rows[nearest], -1)
    return found


def passive_buses(network: Network, choice: str | tuple[int, ...]) -> Ints:
    """The energized buses that the `zero_injection` setting names, and the internal ones."""
    internal = np.isin(network.bus_ids, network.internal_buses)
    if isinstance(choice, str):
        named = network.is_passive & (choice == "auto")
        return np.flatnonzero((named | internal) & network.energized)
    unknown = set(choice).difference(network.bus_ids.tolist())
    if unknown:
        raise InputError(
            f"zero_injection: {network.name} has no bus {min(unknown)}. Use the case's bus numbers."
        )
    return np.flatnonzero((np.isin(network.bus_ids, choice) | internal) & network.energized)


def zero_injections(buses: Ints) -> Readings:
    """Exact pseudo-measurements: no power enters at these buses."""
    return _zero_pairs(buses, (Kind.P_INJ, Kind.Q_INJ), 0.0)


def coupler_laws(couplers: Ints) -> Readings:
    """The rows that tie each coupler's ends together. Every fit on the AC model needs them."""
    return _zero_pairs(couplers, (Kind.DROP_MAGNITUDE, Kind.DROP_ANGLE), COUPLER_SIGMA)


def _zero_pairs(elements: Ints, kinds: tuple[Kind, Kind], sigma: float) -> Readings:
    count = 2 * len(elements)
    kind = np.tile(np.array(kinds, dtype=np.int8), len(elements))
    return Readings(kind, np.repeat(elements, 2), np.zeros(count), np.full(count, sigma))
