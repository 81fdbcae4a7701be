"""Time stamps grouped into scans, by `scan_interval`."""

import re
from collections.abc import Sequence
from decimal import Decimal
from math import floor, log10

import numpy as np

from dse.arrays import Floats, Ints

_FRACTION = re.compile(r"(:\d\d:\d\d|^\d+(?=\.\d+$))[.,](\d+)")


def coarse(text: str, interval: float) -> str:
    """A stamp cut to a tenth of the interval or finer, so that a scan has few to remember."""
    digits = max(1 - floor(log10(interval)), 0)
    return _FRACTION.sub(lambda match: f"{match[1]}.{match[2][:digits]}".rstrip("."), text)


def group(
    seconds: Sequence[Decimal], counts: Ints, interval: Decimal, per_scan: float
) -> tuple[Ints, list[Decimal]]:
    """The scan of each of these rising times, and each scan's time, which is a multiple of the
    interval so that separate files agree on it.

    Scans start at those multiples, unless that cuts through the meters' rounds. That shows in the
    misfit Σ |readings in a scan − `per_scan`|, with `counts` readings at each time: another
    grouping is taken if it leaves less than half as much.
    """
    origin = floor(seconds[0] / interval)
    turns = np.array([float(second / interval - origin) for second in seconds])
    by_clock = np.floor(turns)

    def misfit(slots: Floats) -> float:
        sizes = np.bincount(np.unique(slots, return_inverse=True)[1], counts)
        return float(np.abs(sizes - per_scan).sum())

    other = min(_shifted(turns), _bursts(turns), key=misfit)
    slots, scan = np.unique(
        other if 2 * misfit(other) < misfit(by_clock) else by_clock, return_inverse=True
    )
    return scan, [(origin + Decimal(str(slot))) * interval for slot in slots.round(6).tolist()]


def _shifted(turns: Floats) -> Floats:
    """Equal intervals that start in the longest silence of the cycle."""
    phases = np.unique(turns % 1)
    gaps = np.diff(phases, append=phases[0] + 1).round(6)
    widest = len(gaps) - 1 - np.argmax(gaps[::-1])
    start = phases[widest] + gaps[widest] / 2
    return np.floor(turns if widest == len(gaps) - 1 else turns - start + 1)


def _bursts(turns: Floats) -> Floats:
    """For rounds that drift: each ends at the longest silence within an interval of its start."""
    gaps, slots = np.diff(turns, append=np.inf).round(6), np.empty(len(turns))
    start, slot = 0, -np.inf
    while start < len(turns):
        end = max(int(np.searchsorted(turns, turns[start] + 1 - 1e-9)), start + 1)
        end -= int(np.argmax(gaps[start:end][::-1]))
        multiple = np.floor(turns[end - 1])
        slots[start:end] = slot = multiple if multiple > slot else turns[start]
        start = end
    return slots
