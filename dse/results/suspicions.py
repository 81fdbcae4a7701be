"""Cheap signs of a wrong unit or sign, and the mistakes that could have left each.

A robust estimator sides with whichever type carries more weight, so the rejected type need not be
the wrong one. The readings are therefore compared with each other, and not only with the estimate.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from dse.arrays import Bools, Floats
from dse.grid.readings import (
    AT_TO_END,
    IS_ACTIVE,
    IS_ANGLE,
    IS_CURRENT,
    IS_INJECTION,
    IS_POWER,
    IS_REACTIVE,
    Kind,
)
from dse.results.mistakes import ON_BASE_KV, Mistake, Unit
from dse.results.rejections import CLEAR, most, prevails
from dse.results.solved import SolvedScan
from dse.results.voltage_drops import better_factors, drops_unexplained

_NEAR = 0.2  # how closely, in relative terms, a ratio must match a known mistake

_ACTIVE = (Kind.P_INJ, Kind.P_FROM, Kind.P_TO)
_REACTIVE = (Kind.Q_INJ, Kind.Q_FROM, Kind.Q_TO)
_IS_FLOW = IS_POWER & ~IS_INJECTION
_IS_TO_FLOW = IS_POWER & AT_TO_END


def contradictions(scan: SolvedScan) -> Iterator[Mistake]:
    """From the readings alone, so these hold whichever way the estimate went."""
    yield from _voltage_units(scan)
    yield from _power_balance(scan)
    if factors := better_factors(scan):
        active, reactive = factors
        part = IS_POWER if active == reactive else IS_ACTIVE if active < 0 else IS_REACTIVE
        for place in (IS_POWER, _IS_FLOW):
            yield from _on_powers(scan, part & place, min(factors))


def behind_rejections(scan: SolvedScan, rejected: Iterable[Kind]) -> Iterator[Mistake]:
    readings, fitted = scan.readings, scan.estimate.fitted
    for kind in rejected:
        rows = readings.kind == kind
        if IS_POWER[kind]:
            ratio = _common_factor(scan, readings.value[rows], fitted[rows], readings.sigma[rows])
            yield from _either_side(scan, kind, ratio) if ratio else ()
        elif IS_CURRENT[kind] and not IS_ANGLE[kind]:
            for family in (IS_CURRENT & ~IS_ANGLE, _only(kind)):
                yield from _on(scan, family, 1e-3, Unit.AMPERES)
    for family in (IS_ANGLE, _only(Kind.VA), IS_ANGLE & IS_CURRENT):
        angles = np.degrees(readings.value[family[readings.kind]])
        if np.abs(angles).max(initial=0) < 2 * np.pi:
            yield from _on(scan, family, float(np.degrees(1)), Unit.RADIANS)


def implausible(scan: SolvedScan) -> Iterator[Mistake]:
    """Sizes and signs that are too weak a sign alone, but may explain a fit that has gone wrong."""
    yield from overload(scan)
    # A feeder's powers are tiny too, but they explain its voltage drops.
    if _typical_angle(scan) < 2e-3 and drops_unexplained(scan):
        yield from _on_powers(scan, IS_POWER, scan.network.base_mva)
    if mostly_generating(scan):
        for family in (IS_INJECTION, _only(Kind.P_INJ), IS_POWER):
            yield from _on_powers(scan, family, -1)


def mostly_generating(scan: SolvedScan) -> bool:
    injected, noise = scan.metered(Kind.P_INJ)
    # Both tests, since on a feeder the only clear readings may be the bad ones.
    clear, nonzero = np.abs(injected) > CLEAR * noise, np.abs(injected) > 0
    return most(injected[clear] > 0) and most(injected[nonzero] > 0)


def overload(scan: SolvedScan) -> Iterator[Mistake]:
    if _typical_angle(scan) > 0.5:
        for factor in _power_units(scan):
            yield from _on_powers(scan, IS_POWER, factor) if factor < 1 else ()


def usual_mistakes(scan: SolvedScan) -> Iterator[Mistake]:
    """For thin metering, where no reading can be compared with another directly."""
    for factor in (-1.0, *_power_units(scan)):
        for family in (IS_INJECTION, _IS_FLOW, IS_POWER):
            yield from _on_powers(scan, family, factor)
    for family in (IS_REACTIVE, IS_ACTIVE, _IS_TO_FLOW, _only(Kind.Q_INJ), _only(Kind.P_INJ)):
        yield from _on_powers(scan, family, -1)


def impossible_voltages(scan: SolvedScan) -> bool:
    return most(scan.readings.value[scan.of_kind(Kind.VM)] > 2)


def _voltage_units(scan: SolvedScan) -> Iterator[Mistake]:
    voltmeters = scan.readings.take(scan.of_kind(Kind.VM))
    value, base_kv = voltmeters.value, scan.network.base_kv[voltmeters.element]
    # A few wild voltmeters are bad data, unless they read just what a meter in that unit would.
    odd = np.abs(value - 1) > _NEAR
    matches = {}
    for unit, factor in (*ON_BASE_KV.items(), (Unit.PER_CENT, 0.01)):
        nominal = base_kv if unit in ON_BASE_KV else np.ones(len(value))
        rows = odd & _near(factor * value, nominal)
        if 2 * rows.sum() > len(value):
            level = np.median(factor * value[rows] / nominal[rows])
            matches[Mistake((Kind.VM,), factor, unit)] = abs(level - 1)
    yield from sorted(matches, key=matches.__getitem__)
    if impossible_voltages(scan) and not base_kv.all():
        yield Mistake((Kind.VM,), 1 / float(np.median(value[value > 2])), Unit.OTHER_VOLTS)


def _power_balance(scan: SolvedScan) -> Iterator[Mistake]:
    """Hold each injection and its bus's flows, and the two ends of each branch, to each other."""
    network = scan.network
    ends = np.concatenate([network.from_bus, network.to_bus])
    for injection, from_end, to_end in (_ACTIVE, _REACTIVE):
        sent, _ = scan.metered(from_end)
        received, noise = scan.metered(to_end)
        # Charging makes reactive flows differ between the ends, so only active ones are compared.
        if IS_ACTIVE[injection] and (ratio := _common_factor(scan, received, -sent, noise)):
            yield from _either_side(scan, to_end, ratio)
        own, opposite = np.concatenate([sent, received]), -np.concatenate([received, sent])
        flows = np.where(np.isnan(own), opposite, own)
        leaving = np.bincount(ends, np.where(np.tile(network.closed, 2), flows, 0), network.n_buses)
        injected, noise = scan.metered(injection)
        if ratio := _common_factor(scan, injected, leaving, noise):
            yield from _either_side(scan, injection, ratio)


