"""A measurement table, read whole or scan by scan."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dse.arrays import Ints
from dse.errors import InputError
from dse.formats import limits
from dse.formats.arguments import require_network
from dse.formats.meters.rows import LAYOUT, RowReader, joined, measurements_from_readings
from dse.formats.tables.blocks import Block
from dse.formats.tables.cells import Numbers, distinct_texts
from dse.formats.tables.reader import read_blocks
from dse.formats.tables.times import is_number, order_times
from dse.grid.measurements import Measurements
from dse.grid.network import Network

if TYPE_CHECKING:
    from pandas import DataFrame

__all__ = ["ScanReader", "measurements_from_readings", "read_measurements"]

# How many rows one pass may hold over a series whose scans are not written one after another.
WINDOW_ROWS = 500_000


def read_measurements(
    source: "str | Path | DataFrame", network: Network, units: str = "engineering"
) -> Measurements:
    """Read a table of meters on `network`: a CSV or .xlsx file, or a DataFrame.

    `units` is "engineering" (MW, Mvar and kA) or "pu". Angles are in degrees in both.
    A pandapower JSON file gives its own measurement table, in pandapower's units.
    """
    require_network(network)
    survey = _Survey(source, network, units)
    table = joined(list(survey.parts(limits.TABLE_BYTES)))
    return replace(survey.timed(table), network=network)


class ScanReader:
    """A table's scans in time order, holding few rows at once. Without times it is one scan.

    Every row is checked on construction, so a fault in the last scan is known before the first
    is solved. Each scan is a `Measurements` whose `times` are those of the whole series.
    """

    def __init__(
        self, source: "str | Path | DataFrame", network: Network, units: str = "engineering"
    ) -> None:
        self._inputs = source, network, units
        self._survey = _Survey(*self._inputs)
        self._kept: list[Measurements] = []
        for part in self._survey.parts(None):
            self._kept.append(part)
            if self._survey.blocks > 1 and len(self._survey.rows) > 1:
                self._kept.clear()
        self.times: tuple[str, ...] = self._survey.times

    def __len__(self) -> int:
        return max(len(self.times), 1)

    def __iter__(self) -> Iterator[Measurements]:
        return self.scans()

    def scans(self, start: int = 0) -> Iterator[Measurements]:
        """The scans from position `start` on."""
        if not self.times:
            yield from [joined(self._kept)][start:]
            return
        sizes = self._survey.scan_sizes()
        while start < len(sizes):
            fitting = int(np.searchsorted(np.cumsum(sizes[start:]), WINDOW_ROWS, side="right"))
            stop = len(sizes) if self._survey.in_order() else start + max(fitting, 1)
            yield from self._one_pass(range(start, stop), sizes)
            start = stop

    def scan_of_row(self) -> Ints | None:
        """Each row's scan, which takes another pass; or None if the rows are in time order."""
        if not self.times or self._survey.is_sorted():
            return None
        parts = self._kept or _Survey(*self._inputs).parts(None)
        return np.concatenate([self._survey.scan_of(part) for part in parts])

    def _one_pass(self, window: range, sizes: Ints) -> Iterator[Measurements]:
        pending: dict[int, list[Measurements]] = defaultdict(list)
        counts, due = np.zeros_like(sizes), window.start
        for part in self._kept or _Survey(*self._inputs).parts(None):
            for scan, rows in _rows_by_scan(self._survey.scan_of(part)):
                if scan in window:
                    pending[scan].append(part.take(rows))
                    counts[scan] += len(rows)
            while counts[due] == sizes[due]:
                yield self._survey.timed(joined(pending.pop(due)))
                due += 1
                if due == window.stop:
                    return
        raise InputError(f"{self._survey.name} changed while it was being read. Run again.")


def _pandapower_meters(path: Path, network: Network) -> Measurements:
    from dse.formats.meters.pandapower import convert_meters
    from dse.formats.networks.pandapower_json import read_net

    if "winding" not in network.branch_labels:
        raise InputError(
            f"{path}: pandapower's measurements need a pandapower network. Name this file as the "
            "network too, or give the measurements as CSV."
        )
    net = read_net(path)
    if net.measurement.empty:
        raise InputError(
            f"{path}: its measurement table is empty. Fill it, or give the scenario "
            "`measurements: FILE` or a `simulate:` block."
        )
    return convert_meters(net, network, str(path))


