"""A table's time stamps as scans, in time order."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import numpy as np

from dse.arrays import Ints
from dse.errors import InputError
from dse.formats.meters.intervals import group
from dse.formats.meters.keys import UNSTATED, TimeKeys
from dse.formats.meters.local_times import in_zone, repeats_somewhere
from dse.formats.tables.times import CLOCK, DATE, ZONED, read_moments, require_one_sort

# SCADA polls every few seconds, so stamps further apart than this are not of one round.
ROUND_SECONDS = 60
_EPOCH, _MICROSECOND = datetime(1970, 1, 1), timedelta(microseconds=1)

Value = Decimal | datetime


@dataclass(frozen=True, slots=True)
class Sighting:
    """A stamp, and where it first stands."""

    label: str
    text: str  # the label with any decimal comma mended
    fold: bool
    place: str


class Timeline:
    def __init__(
        self, stamps: Sequence[Sighting], keys: TimeKeys, is_utc: bool, counts: Ints, full: float
    ) -> None:
        """`counts` are the readings at each stamp, and `full` those of a whole scan."""
        self._sort, values = _values(stamps, keys, is_utc)
        seconds = np.array([_seconds(value) for value in values], dtype=object)
        distinct, firsts, self.rank = np.unique(seconds, return_index=True, return_inverse=True)
        self.scan = self.rank  # by stamp, like `rank`
        self._values = [values[k] for k in firsts]
        labels = [stamps[k].label for k in firsts]
        if keys.scan_interval:
            unit = _per_second(values[0])
            at_each = np.bincount(self.rank, counts).astype(int)
            interval = Decimal(str(keys.scan_interval)) * unit
            try:
                scan, starts = group(distinct.tolist(), at_each, interval, full)
                firsts = firsts[np.unique(scan, return_index=True)[1]]
                self._values = [_like(values[k], t) for k, t in zip(firsts, starts, strict=True)]
            except (ArithmeticError, ValueError):
                message = "the times are out of range for `scan_interval`. Check both."
                raise InputError(f"{stamps[0].place}: {message}") from None
            self.scan = scan[self.rank]
        if keys.scan_interval or (keys != UNSTATED and self._sort.startswith(DATE)):
            # Whoever reads the results, or joins them with a neighbour's, has not got the keys.
            labels = [self._label(value) for value in self._values]
        self.times = tuple(labels)
        self.places = [stamps[k].place for k in firsts]
        self._counts, self._full = np.bincount(self.scan, counts), full

    @property
    def span(self) -> float:
        """In seconds."""
        return self._between(0, -1)

    def notices(self) -> Iterator[str]:
        """Of two scans, close in time, that together hold no more than one."""
        before, after = self._counts[:-1], self._counts[1:]
        parts = np.flatnonzero((before > 0) & (after > 0) & (before + after <= self._full))
        k = next((k for k in parts.tolist() if self._between(k, k + 1) <= ROUND_SECONDS), None)
        if k is not None:
            yield (
                f"The scans at {self.times[k]} and {self.times[k + 1]} each hold only some of the "
                f"meters, so one scan may be split by its time stamps. Set `scan_interval` to "
                "the seconds from one scan to the next."
            )

    def only_repeated_hours_have(self, scan: int) -> bool:
        """Whether this scan, and every other of its size, is at a local time that comes twice."""
        return self._comes_twice(scan) and all(
            map(self._comes_twice, np.flatnonzero(1.5 * self._counts > self._counts[scan]).tolist())
        )

    def _comes_twice(self, scan: int) -> bool:
        value = self._values[scan]
        return self._sort == DATE and isinstance(value, datetime) and repeats_somewhere(value)

    def _between(self, one: int, other: int) -> float:
        first, last = self._values[one], self._values[other]
        return float(_seconds(last) - _seconds(first)) / _per_second(first)

    def _label(self, value: Value) -> str:
        if isinstance(value, Decimal):
            return f"{value.normalize():f}"
        if not self._sort.startswith(CLOCK):
            return value.isoformat(" ")
        clock = value.timetz().isoformat()
        return f"24{clock[2:]}" if value.day == 2 else clock


def _values(stamps: Sequence[Sighting], keys: TimeKeys, is_utc: bool) -> tuple[str, list[Value]]:
    places = {stamp.label: stamp.place for stamp in reversed(stamps)}
    if "" in places:
        raise InputError(
            f"{places['']}: the time is empty. Give every row its time, or drop the column."
        )
    moments = read_moments({stamp.label: stamp.text for stamp in stamps}, places, keys.date_order)
    values = [moments[stamp.label][1] for stamp in stamps]
    if zone := keys.zone():
        for k, (stamp, value) in enumerate(zip(stamps, values, strict=True)):
            if isinstance(value, datetime) and moments[stamp.label][0].startswith(DATE):
                value = value.replace(tzinfo=UTC) if is_utc and not value.tzinfo else value
                if stamp.text.upper().endswith(f" {zone.tzname(value.replace(tzinfo=None))}"):
                    value = value.replace(tzinfo=zone)  # China has a CST too
                values[k] = in_zone(value, zone, stamp.fold, stamp.place)
                moments[stamp.label] = DATE + ZONED, values[k]
    require_one_sort(moments, places)
    return moments[stamps[0].label][0], values


def _seconds(value: Value) -> Decimal:
    if isinstance(value, Decimal):
        return value
    since = value.replace(tzinfo=None) - _EPOCH - (value.utcoffset() or timedelta())
    return Decimal(since // _MICROSECOND).scaleb(-6)


def _like(value: Value, seconds: Decimal) -> Value:
    """Another moment, written as this one is."""
    if isinstance(value, Decimal):
        return seconds
    return value + int((seconds - _seconds(value)).scaleb(6)) * _MICROSECOND


def _per_second(value: Value) -> int:
    """A number counts seconds, unless it is a date of our age in ms, µs or ns since 1970."""
    units = (10**3, 10**6, 10**9) if isinstance(value, Decimal) else ()
    return next((unit for unit in units if 5e8 * unit < _seconds(value) < 5e9 * unit), 1)
