"""The first pass over a meter table, which checks each row and learns what only the whole shows."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dse.arrays import Ints
from dse.errors import InputError
from dse.formats.meters.device_sums import summed
from dse.formats.meters.flags import QualityFlags
from dse.formats.meters.keys import UNSTATED, TimeKeys
from dse.formats.meters.repeats import SUPERSEDED, check_repeats, latest_only
from dse.formats.meters.rows import joined
from dse.formats.meters.sources import MeterTable
from dse.formats.meters.stamps import Rounds, Stamp, StampReader
from dse.formats.meters.time_columns import TimeColumns
from dse.formats.meters.timeline import ROUND_SECONDS, Sighting, Timeline
from dse.formats.tables.blocks import Block
from dse.formats.tables.cells import Numbers
from dse.formats.tables.times import is_number
from dse.grid.measurements import Measurements


class Part(NamedTuple):
    """Some rows, and the number of each one's stamp."""

    table: Measurements
    stamp: Ints

    def take(self, rows: Ints) -> "Part":
        return Part(self.table.take(rows), self.stamp[rows])


@dataclass(slots=True)
class _Tally:
    """Where a stamp occurs."""

    number: int
    place: str
    first_block: int
    last_block: int = 0
    last_row: int = 0
    rows: int = 0
    readings: int = 0  # the rows that have a value


