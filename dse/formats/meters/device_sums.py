"""Meters on single loads and generators, summed into readings of their buses' injections.

A device's meters give their weighted mean mᵈ, of variance vᵈ. The bus injects Σmᵈ, with variance
Σvᵈ. That is one reading, however many rows it comes from: copies would pass for redundancy.

A device that the model has disconnected needs no meter. One that it has counts: it reads 0, unless
the device has come on since.
"""

from dataclasses import replace

import numpy as np

from dse.arrays import Floats, Ints
from dse.grid.measurements import Measurements, Sums
from dse.grid.network import Network
from dse.grid.readings import IS_INJECTION, Kind, Readings

INCOMPLETE = "another load or generator at its bus has no usable reading"
# Stands for an exact row's variance, so that it outweighs all others and nothing divides by 0.
_EXACT = 1e-100


def summed(network: Network, table: Measurements) -> Measurements:
    """`table` has whole scans, with every other reason for leaving a row out already given."""
    if table.terminal is None:
        return table
    equipment, readings = network.equipment, table.readings
    device = np.append(equipment.device_of, -1)[table.terminal]
    rows = np.flatnonzero((device >= 0) & IS_INJECTION[readings.kind] & table.is_sound)
    present, needed = equipment.devices_by_bus(network.n_buses)
    rows = rows[present[readings.element[rows]] > 1]
    if not len(rows):
        return table
    total, part = _groups(table, rows, device[rows])
    metered = np.bincount(_firsts(part, total), _firsts(part, equipment.is_connected[device[rows]]))
    is_whole = metered[total] == needed[readings.element[rows]]
    reasons = np.full(len(table), "", dtype=object)
    reasons[rows[~is_whole]] = INCOMPLETE
    table, rows = table.without(reasons), rows[is_whole]
    return _with_totals(table, rows, *_groups(table, rows, device[rows])) if len(rows) else table


def _groups(table: Measurements, rows: Ints, device: Ints) -> tuple[Ints, Ints]:
    """For each row, the number of its bus's total and that of its device's part in it."""
    readings = table.readings
    key = readings.element[rows].astype(np.int64) * len(Kind) + readings.kind[rows]
    if table.scan is not None:
        key += table.scan[rows] * (key.max() + 1)
    total = np.unique(key, return_inverse=True)[1]
    return total, np.unique(total * (device.max() + 1) + device, return_inverse=True)[1]


def _firsts(part: Ints, column: Ints) -> Ints:
    """By part, a column that is the same in all of a part's rows."""
    return column[np.unique(part, return_index=True)[1]]


def _with_totals(table: Measurements, rows: Ints, total: Ints, part: Ints) -> Measurements:
    own, whole = table.readings.take(rows), _firsts(part, total)
    weight = 1 / np.maximum(own.sigma**2, _EXACT)
    variance = 1 / np.bincount(part, weight)
    mean = np.bincount(part, weight * own.value) * variance
    spread = np.bincount(whole, variance)
    sigma = np.sqrt(np.bincount(whole, np.where(variance <= _EXACT, 0, variance)))

    def placed(column: Floats, by_total: Floats) -> Floats:
        column = column.copy()
        column[rows] = by_total[total]
        return column

    old = table.readings
    columns = [placed(old.value, np.bincount(whole, mean)), placed(old.sigma, sigma)]
    if old.bounded:
        lower, upper = np.full(len(mean), -np.inf), np.full(len(mean), np.inf)
        np.maximum.at(lower, part, own.bounds()[0])
        np.minimum.at(upper, part, own.bounds()[1])
        for column, bound in zip(old.bounds(), (lower, upper), strict=True):
            columns.append(placed(column, np.bincount(whole, bound)))
    sums = Sums(*np.full((3, len(table)), np.nan))
    sums.value[rows] = own.value * table.unit[rows]
    sums.device[rows] = mean[part] * table.unit[rows]
    sums.share[rows] = (variance / spread[whole])[part]
    return replace(table, readings=Readings(old.kind, old.element, *columns), sums=sums)
