"""A user's measurement table: the readings, and what is needed to echo them back."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dse.arrays import Bools, Floats, Ints, Texts
from dse.grid.network import Network
from dse.grid.readings import IS_REPORT, Kind, Readings

BRANCH_OPEN, BUS_ISOLATED = "the branch is open (out of service)", "the bus is isolated"


class Sums(NamedTuple):
    """The rows that meter one of a bus's several devices. Each array is NaN in all other rows.

    The `readings` of these rows all hold the bus's total. Only the first of them is `usable`.
    """

    value: Floats  # the row's own reading, in its own unit
    device: Floats  # the weighted mean of its device's readings, in that unit
    share: Floats  # the device's part of the total's variance, and so of its residual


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
    # The rows that would be unused even on a closed branch or an energized bus. None if no row is.
    flawed: Bools | None = None
    terminal: Ints | None = None  # the row of `Equipment.terminals` that each row names, or −1
    sums: Sums | None = None

    def __len__(self) -> int:
        return len(self.readings)

    @cached_property
    def is_unused(self) -> Bools:
        return np.asarray(self.unused != "")

    @cached_property
    def usable(self) -> Ints:
        """The positions of the meters' rows that an estimator may use."""
        return self._leading(np.flatnonzero(~(self.is_unused | self._is_report)))

    @cached_property
    def reports(self) -> Ints:
        """The positions of the `status` and `tap` rows that can be used."""
        return np.flatnonzero(~self.is_unused & self._is_report)

    @property
    def dormant(self) -> Ints:
        """The rows that are unused only because their branch is open or their bus isolated."""
        return self._leading(np.flatnonzero(self.is_sound & self.is_unused))

    def readings_in(self, rows: Ints) -> Readings:
        """Those of these ascending rows. As a rule that is all, and nothing is copied."""
        return self.readings if len(rows) == len(self) else self.readings.take(rows)

    def as_lead(self, column: NDArray[Any]) -> NDArray[Any]:
        """The column with each row's entry taken from its `lead`."""
        return column if self.sums is None else column[self.lead]

    @property
    def lead(self) -> Ints:
        """The row whose verdict each row takes: itself, or the first of those in its sum."""
        lead = np.arange(len(self))
        if self.sums is not None and len(rows := np.flatnonzero(~np.isnan(self.sums.share))):
            key = self.readings.element[rows].astype(np.int64) * len(Kind)
            key += self.readings.kind[rows]
            if self.scan is not None:
                key += self.scan[rows] * (key.max() + 1)
            _, first, which = np.unique(key, return_index=True, return_inverse=True)
            lead[rows] = rows[first[which]]
        return lead

    def as_given(self, fitted: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's value, estimate and residual in its own unit, from the fit of `readings`.

        A device takes its share of the total's residual: the least-squares split.
        """
        value, estimate = self.unit * self.readings.value, self.unit * fitted
        residual = self.unit * (self.readings.value - fitted)
        if (sums := self.sums) is not None:
            rows = ~np.isnan(sums.share)
            value[rows], estimate[rows] = (
                sums.value[rows],
                (sums.device - sums.share * residual)[rows],
            )
            residual[rows] = (value - estimate)[rows]
        return value, estimate, residual

    @property
    def _is_report(self) -> Bools:
        return IS_REPORT.take(self.readings.kind)

    def _leading(self, rows: Ints) -> Ints:
        return rows if self.sums is None else rows[self.lead[rows] == rows]

    @property
    def is_sound(self) -> Bools:
        """The rows that are used, or would be if the network were switched otherwise."""
        sound = ~self.is_unused
        rest = np.flatnonzero(~sound)
        sound[rest] = (self.unused[rest] == BRANCH_OPEN) | (self.unused[rest] == BUS_ISOLATED)
        return np.asarray(sound if self.flawed is None else sound & ~self.flawed)

    def without(self, reasons: Texts) -> "Measurements":
        """With the rows that have a reason unused. A row that was so already keeps its own."""
        flawed = reasons != ""
        return replace(
            self,
            unused=np.where(self.is_unused, self.unused, reasons),
            flawed=flawed if self.flawed is None else flawed | self.flawed,
        )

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
            None if self.flawed is None else self.flawed[rows],
            None if self.terminal is None else self.terminal[rows],
            None if self.sums is None else Sums(*(column[rows] for column in self.sums)),
        )
