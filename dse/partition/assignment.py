"""Which area each reading of a meter set belongs to, and what that area calls its place."""

from dataclasses import dataclass, replace

import numpy as np

from dse.arrays import Ints, split
from dse.grid.readings import AT_BUS, AT_TO_END, Readings


@dataclass(frozen=True, eq=False)
class Sites:
    """By bus, then by from end, then by to end: its area and its position there, or −1."""

    n_buses: int
    n_areas: int
    area: Ints
    position: Ints


class Assignment:
    """A meter on a branch or a bus that no area holds goes to none."""

    def __init__(self, sites: Sites, readings: Readings) -> None:
        self._meters = replace(readings, kind=readings.kind.copy(), element=readings.element.copy())
        n, m = sites.n_buses, (len(sites.area) - sites.n_buses) // 2
        site = np.where(AT_BUS, 0, np.where(AT_TO_END, n + m, n)).take(readings.kind)
        site += readings.element
        self._order, self._counts = grouped(sites.area.take(site), sites.n_areas)
        self._kind = readings.kind.take(self._order)
        self._element = sites.position.take(site.take(self._order))
        self.rows = split(self._order, self._counts)

    def suits(self, readings: Readings) -> bool:
        return self._meters.same_meters(readings)

    def shares(self, readings: Readings) -> list[Readings]:
        """Each area's readings, as it addresses them."""
        numbers = readings.value, readings.sigma, *(readings.bounds() if readings.bounded else ())
        columns = self._kind, self._element, *(own.take(self._order) for own in numbers)
        pieces = (split(column, self._counts) for column in columns)
        return [Readings(*own) for own in zip(*pieces, strict=True)]


def grouped(group: Ints, count: int) -> tuple[Ints, list[int]]:
    """The positions that hold 0, then 1, … count − 1, and how many hold each. −1 is left out."""
    # NumPy sorts 16-bit keys by radix, in linear time.
    keys = group.astype(np.int16 if count < 2**15 else np.int64, copy=False)
    order = np.argsort(keys, kind="stable")
    starts = np.searchsorted(keys, np.arange(count + 1, dtype=keys.dtype), sorter=order)
    return order[starts[0] :], np.diff(starts).tolist()
