"""What a user should know of a scan that is no reason to refuse its estimate."""

from collections.abc import Iterator

import numpy as np

from dse.grid.readings import IS_ANGLE, METER_KINDS, Kind, meter_bus
from dse.records import BusStatus, MeterStatus
from dse.results.rejections import widely_doubted
from dse.results.solved import SolvedScan
from dse.results.verdict import some
from dse.results.voltage_drops import transformer_advice

_FEWEST = 10  # readings of a type, for their median to mean something
_MEDIAN_ERROR = 0.6745  # of a standard normal error's size
_TOO_WIDE = 2.5  # times the stated σ


def meter_remarks(scan: SolvedScan, sigma_scale: float) -> Iterator[str]:
    """Hints of a wrong unit, sign or σ that scattered bad data could also give."""
    readings, estimate = scan.readings, scan.estimate
    judged = (estimate.meter_status != MeterStatus.UNUSED.value) & (readings.sigma > 0)
    residuals = readings.value - estimate.fitted
    # Most of a type must be this far off for its median to be. Wrapping only lessens an angle's.
    is_far = judged & (np.abs(residuals) > sigma_scale * _TOO_WIDE * _MEDIAN_ERROR * readings.sigma)
    far, total = (np.bincount(readings.kind[x], minlength=len(Kind)) for x in (is_far, judged))
    for kind in METER_KINDS.values():
        if total[kind] < _FEWEST or 2 * far[kind] < total[kind]:
            continue
        rows = np.flatnonzero(judged & (readings.kind == kind))
        residual = np.angle(np.exp(1j * residuals[rows])) if IS_ANGLE[kind] else residuals[rows]
        scatter = np.median(np.abs(residual) / (sigma_scale * readings.sigma[rows])) / _MEDIAN_ERROR
        if scatter > _TOO_WIDE:
            yield (
                f"The {scan.names.meter_type(kind)} readings scatter {scatter:.1f} times as widely "
                "as their σ says, so the standard deviations are too small. Check σ, and the "
                "unit and sign of every type."
            )
    if widely_doubted(scan):
        yield "Most buses are uncertain: the meters are too few to settle their conflicts. " + (
            transformer_advice(scan)
            or "If you expect no bad meters, check the unit and sign of every type."
        )


def reference_remarks(scan: SolvedScan) -> Iterator[str]:
    """Name the buses that stand in for an island's missing reference bus."""
    network, readings = scan.network, scan.readings
    chosen = network.references[~network.is_slack[network.references]]
    chosen = chosen[scan.estimate.bus_status[chosen] <= BusStatus.UNCERTAIN]
    if len(chosen):
        phasors = readings.take(np.flatnonzero(IS_ANGLE[readings.kind]))
        measured = network.island[meter_bus(network, phasors.kind, phasors.element)]
        ids = np.sort(network.bus_ids[chosen[~np.isin(network.island[chosen], measured)]])
        if len(ids):
            yield (
                "In an island with no reference bus, angles are relative to its lowest-numbered "
                f"bus: {some(ids.tolist())}."
            )
