"""A measurement table, read whole or scan by scan."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from dse.arrays import Ints
from dse.errors import InputError
from dse.formats import limits
from dse.formats.arguments import require_network
from dse.formats.meters.exports import open_table
from dse.formats.meters.keys import UNSTATED, TimeKeys
from dse.formats.meters.rows import measurements_from_readings
from dse.formats.meters.survey import Part, Survey
from dse.formats.meters.tags import TagList
from dse.formats.scenario.schema import parse
from dse.grid.measurements import Measurements
from dse.grid.network import Network

if TYPE_CHECKING:
    from pandas import DataFrame

__all__ = ["ScanReader", "measurements_from_readings", "read_measurements"]

# How many rows one pass may hold over a series whose scans are not written one after another.
WINDOW_ROWS = 500_000


def read_measurements(
    source: "str | Path | DataFrame",
    network: Network,
    units: str = "engineering",
    *,
    tags: "str | Path | DataFrame | None" = None,
    scan_interval: float | None = None,
    time_zone: str | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
) -> Measurements:
    """Read a table of meters on `network`: a CSV, .xlsx or Parquet file, or a DataFrame.

    `units` is "engineering" (MW, Mvar and kA) or "pu". Angles are in degrees in both.
    A pandapower JSON file gives its own measurement table, in pandapower's units, and a CGMES
    model's .zip or folder its Analog values.

    With a tag list as `tags`, `source` is a historian's export, long or wide.
    `scan_interval`, in seconds, groups time stamps into scans. `time_zone`, such as
    "Europe/Berlin", is that of local times, and `date_order` says how to read 01/02/2025.
    """
    require_network(network)
    stated = {"scan_interval": scan_interval, "time_zone": time_zone, "date_order": date_order}
    keys = parse(TimeKeys, stated)
    if _is_pandapower(source, tags):
        return replace(_pandapower_meters(Path(source), network), network=network)
    survey = Survey(open_table(source, network, units, tags, keys), keys)
    table = survey.finished(list(survey.first_pass(limits.TABLE_BYTES)))
    return replace(table, network=network, notices=survey.notices + table.notices)


class ScanReader:
    """A table's scans in time order, holding few rows at once. Without times it is one scan.

    Every row is checked on construction, so a fault in the last scan is known before the first
    is solved. Each scan is a `Measurements` whose `times` are those of the whole series. The
    first carries the notices that concern the whole table.
    """

    def __init__(
        self,
        source: "str | Path | DataFrame",
        network: Network,
        units: str = "engineering",
        keys: TimeKeys = UNSTATED,
        tags: "str | Path | DataFrame | TagList | None" = None,
    ) -> None:
        self.times: tuple[str, ...] = ()
        if _is_pandapower(source, tags):
            self._only = _pandapower_meters(Path(source), network)
            return
        self._survey = survey = Survey(open_table(source, network, units, tags, keys), keys)
        self._kept: list[Part] = []
        for part in survey.first_pass(None):
            self._kept.append(part)
            if survey.blocks > 1 and survey.n_stamps > 1:
                self._kept.clear()
            elif not survey.n_stamps:
                _check_whole_size(source)
        self.times = survey.times
        if not self.times:
            _check_whole_size(source)
            self._only = self._with_notices(survey.finished(list(self._parts())))
            self._kept.clear()
            return
        # Scans that have run together are larger than the rest, and should be refused now.
        sizes = survey.scan_sizes()
        if survey.may_repeat(sizes.max()):
            next(self._one_pass(range(sizes.argmax(), sizes.argmax() + 1), sizes))

    def __len__(self) -> int:
        return max(len(self.times), 1)

    def __iter__(self) -> Iterator[Measurements]:
        return self.scans()

    def scans(self, start: int = 0) -> Iterator[Measurements]:
        """The scans from position `start` on."""
        if not self.times:
            yield from [self._only][start:]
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
        return np.concatenate([self._survey.scan_of(part) for part in self._parts()])

    def _parts(self) -> Iterator[Part]:
        return iter(self._kept or self._survey.later_pass())

    def _one_pass(self, window: range, sizes: Ints) -> Iterator[Measurements]:
        pending: dict[int, list[Part]] = defaultdict(list)
        counts, due = np.zeros_like(sizes), window.start
        for part in self._parts():
            for scan, rows in _rows_by_scan(self._survey.scan_of(part)):
                if scan in window:
                    pending[scan].append(part.take(rows))
                    counts[scan] += len(rows)
            while counts[due] == sizes[due]:
                table = self._survey.finished(pending.pop(due))
                yield table if due else self._with_notices(table)
                due += 1
                if due == window.stop:
                    return
        raise self._survey.changed()

    def _with_notices(self, table: Measurements) -> Measurements:
        return replace(table, notices=self._survey.notices + table.notices)


def _check_whole_size(source: object) -> None:
    if isinstance(source, str | PathLike):
        limits.check_size(source, Path(source).stat().st_size, limits.TABLE_BYTES)


def _is_pandapower(source: object, tags: object) -> bool:
    is_json = isinstance(source, str | PathLike) and str(source).lower().endswith(".json")
    if is_json and tags is not None:
        raise InputError(
            f"{source}: `tags` needs a historian's export as CSV, .xlsx or Parquet. "
            "Name that in `measurements`."
        )
    return is_json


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