class Survey:
    """Run `first_pass` to its end before anything else is asked."""

    def __init__(self, source: MeterTable, keys: TimeKeys) -> None:
        self._source, self._keys = source, keys
        self._flags, self._numbers = QualityFlags(), Numbers()
        self._columns: TimeColumns | None = None
        self._tallies: dict[Stamp, _Tally] = {}
        self._pointed: dict[str, str] = {}  # numbers with a decimal comma, as Python spells them
        self._timeline: Timeline | None = None
        self._rows = self.blocks = 0
        self.times: tuple[str, ...] = ()
        self.notices: tuple[str, ...] = ()

    @property
    def n_stamps(self) -> int:
        return len(self._tallies)

    def first_pass(self, limit: int | None) -> Iterator[Part]:
        reader = None
        for block, table in self._source.parts(limit):
            if not self.blocks:
                reader = self._open_times(block, table)
            self._flags.note(table)
            stamp = self._note(block, table, reader) if reader else np.zeros(len(table), dtype=int)
            self.blocks += 1
            yield self._part(block, table, stamp)
        notices = [*self._source.notices, *self._flags.settle()]
        if reader:
            notices += [*self._settle(), *(reader.hours.notices() if reader.hours else ())]
        self.notices = tuple(notices)

    def later_pass(self) -> Iterator[Part]:
        reader = StampReader(self._columns, self._keys) if self._columns else None
        for block, table in self._source.parts(None):
            numbers, which = [0], np.zeros(len(table), dtype=int)
            if reader:
                stamps, _, which = reader.read(block, table)
                if not all(stamp in self._tallies for stamp in stamps):
                    raise self.changed()
                numbers = [self._tallies[stamp].number for stamp in stamps]
            yield self._part(block, table, np.array(numbers)[which])

    def changed(self) -> InputError:
        return InputError(f"{self._source.name} changed while it was being read. Run again.")

    def scan_of(self, part: Part) -> Ints:
        return self._timeline.scan[part.stamp] if self._timeline else np.zeros_like(part.stamp)

    def finished(self, parts: list[Part]) -> Measurements:
        """Whole scans with their times, flags and the notices that concern them alone."""
        return summed(self._source.network, self._timed(parts))

    def _timed(self, parts: list[Part]) -> Measurements:
        table = self._flags.applied(joined([part.table for part in parts]))
        stamp, line = np.concatenate([part.stamp for part in parts]), self._timeline
        if line is None:
            notices = check_repeats(table, self._named_by(table), self._source.name, lambda: False)
            return replace(table, notices=(*table.notices, *notices))
        scan = line.scan[stamp]
        if self._keys.scan_interval:
            # Stamps of one rank differ only in their last digits, so they sort as texts.
            digits = np.unique(table.columns["input_time"].astype(str), return_inverse=True)[1]
            table = latest_only(table, scan, line.rank[stamp] * len(table) + digits)
        present, which = np.unique(scan, return_inverse=True)
        labels = np.array([line.times[k] for k in present], dtype=object)[which]
        columns = {**table.columns, "time": labels}
        table = replace(table, columns=columns, times=line.times, scan=scan)
        found = [self._repeats(rows, line) for rows in table.scans()]
        return replace(table, notices=next(filter(None, found), ()))

    def scan_sizes(self) -> Ints:
        assert self._timeline is not None
        rows = [tally.rows for tally in self._tallies.values()]
        return np.bincount(self._timeline.scan, rows).astype(int)

    def may_repeat(self, size: int) -> bool:
        return size > self._rounds.n_quantities

    def in_order(self) -> bool:
        """Whether no scan starts more than a block before an earlier scan has ended."""
        assert self._timeline is not None
        spans = np.array([(t.first_block, t.last_block) for t in self._tallies.values()])
        first, last = np.full(len(self.times), self.blocks), np.zeros(len(self.times), dtype=int)
        np.minimum.at(first, self._timeline.scan, spans[:, 0])
        np.maximum.at(last, self._timeline.scan, spans[:, 1])
        return bool(np.all(first[1:] + 1 >= np.maximum.accumulate(last)[:-1]))

    def is_sorted(self) -> bool:
        """Whether each scan's rows stand together, in time order."""
        assert self._timeline is not None
        tallies, scan = self._tallies.values(), self._timeline.scan
        ends = np.cumsum(self.scan_sizes())
        return bool(np.all(np.array([tally.last_row for tally in tallies]) < ends[scan]))

    def _open_times(self, block: Block, table: Measurements) -> StampReader | None:
        columns, keys = self._source.time_columns(block, table), self._keys
        if columns is None:
            return None
        # Without keys, a number only orders the scans. Below a second, 45701.98 is a PMU's second.
        if keys != UNSTATED and (keys.scan_interval or 1) >= 1:
            columns = columns.with_day_numbers(block)
        self._columns, self._rounds = columns, Rounds(self._source.network, columns)
        return StampReader(columns, keys)

    def _part(self, block: Block, table: Measurements, stamp: Ints) -> Part:
        if self._keys.scan_interval and self._columns:
            texts, which = self._columns.read(block)
            own = {"input_time": np.array(texts, dtype=object)[which]}
            table = replace(table, columns={**table.columns, **own})
        return Part(table, stamp)

    def _note(self, block: Block, table: Measurements, reader: StampReader) -> Ints:
        self._rounds.note(block, table)
        stamps, firsts, which = reader.read(block, table)
        rows, readings = np.bincount(which), np.bincount(which, ~np.isnan(table.readings.value))
        lasts = np.zeros(len(stamps), dtype=int)
        lasts[which] = self._rows + np.arange(len(block))
        self._rows += len(block)
        numbers = []
        for k, (stamp, row) in enumerate(zip(stamps, firsts.tolist(), strict=True)):
            if stamp not in self._tallies:
                self._tallies[stamp] = _Tally(len(self._tallies), block.place(row), self.blocks)
                for label in {stamp.text, stamp.given}:
                    if ":" not in label:
                        number = self._numbers.with_point(label, block, row)
                        self._pointed[label] = number if is_number(number) else label
            tally = self._tallies[stamp]
            tally.last_block, tally.last_row = self.blocks, max(tally.last_row, int(lasts[k]))
            tally.rows += int(rows[k])
            tally.readings += int(readings[k])
            numbers.append(tally.number)
        return np.array(numbers)[which]

    def _settle(self) -> Iterator[str]:
        """A column other than `time` counts only if it tells scans apart, or the keys need it."""
        assert self._columns is not None
        counts = self._keys != UNSTATED or self._source.is_export or self._rounds.are_told_apart
        if counts or "time" in self._columns.names:
            self._numbers.check()
            self._timeline = self._line([s.text if counts else s.given for s in self._tallies])
            self.times = self._timeline.times
            yield from self._timeline.notices()
            if self._columns.in_days:
                yield f"The times are read as a spreadsheet's day numbers, from {self.times[0]} on."
            return
        is_long = False
        with suppress(InputError):
            is_long = self._line([stamp.text for stamp in self._tallies]).span > ROUND_SECONDS
        if is_long or self._rounds.some_repeat:
            yield (
                f"The times in `{'` and `'.join(self._columns.names)}` differ, but most meters "
                "are read only once, so all rows are taken as one scan. To separate them, name "
                "the column `time`, or set `scan_interval`."
            )

    def _line(self, labels: list[str]) -> Timeline:
        assert self._columns is not None
        sightings = [
            Sighting(label, self._pointed.get(label, label), stamp.fold, tally.place)
            for label, (stamp, tally) in zip(labels, self._tallies.items(), strict=True)
        ]
        counts = np.array([tally.readings for tally in self._tallies.values()])
        return Timeline(sightings, self._keys, self._columns.is_utc, counts, self._rounds.per_scan)

    def _repeats(self, rows: Measurements, line: Timeline) -> tuple[str, ...]:
        assert rows.scan is not None
        scan = int(rows.scan[0])
        place = f"{line.places[scan]}, at time `{line.times[scan]}`"
        is_autumn = partial(line.only_repeated_hours_have, scan)
        if np.any(earlier := rows.unused == SUPERSEDED) and is_autumn():
            # An interval holds both passes through the hour, and the later stamp may be of either.
            both = replace(rows, unused=np.where(earlier, "", rows.unused))
            list(check_repeats(both, self._named_by(rows), place, is_autumn))
        return tuple(check_repeats(rows, self._named_by(rows), place, is_autumn))

    def _named_by(self, table: Measurements) -> str:
        return "id" if "id" in table.columns and not self._source.is_export else "tag"
