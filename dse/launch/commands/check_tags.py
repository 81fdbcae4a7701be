"""The tags that are likely reversed or mis-scaled, for `dse check`.

A reading that a robust estimate rejects is tried with each usual slip undone. A slip is named only
if the tag fits once the scan has been estimated again without it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dse.api import Estimator
from dse.arrays import Bools, Floats, Ints
from dse.formats.meters.device_sums import INCOMPLETE, summed
from dse.formats.meters.tags import TagList
from dse.grid.measurements import Measurements
from dse.grid.network import Network
from dse.grid.readings import IS_ANGLE, IS_MAGNITUDE, Kind
from dse.records import MeterStatus
from dse.results.solved import SolvedScan

# A prefix, a decimal place, a value to earth, or the power of one phase; each either way.
_SIZES = np.array([1e6, 1e3, 100, 10, np.sqrt(3), 3])
_FACTORS = np.concatenate([[1], _SIZES, 1 / _SIZES])
# How near a mended reading must come to the estimate to be tried: under half the gap of √3.
_NEAR = 0.25
# One slip can hide another, so the search is repeated on the mended scan.
_PASSES = 3
_NOISE = 3  # in σ


class TagFindings(NamedTuple):
    factors: dict[str, float]  # by tag: what its values must be multiplied by
    unexplained: list[str]  # rejected in most of the scans, and by no usual slip
    diagnosis: list[str]  # of a scan that the mends leave unsound


def examine(
    network: Network, tags: TagList, scans: Sequence[Measurements], estimator: Estimator
) -> TagFindings:
    """A slip is in every scan, so it is dropped if the tag then fails in most of them."""
    factor, results = np.ones(len(tags.tags)), []
    tag_rows = [np.array([tags.find(tag) for tag in scan.columns["tag"]], int) for scan in scans]
    for scan, rows in zip(scans, tag_rows, strict=True):
        own = np.where(factor[rows] == 1, _voltage_factors(network, scan), factor[rows])
        for left in reversed(range(_PASSES)):
            result = estimator.estimate(_rescaled(network, tags, scan, rows, own))
            if not left or ((found := _slips(result.scan)) == 1).all():
                break
            own = np.where(np.isclose(own * found, 1), 1, own * found)
        fits = _has(result.scan, MeterStatus.OK, MeterStatus.CRITICAL)
        fits |= _has(result.scan, MeterStatus.SUSPECT) & ~_is_missed(result.scan)
        factor[rows[fits]] = own[fits]
        results.append((own, result))
    failures, diagnosis = np.zeros(len(factor), dtype=int), dict[str, None]()
    for scan, rows, (own, result) in zip(scans, tag_rows, results, strict=True):
        if (own != factor[rows]).any():
            result = estimator.estimate(_rescaled(network, tags, scan, rows, factor[rows]))
        failures[np.unique(rows[_is_missed(result.scan)])] += 1
        diagnosis |= dict.fromkeys(result.summary.get("diagnosis") or ())
    fails = 2 * failures > len(scans)
    return TagFindings(
        {tags.tags[row]: float(factor[row]) for row in np.flatnonzero((factor != 1) & ~fails)},
        [tags.tags[row] for row in np.flatnonzero((factor == 1) & fails)],
        list(diagnosis),
    )


def advice(tags: TagList, tag: str, factor: float) -> str:
    size, faults = abs(factor), ["has the wrong sign"] * (factor < 0)
    if size != 1:
        times, how = (size, "small") if size > 1 else (1 / size, "large")
        faults.append(f"is {float(f'{times:.4g}'):,.10g} times too {how}")
    mend = "Set" if size == 1 or factor < 0 else "Mend its unit, or set"
    scale = tags.scale[tags.find(tag)] * factor
    return f"`{tag}` {' and '.join(faults)}. {mend} its scale to {scale:.4g}."


def _rescaled(
    network: Network, tags: TagList, scan: Measurements, rows: Ints, factor: Floats
) -> Measurements:
    blank = np.full(len(scan), "", dtype=object)
    table = tags.meters.take(rows).reading(network, scan.columns["value"] * factor, blank)
    return summed(network, table.without(np.where(scan.unused == INCOMPLETE, "", scan.unused)))


def _voltage_factors(network: Network, scan: Measurements) -> Floats:
    """A live bus is near 1 p.u. No estimate is needed to see that, and none is sound without."""
    factor = np.ones(len(scan))
    for row in np.flatnonzero(scan.readings.kind == Kind.VM).tolist():
        kv = network.base_kv[scan.readings.element[row]]
        # The unit may be left out, which means per unit, or be given for a value in per unit.
        per_unit = (
            [] if kv <= 0 else [1 / kv, 1e-3 / kv] if scan.unit[row] == 1 else [scan.unit[row]]
        )
        factor[row] = _best(np.append(per_unit, _FACTORS), scan.readings.value[row], 1.0)
    return factor


def _has(scan: SolvedScan, *statuses: MeterStatus) -> Bools:
    return np.isin(scan.meter_status[scan.measurements.lead], statuses)


def _is_missed(scan: SolvedScan) -> Bools:
    """A reading can be suspect though the estimate meets it, for the company that it keeps."""
    readings, fitted = scan.measurements.readings, scan.by_row(scan.estimate.fitted)
    is_far = np.abs(readings.value - fitted[scan.measurements.lead]) > _NOISE * readings.sigma
    return _has(scan, MeterStatus.BAD) | (_has(scan, MeterStatus.SUSPECT) & is_far)


def _slips(scan: SolvedScan) -> Floats:
    """For each row, the factor that brings it to the estimate; 1 if it needs none or none does."""
    table, lead = scan.measurements, scan.measurements.lead
    fitted, factor = scan.by_row(scan.estimate.fitted), np.ones(len(table))
    readings, own = table.readings, table.columns["value"] / table.unit
    for row in np.unique(lead[_is_missed(scan)]).tolist():
        kind, noise = readings.kind[row], _NOISE * readings.sigma[row]
        factors = np.append(_FACTORS, [] if IS_MAGNITUDE[kind] else -_FACTORS)
        factors = np.array([-1, np.degrees(1), np.radians(1)]) if IS_ANGLE[kind] else factors
        trials = []
        for rows in _alike(scan, np.flatnonzero(lead == row)):
            part = own[rows].sum()
            wanted = fitted[row] - (readings.value[row] - part)
            best = _best(factors, part, wanted)
            # Of a device that reads nearly 0, the scan says nothing.
            moved = rows[np.abs((best - 1) * own[rows]) > noise]
            if len(moved):
                # Of those that fit, given that the estimate is noisy too, the simplest wins.
                miss = max(abs(best * part - wanted), 2 * noise)
                trials.append((miss, len(moved), best, moved.tolist()))
        if trials:
            *_, best, chosen = min(trials)
            factor[chosen] = best
    return factor


def _alike(scan: SolvedScan, rows: Ints) -> Iterator[Ints]:
    """Of a sum's rows, those that one slip may cover: each, each kind of device, and all."""
    yield from rows[:, None]
    if len(rows) > 1 and scan.measurements.terminal is not None:
        equipment = scan.network.equipment
        devices = equipment.device_of[scan.measurements.terminal[rows]]
        kinds = np.array([equipment.terminals[k].kind for k in devices])
        yield from (*(rows[kinds == kind] for kind in np.unique(kinds)), rows)


def _best(factors: Floats, value: float, wanted: float) -> float:
    miss = np.abs(factors * value - wanted)
    return float(factors[np.argmin(miss)]) if miss.min() < _NEAR * abs(wanted) else 1.0