def _rows_by_scan(scan: Ints) -> Iterator[tuple[int, Ints]]:
    order = np.argsort(scan, kind="stable")
    scans, starts = np.unique(scan[order], return_index=True)
    return zip(scans.tolist(), np.split(order, starts[1:]), strict=True)


class _Survey:
    """One pass over a table. Its times are known once `parts` has run to the end."""

    def __init__(self, source: "str | Path | DataFrame", network: Network, units: str) -> None:
        self._source, self._network = source, network
        self._reader = RowReader(network, units)
        self._time_numbers = Numbers()
        self._texts: dict[str, str] = {}
        self._places: dict[str, str] = {}
        self._spans: dict[str, tuple[int, int]] = {}  # each label's first and last block
        self._scan: dict[str, int] = {}
        self._stretches: list[str] = []  # the label of each run of rows, until one comes back
        self.name = str(source) if isinstance(source, str | Path) else "the DataFrame"
        self.rows: Counter[str] = Counter()  # by time label
        self.blocks = 0
        self.times: tuple[str, ...] = ()

    def parts(self, limit: int | None) -> Iterator[Measurements]:
        if self.name.lower().endswith(".json"):
            yield _pandapower_meters(Path(self.name), self._network)
            return
        for block in filter(len, read_blocks(self._source, LAYOUT, limit)):
            part = self._reader.read(block)
            if "time" in block.columns:
                self._note_times(block)
            elif limit is None and isinstance(self._source, str | Path):
                limits.check_size(self.name, Path(self._source).stat().st_size, limits.TABLE_BYTES)
            self.blocks += 1
            yield part
        if not self.blocks:
            raise InputError(f"{self.name} has a header but no measurements. Add their rows.")
        self._reader.numbers.check()
        self._time_numbers.check()
        scans = order_times(self._texts, self._places) if self._texts else []
        self.times = tuple(labels[0] for labels in scans)
        self._scan = {label: k for k, labels in enumerate(scans) for label in labels}

    def scan_of(self, table: Measurements) -> Ints:
        labels = table.columns["time"].tolist()
        return np.array([self._scan.get(label, -1) for label in labels], dtype=int)

    def timed(self, table: Measurements) -> Measurements:
        if not self.times:
            return table
        scan = self.scan_of(table)
        present, which = np.unique(scan, return_inverse=True)
        labels = np.array([self.times[k] for k in present], dtype=object)[which]
        return replace(
            table, columns={**table.columns, "time": labels}, times=self.times, scan=scan
        )

    def scan_sizes(self) -> Ints:
        scans = [self._scan[label] for label in self.rows]
        return np.bincount(scans, list(self.rows.values())).astype(int)

    def in_order(self) -> bool:
        """Whether no scan starts more than a block before an earlier scan has ended."""
        first, last = np.array([self._spans[label] for label in self._scan]).T
        return bool(np.all(first[1:] + 1 >= np.maximum.accumulate(last)[:-1]))

    def is_sorted(self) -> bool:
        """Whether each time's rows stand together, in time order."""
        scans = [self._scan[label] for label in self._stretches]
        return len(scans) == len(self.rows) and scans == sorted(scans)

    def _note_times(self, block: Block) -> None:
        labels, which = distinct_texts(block, "time")
        empty = np.array([not label for label in labels])[which]
        block.refuse(empty, "the time is empty. Give every row its time, or drop the column.")
        if len(self._stretches) == len(self.rows):
            runs = [labels[k] for k in which[np.diff(which, prepend=-1) != 0]]
            self._stretches += runs[self._stretches[-1:] == runs[:1] :]
        firsts, counts = np.unique(which, return_index=True, return_counts=True)[1:]
        for label, row, count in zip(labels, firsts, counts.tolist(), strict=True):
            if label not in self._texts:
                self._places[label] = block.place(row)
                number = self._time_numbers.with_point(label, block, row)
                self._texts[label] = number if is_number(number) else label
            self.rows[label] += count
            self._spans[label] = self._spans.get(label, (self.blocks,))[0], self.blocks
