"""A user's measurement table: the readings, and what is needed to echo them back."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from dse.arrays import Floats, Ints, Texts
from dse.grid.network import Network
from dse.grid.readings import Readings


@dataclass(frozen=True, eq=False)
class Measurements:
    """Every input row, in input order, whether it can be used or not."""

    readings: Readings  # value and σ may be NaN or infinite in an unused row
    unit: Floats  # the input's value = unit × the per-unit value; negative if load-positive
    unused: Texts  # why each row cannot be used, or ""
    columns: Mapping[str, Texts]  # the input's columns, to be echoed in the results
    times: tuple[str, ...] = ()  # each scan's label, in time order; empty with no time column
    scan: Ints | None = None  # each row's position in `times`
    network: Network | None = None  # what the rows were read for, where a user could mix them up
    notices: tuple[str, ...] = ()  # what the reader left out or assumed, for the summary

    def __len__(self) -> int:
        return len(self.readings)

    @property
    def usable(self) -> Ints:
        """The positions of the rows that an estimator may use."""
        return np.flatnonzero(self.unused == "")

    def scans(self) -> Iterator["Measurements"]:
        """The rows of each scan, in time order. With no time column, all rows are one scan."""
        if self.scan is None:
            return iter([self])
        order = np.argsort(self.scan, kind="stable")
        return map(self.take, np.split(order, np.flatnonzero(np.diff(self.scan[order])) + 1))

    def take(self, rows: Ints) -> "Measurements":
        return Measurements(
            self.readings.take(rows),
            self.unit[rows],
            self.unused[rows],
            {name: column[rows] for name, column in self.columns.items()},
            self.times,
            None if self.scan is None else self.scan[rows],
            self.network,
            self.notices,
        )
