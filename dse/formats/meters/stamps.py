"""One pass over a table's time stamps, and what they show of how its meters were read."""

from typing import NamedTuple

import numpy as np

from dse.arrays import Ints
from dse.formats.meters.intervals import coarse
from dse.formats.meters.keys import TimeKeys
from dse.formats.meters.local_times import RepeatedHours
from dse.formats.meters.repeats import meters_of, quantities
from dse.formats.meters.time_columns import TimeColumns
from dse.formats.tables.blocks import Block
from dse.formats.tables.cells import column_texts, read_texts
from dse.grid.measurements import Measurements
from dse.grid.network import Network
from dse.grid.readings import Kind


class Stamp(NamedTuple):
    text: str  # of all the time columns together
    given: str  # of the column `time` alone, if there is one
    fold: bool  # in the later pass through autumn's repeated hour


class StampReader:
    def __init__(self, columns: TimeColumns, keys: TimeKeys) -> None:
        self._columns, self._interval, zone = columns, keys.scan_interval, keys.zone()
        self.hours = RepeatedHours(zone, keys.date_order) if zone and not columns.is_utc else None

    def read(self, block: Block, table: Measurements) -> tuple[list[Stamp], Ints, Ints]:
        """The block's stamps in order of appearance, the first row of each, and each row's."""
        texts, which = self._columns.read(block)
        fold = np.zeros(len(block), dtype=bool)
        if self.hours:
            fold = self.hours.folds(block, texts, which, meters_of(table))
        _, rows, pair = np.unique(2 * which + fold, return_index=True, return_inverse=True)
        given = read_texts(block, "time")
        if self._interval:
            texts, given = [coarse(text, self._interval) for text in texts], np.full(len(block), "")
        order = np.argsort(rows)
        stamps = [Stamp(texts[which[k]], str(given[k]), bool(fold[k])) for k in rows[order]]
        return stamps, rows[order], np.argsort(order)[pair]


class Rounds:
    """How often each quantity is read, and whether a column other than `time` tells when."""

    def __init__(self, network: Network, columns: TimeColumns) -> None:
        size = 2 * max(network.n_buses, network.n_branches, len(network.equipment)) * len(Kind)
        self._other = TimeColumns(tuple(name for name in columns.names if name != "time"))
        self._readings = np.zeros(size, dtype=np.int32)
        # By quantity: whether it has come, and the hashes of its first row's stamp and id.
        self._seen, self._again = np.zeros((2, size), dtype=bool)
        self._stamp, self._id = np.zeros((2, size), dtype=np.int64)
        self._same_id_again = False

    def note(self, block: Block, table: Measurements) -> None:
        quantity = quantities(table)
        np.add.at(self._readings, quantity[~np.isnan(table.readings.value)], 1)
        if not self._other.names:
            return
        stamp = _hashes(*self._other.read(block))
        ids = _hashes(*column_texts(table.columns.get("id", np.full(len(table), "", object))))
        fresh = np.flatnonzero(~self._seen[quantity])[::-1]
        self._stamp[quantity[fresh]], self._id[quantity[fresh]] = stamp[fresh], ids[fresh]
        self._seen[quantity] = True
        again = stamp != self._stamp[quantity]
        self._again[quantity[again]] = True
        self._same_id_again |= bool(np.any(again & (ids != 0) & (ids == self._id[quantity])))

    @property
    def are_told_apart(self) -> bool:
        """Otherwise the column is a remark on one scan, such as when each reading arrived."""
        return self._same_id_again or 2 * self._again.sum() >= max(self._seen.sum(), 1)

    @property
    def some_repeat(self) -> bool:
        """Whether a quantity that has no id comes at two times."""
        return bool(np.any(self._id[self._again] == 0))

    @property
    def per_scan(self) -> float:
        """The readings in a whole scan: all of them, over the times that a usual one is read."""
        counts = self._readings[self._readings > 0]
        return float(counts.sum() / np.median(counts)) if len(counts) else 0.0

    @property
    def n_quantities(self) -> int:
        return int(np.count_nonzero(self._readings))


def _hashes(texts: list[str], which: Ints) -> Ints:
    return np.array([hash(text) if text else 0 for text in texts], dtype=np.int64)[which]
