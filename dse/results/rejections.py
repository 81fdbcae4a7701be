"""Whether an estimate set aside a whole type of meter, rather than a few bad ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dse.arrays import Bools, Ints
from dse.grid.readings import Kind
from dse.records import BusStatus, MeterStatus
from dse.results.solved import SolvedScan

CLEAR = 4.0  # in σ; a smaller reading fits whatever its sign or unit, so it is no evidence
FEWEST = 3  # fewer readings than this can go wrong together by chance
_WIDE_TOLERANCE = 0.1  # no real model's impedances are all so far off
_LEAST_SHARE = 0.2  # of all readings of a type; scattered gross errors stay well below it


def is_strained(scan: SolvedScan, figures: Mapping[str, Any]) -> bool:
    """Whether the fit needed wider σ, or gave up much of its redundancy."""
    named = sum(finding.is_listed for finding in scan.estimate.findings)
    given_up = int(np.count_nonzero(scan.set_aside)) + 2 * named
    redundancy = given_up + figures.get("chi_squared.degrees_of_freedom", 0)
    # A utility is told the whole federation's degrees of freedom.
    redundancy = min(redundancy, len(scan.readings) - 2 * len(scan.reported))
    widened = (
        figures.get("sigma_scale", 1) > 1 or figures.get("model.tolerance", 0) > _WIDE_TOLERANCE
    )
    return bool(widened or given_up >= max(FEWEST, _LEAST_SHARE * redundancy))


def widely_doubted(scan: SolvedScan) -> bool:
    """Whether most buses are uncertain, and one bad meter does not account for it."""
    uncertain = scan.estimate.bus_status[scan.reported] == BusStatus.UNCERTAIN
    return most(uncertain) and int(np.count_nonzero(scan.set_aside)) > 1


def mostly_rejected(scan: SolvedScan) -> dict[Kind, str]:
    """The types of which most readings were rejected, or most of the clear ones, with counts."""
    readings, status = scan.readings, scan.estimate.meter_status
    rejected, judged = scan.set_aside, status != MeterStatus.UNUSED.value
    lost, total = (np.bincount(readings.kind[x], minlength=len(Kind)) for x in (rejected, judged))
    if np.all(lost < np.maximum(FEWEST, _LEAST_SHARE * total)):
        return {}
    # By the estimate, not by the reading: a gross error makes any reading a large one.
    clear = judged & (np.abs(scan.estimate.fitted) > CLEAR * readings.sigma)
    lost_clear, total_clear = (
        np.bincount(readings.kind[rows], minlength=len(Kind)) for rows in (rejected & clear, clear)
    )
    of_all = prevails(lost, total, total)
    of_clear = prevails(lost_clear, total_clear, total) & ~of_all
    counts = {kind: f"{lost[kind]:,} of {total[kind]:,}" for kind in Kind if of_all[kind]}
    return counts | {
        kind: f"{lost_clear[kind]:,} of the {total_clear[kind]:,} large ones"
        for kind in Kind
        if of_clear[kind]
    }


def prevails(count: Ints | int, clear: Ints | int, total: Ints | int) -> Bools:
    """Whether `count` is most of the clear readings, and too many of all to be chance."""
    return np.asarray((count >= FEWEST) & (2 * count > clear) & (count >= _LEAST_SHARE * total))


def most(flags: Bools) -> bool:
    return bool(prevails(int(np.count_nonzero(flags)), len(flags), len(flags)))