def _either_side(scan: SolvedScan, kind: Kind, ratio: float) -> Iterator[Mistake]:
    """Readings of `kind` are `ratio` times what the others imply. Either side may be wrong."""
    places = IS_INJECTION, _IS_TO_FLOW, _IS_FLOW & ~AT_TO_END, _IS_FLOW
    for part in (IS_POWER, IS_ACTIVE if IS_ACTIVE[kind] else IS_REACTIVE):
        for place in places:
            yield from _on_powers(scan, part & place, 1 / ratio if place[kind] else ratio)


def _power_units(scan: SolvedScan) -> dict[float, Unit]:
    """The units that the powers could really be in, by the factor that would mend them."""
    base, measurements = scan.network.base_mva, scan.measurements
    units = np.abs(measurements.unit[IS_POWER[measurements.readings.kind]])
    if "unit" in measurements.columns and (units != base).any():
        factors = {1e3, 1e-3, base, 1 / base} - {1.0}
        return dict.fromkeys(sorted(factors), Unit.NOT_AS_STATED)
    if base != 1 and np.all(units == 1):
        return {1 / base: Unit.MEGAWATTS, 1e-3 / base: Unit.KILOWATTS}
    return ({base: Unit.PER_UNIT} if base != 1 else {}) | {1e-3: Unit.KILOWATTS, 1e-6: Unit.WATTS}


def _on_powers(scan: SolvedScan, family: Bools, factor: float) -> Iterator[Mistake]:
    for size, unit in ({1.0: Unit.AS_STATED} | _power_units(scan)).items():
        if factor != 1 and np.isclose(abs(factor), size, atol=0):
            yield from _on(scan, family, float(np.copysign(size, factor)), unit)


def _on(scan: SolvedScan, family: Bools, factor: float, unit: Unit) -> Iterator[Mistake]:
    present = np.flatnonzero(family & (np.bincount(scan.readings.kind, minlength=len(Kind)) > 0))
    if len(present):
        yield Mistake(tuple(map(Kind, present.tolist())), factor, unit)


def _typical_angle(scan: SolvedScan) -> float:
    """The upper quartile of active power over admittance: the angle that it opens, in radians."""
    network, readings = scan.network, scan.readings
    y = np.abs(network.admittance)
    y_bus = np.bincount(np.append(network.from_bus, network.to_bus), np.tile(y, 2), network.n_buses)
    active = readings.take(IS_ACTIVE[readings.kind] & (readings.value != 0))
    offset = np.where(active.kind == Kind.P_INJ, 0, network.n_buses)
    opened = np.abs(active.value) / np.append(y_bus, y)[offset + active.element].clip(1e-12)
    return float(np.quantile(opened, 0.75)) if len(opened) else np.nan


def _common_factor(scan: SolvedScan, value: Floats, implied: Floats, noise: Floats) -> float | None:
    """The known mistake, if any, by which most values differ from what is implied."""
    both = np.isfinite(value + implied)
    if prevails(int(np.count_nonzero(_near(value, implied))), count := int(both.sum()), count):
        return None
    value, implied, noise = value[both], implied[both], noise[both]
    base = scan.network.base_mva
    # In the first test the value's own size tells; in the second it was scaled down and σ was not.
    for clear in (np.abs(value) > CLEAR * noise, np.abs(implied) > CLEAR * noise):
        for factor in (-1.0, base, -base, 1 / base, -1 / base, 1e3, -1e3, 1e-3, -1e-3):
            matching = (clear & _near(value, factor * implied)).sum()
            if factor != 1 and prevails(matching, clear.sum(), len(value)):
                return factor
    return None


def _near(value: Floats, target: Floats) -> Bools:
    return np.abs(value - target) < _NEAR * np.abs(target)


def _only(kind: Kind) -> Bools:
    return np.asarray(np.arange(len(Kind)) == kind)
