"""A utility's readings for each of the federation's scans, whether it has any or not."""

from functools import cached_property

import numpy as np

from dse.arrays import Ints
from dse.federation.folder import Folder
from dse.formats.meters.exports import open_table
from dse.formats.meters.rows import measurements_from_readings
from dse.formats.meters.table import ScanReader
from dse.grid.measurements import Measurements
from dse.grid.readings import zero_injections
from dse.runs.scans import RecordedScans

_NO_ROWS = np.zeros(0, dtype=int)


class OwnScans:
    def __init__(self, folder: Folder) -> None:
        self._folder, self._reader = folder, _open(folder)
        self._recorded = None if self._reader is None else RecordedScans(self._reader)
        self.has_readings = self._reader is not None
        self.times = () if self._reader is None else self._reader.times
        self._places = _NO_ROWS

    def align(self, places: Ints) -> None:
        """Learn where each of the utility's own times stands among the federation's scans."""
        self._places = places

    def load(self, scan: int) -> tuple[Measurements, str | None]:
        """The rows of one of the federation's scans, and the utility's own label for its time."""
        own = np.flatnonzero(self._places == scan)
        if self._recorded is None or (self.times and not len(own)):
            return self._nothing, None
        if not self.times:
            return self._recorded.load(0)[0], None
        return self._recorded.load(int(own[0]))[0], self.times[own[0]]

    def scan_of_row(self) -> Ints | None:
        own = None if self._reader is None else self._reader.scan_of_row()
        return None if own is None else self._places[own]

    @cached_property
    def _nothing(self) -> Measurements:
        """No rows, under the columns that the other scans have."""
        if self._reader is not None:
            return next(self._reader.scans()).take(_NO_ROWS)
        folder = self._folder
        return measurements_from_readings(folder.network, zero_injections(_NO_ROWS), folder.units)


def _open(folder: Folder) -> ScanReader | None:
    """An export with no rows is a fault in a pooled run. Here the neighbours can go on."""
    path = folder.measurements
    if path is None or path.stat().st_size == 0:
        return None
    inputs = path, folder.network, folder.units
    is_table = path.suffix.lower() != ".json"
    if is_table and not open_table(*inputs, folder.tags, folder.time_keys).has_rows():
        return None
    return ScanReader(*inputs, folder.time_keys, folder.tags)
