"""Which area each reading of a meter set belongs to, and what that area calls its place."""

from dataclasses import replace

import numpy as np

from dse.arrays import Ints, split
from dse.grid.readings import AT_BUS, AT_TO_END, Kind, Readings
from dse.linalg.native import call


class Sites:
    """Each bus and each branch end: the area whose meters sit there, and what that calls it."""

    def __init__(self, n_buses: int, n_branches: int, n_areas: int) -> None:
        self.n_areas, self._n_buses, self._n_branches = n_areas, n_buses, n_branches
        self.table = np.full((n_buses + 2 * n_branches, 2), -1, np.int32)

    def place(self, kind: Kind, elements: Ints, area: Ints, position: Ints) -> None:
        """The sites of this kind of meter."""
        sites = self.first()[kind] + elements
        self.table[sites, 0], self.table[sites, 1] = area, position

    def first(self) -> Ints:
        """By kind: the site of element 0."""
        return np.where(AT_BUS, 0, self._n_buses + self._n_branches * AT_TO_END)


class Assignment:
    """A meter on a branch or a bus that no area holds goes to none."""

    def __init__(self, sites: Sites, readings: Readings) -> None:
        self._meters = replace(readings, kind=readings.kind.copy(), element=readings.element.copy())
        kind, size = readings.kind.astype(np.uint8), len(readings)
        element = np.ascontiguousarray(readings.element, np.int64)
        starts, rows = np.zeros(sites.n_areas + 2, np.int64), np.empty(size, np.int64)
        own_kind, own_element = np.empty(size, np.uint8), np.empty(size, np.int32)
        given = size, kind, element, sites.first(), len(sites.table), sites.table, sites.n_areas
        if call("assign_readings", *given, starts, rows, own_kind, own_element):
            raise ValueError("a reading is at no bus or branch of this network")
        self.counts, end = np.diff(starts[:-1]), starts[-2]  # by area
        self.rows = rows[:end]  # area after area
        self._kind, self._element = own_kind[:end].view(np.int8), own_element[:end]

    def suits(self, readings: Readings) -> bool:
        return self._meters.same_meters(readings)

    def shares(self, readings: Readings) -> Readings:
        """Area after area, as each addresses them."""
        numbers = readings.value, readings.sigma, *(readings.bounds() if readings.bounded else ())
        return Readings(self._kind, self._element, *(own.take(self.rows) for own in numbers))


def grouped(group: Ints, count: int) -> tuple[Ints, Ints]:
    """The positions that hold 0, then 1, … count − 1, and how many hold each. −1 is left out."""
    # NumPy sorts 16-bit keys by radix, in linear time.
    keys = group.astype(np.int16 if count < 2**15 else np.int64, copy=False)
    order = np.argsort(keys, kind="stable")
    starts = np.searchsorted(keys, np.arange(count + 1, dtype=keys.dtype), sorter=order)
    return order[starts[0] :], np.diff(starts)


def members(group: Ints, count: int) -> list[Ints]:
    """`grouped`, as a list."""
    return split(*grouped(group, count))
