"""Local times, of which daylight saving skips an hour in spring and repeats one in autumn."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from dse.arrays import Bools, Ints
from dse.errors import InputError
from dse.formats.tables.blocks import Block
from dse.formats.tables.times import DATE, both_readings

# More than the stamps of one scan are apart, and less than any clock is put back.
_SET_BACK = 600.0
_NIGHT = (23, 0, 1, 2, 3)


def in_zone(value: datetime, zone: tzinfo, fold: bool, place: str) -> datetime:
    """With the zone's offset as a fixed one: Python compares times of one zone by their clocks."""
    try:
        local = value.astimezone(zone) if value.tzinfo else value.replace(tzinfo=zone, fold=fold)
        exists = local.astimezone(UTC).astimezone(zone).time() == local.time()
    except OverflowError:
        exists = False
    if not exists:
        raise InputError(
            f"{place}: there is no {value} in {zone}, whose clocks skip that time. "
            "Check `time_zone`; an export without daylight saving needs `UTC` or `Etc/GMT-1`."
        )
    return local.replace(tzinfo=timezone(local.utcoffset() or timedelta()), fold=0)


def repeats_somewhere(value: datetime) -> bool:
    """Whether some time zone's clocks show this local time twice."""
    return value.hour in _NIGHT and _repeats_somewhere(
        value.replace(minute=50, second=0, microsecond=0)
    )


@cache
def _repeats_somewhere(value: datetime) -> bool:
    return any(_is_repeated(value, zone) for zone in _all_zones())


@cache
def _all_zones() -> list[ZoneInfo]:
    return [ZoneInfo(name) for name in available_timezones()]


def _is_repeated(value: datetime, zone: tzinfo) -> bool:
    first, second = (zone.utcoffset(value.replace(fold=fold)) for fold in (0, 1))
    return first is not None and second is not None and first > second


@dataclass
class _Hour:
    """How far the file has come through one repeated hour. Times count in the file's direction."""

    last: dict[Hashable, float] = field(default_factory=dict)  # by meter
    set_back: set[Hashable] = field(default_factory=set)  # the meters now in their second pass
    twice: set[Hashable] = field(default_factory=set)  # those with any reading in it
    previous: Hashable = None
    latest: float = -np.inf
    by_time: bool = False  # the meters take turns, so all pass to the second hour together
    all_set_back: bool = False

    def is_second(self, meter: Hashable, now: float) -> bool | None:
        """None if the meter's clock goes back a second time, which no order explains."""
        last = self.last.get(meter, -np.inf)
        self.by_time |= meter in self.last and meter != self.previous
        if now < last:
            if meter in self.set_back:
                return None
            self.set_back.add(meter)
        self.all_set_back |= self.by_time and now < self.latest - _SET_BACK
        self.last[meter], self.previous, self.latest = now, meter, max(now, self.latest)
        second = self.all_set_back or meter in self.set_back or now == last
        if second:
            self.twice.add(meter)
        return second


class RepeatedHours:
    """Tells the two passes through autumn's hour apart by the order of one file's rows."""

    def __init__(self, zone: tzinfo, date_order: str | None) -> None:
        self._zone, self._date_order = zone, date_order
        self._hours: dict[date, _Hour] = {}
        self._first: datetime | None = None  # the file's first time
        self._direction = 0  # −1 if the newest row comes first

    def folds(
        self, block: Block, texts: Sequence[str], which: Ints, meters: Sequence[Hashable]
    ) -> Bools:
        """True for the rows of the later pass, which is in standard time."""
        readings = [self._local(text) for text in texts]
        self._first = self._first or next(iter(readings[which[0]]), None)
        repeated = [next((t for t in ts if _is_repeated(t, self._zone)), None) for ts in readings]
        fold = np.zeros(len(block), dtype=bool)
        for row in np.flatnonzero(np.array([t is not None for t in repeated])[which]).tolist():
            value = repeated[which[row]]
            assert value is not None
            self._direction = self._direction or self._direction_to(value)
            hour = self._hours.setdefault(value.date(), _Hour())
            now = self._direction * (value - datetime.min).total_seconds()
            if (second := hour.is_second(meters[row], now)) is None:
                raise InputError(
                    f"{block.place(row)}: `{texts[which[row]]}` comes twice in {self._zone}, and "
                    "the order of the rows does not show which this is. Export them in time "
                    "order, or with UTC offsets."
                )
            fold[row] = second == (self._direction > 0)
        return fold

    def notices(self) -> Iterator[str]:
        for day, hour in self._hours.items():
            once = len(hour.last) - len(hour.twice)
            if once and not hour.all_set_back:
                yield (
                    f"An hour of {day} comes twice in {self._zone}, but only once for {once:,} of "
                    f"the meters. It is taken as the {'first' if self._direction > 0 else 'second'}"
                    ". UTC offsets in the export would settle it."
                )

    def _local(self, text: str) -> list[datetime]:
        moments = filter(None, both_readings(text, self._date_order))
        return [value for sort, value in moments if sort == DATE and isinstance(value, datetime)]

    def _direction_to(self, value: datetime) -> int:
        first = self._first or value
        is_outside = first.date() != value.date() or not _is_repeated(first, self._zone)
        return -1 if is_outside and first > value else 1
