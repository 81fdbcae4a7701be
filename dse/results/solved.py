"""One scan's inputs and estimate, side by side. Tables, summary and report are views of this."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dse.arrays import Floats, Ints, Texts
from dse.grid.measurements import Measurements
from dse.grid.network import Network
from dse.grid.readings import AT_BUS, Kind, Readings
from dse.records import BusStatus, Estimate, MeterStatus


@dataclass(frozen=True, eq=False)
class SolvedScan:
    network: Network
    measurements: Measurements
    estimate: Estimate  # its readings are the usable rows of `measurements`
    area: Texts  # by bus
    reported: Ints  # the buses to report on: all, or a utility's own

    @cached_property
    def usable(self) -> Ints:
        return self.measurements.usable

    @cached_property
    def readings(self) -> Readings:
        return self.measurements.readings.take(self.usable)

    @cached_property
    def meter_status(self) -> Ints:
        """By input row."""
        status = np.full(len(self.measurements), MeterStatus.UNUSED, dtype=np.int8)
        status[self.usable] = self.estimate.meter_status
        return status

    @cached_property
    def reason(self) -> Texts:
        """By input row: why it is unused, or ""."""
        reason = self.measurements.unused.astype(object)
        dropped = self.usable[self.estimate.meter_status == MeterStatus.UNUSED]
        reason[dropped] = "depends on an unobservable bus"
        return reason

    def metered(self, kind: Kind) -> tuple[Floats, Floats]:
        """One reading of this kind and its σ for each bus or branch; NaN where there is none."""
        meters = self.readings.take(np.flatnonzero(self.readings.kind == kind))
        count = self.network.n_buses if AT_BUS[kind] else self.network.n_branches
        value, sigma = np.full((2, count), np.nan)
        value[meters.element], sigma[meters.element] = meters.value, meters.sigma
        return value, sigma

    def by_row(self, values: Floats) -> Floats:
        """Spread one value for each reading over the input rows, with NaN in the unused ones."""
        spread = np.full(len(self.measurements), np.nan)
        spread[self.usable] = values
        spread[self.meter_status == MeterStatus.UNUSED] = np.nan
        return spread

    def meter_names(self, rows: Ints) -> list[str]:
        """Such as "p_from at branch 7 (4 to 5)", after the user's own id if there is one."""
        meters, ids = self.measurements.readings.take(rows), self.measurements.columns.get("id")
        names = _meter_names(self.network, meters.kind, meters.element)
        if ids is None:
            return names
        return [f"{i}: {name}" if i else name for i, name in zip(ids[rows], names, strict=True)]

    def buses_with(self, status: BusStatus) -> Ints:
        return self.reported[self.estimate.bus_status[self.reported] == status]


def _meter_names(network: Network, kinds: Ints, elements: Ints) -> list[str]:
    ids, names = network.bus_ids, []
    for kind, k in zip(kinds.tolist(), elements.tolist(), strict=True):
        if AT_BUS[kind]:
            place = f"bus {ids[k]}"
        else:
            place = f"branch {k + 1} ({ids[network.from_bus[k]]} to {ids[network.to_bus[k]]})"
        names.append(f"{Kind(kind).name.lower()} at {place}")
    return names
