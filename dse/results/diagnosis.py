"""Mistakes that spoil a whole type of meter: a wrong unit or a wrong sign.

A robust estimator sides with whichever type carries more weight, so the rejected type need not be
the wrong one. The readings are therefore compared with each other first, and only then with the
estimate.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from dse.arrays import Bools, Floats, Ints
from dse.grid.readings import IS_ACTIVE, IS_ANGLE, IS_POWER, Kind
from dse.records import BusStatus, MeterStatus
from dse.results.solved import SolvedScan
from dse.results.voltage_drops import better_factors, drops_unexplained

_CLEAR = 4.0  # in σ; a smaller reading fits whatever its sign or unit, so it is no evidence
_MISSED = 3.0  # in σ; a suspect reading this far from the fit is one that was set aside
_FEWEST = 3  # fewer readings than this can go wrong together by chance
_LEAST_SHARE = 0.2  # of all readings of a type; scattered gross errors stay well below it
_NEAR = 0.2  # how closely, in relative terms, a ratio must match a known mistake

_ACTIVE = (Kind.P_INJ, Kind.P_FROM, Kind.P_TO)
_REACTIVE = (Kind.Q_INJ, Kind.Q_FROM, Kind.Q_TO)


def diagnose(scan: SolvedScan, robust: bool) -> list[str]:
    """What went wrong and its probable cause, as sentences. Empty for a sound scan."""
    causes = [*_voltage_units(scan), *_power_contradictions(scan)]
    rejected = _mostly_rejected(scan)
    if not robust:
        # Least squares smears a few gross errors over most readings, so misfits prove nothing.
        return causes or ([*_overload(scan)] if rejected else [])
    if not rejected:
        # With little redundancy few readings can be rejected, and the buses fall into doubt.
        return causes or ([*_implausible(scan)] if widely_doubted(scan) else [])
    causes = causes or [*_ratios_to_estimate(scan, rejected)]
    causes = causes or [*_radians(scan, rejected), *_implausible(scan)]
    counts = ", ".join(f"{_name(kind)} ({share})" for kind, share in rejected.items())
    fallback = (
        "Check the unit, sign and σ of these types and of those that outvoted them, and that bus "
        "and branch numbers belong to this network."
    )
    return [f"Most readings of a type were rejected: {counts}.", *(causes or [fallback])]


def widely_doubted(scan: SolvedScan) -> bool:
    """Whether most buses are uncertain, and one bad meter does not account for it."""
    uncertain = scan.estimate.bus_status[scan.reported] == BusStatus.UNCERTAIN
    return _most(uncertain) and int(_set_aside(scan).sum()) > 1


def _set_aside(scan: SolvedScan) -> Bools:
    """One bad reading can make a whole loop `suspect`. Only those that the fit misses count."""
    readings, estimate = scan.readings, scan.estimate
    missed = np.abs(readings.value - estimate.fitted) > _MISSED * readings.sigma
    suspect = estimate.meter_status == MeterStatus.SUSPECT
    return np.asarray((estimate.meter_status == MeterStatus.BAD) | (suspect & missed))


def _mostly_rejected(scan: SolvedScan) -> dict[Kind, str]:
    """The types of which most readings were rejected, or most of the clear ones, with counts."""
    readings, status = scan.readings, scan.estimate.meter_status
    rejected, judged = _set_aside(scan), status != MeterStatus.UNUSED
    # By the estimate, not by the reading: a gross error makes any reading a large one.
    clear = judged & (np.abs(scan.estimate.fitted) > _CLEAR * readings.sigma)
    lost, total, lost_clear, total_clear = (
        np.bincount(readings.kind[rows], minlength=len(Kind))
        for rows in (rejected, judged, rejected & clear, clear)
    )
    of_all = _prevails(lost, total, total)
    of_clear = _prevails(lost_clear, total_clear, total) & ~of_all
    counts = {kind: f"{lost[kind]:,} of {total[kind]:,}" for kind in Kind if of_all[kind]}
    return counts | {
        kind: f"{lost_clear[kind]:,} of the {total_clear[kind]:,} large ones"
        for kind in Kind
        if of_clear[kind]
    }


def _voltage_units(scan: SolvedScan) -> Iterator[str]:
    voltmeters = scan.readings.take(scan.readings.kind == Kind.VM)
    base_kv = scan.network.base_kv[voltmeters.element]
    # A few wild voltmeters are bad data, unless they read just what a kV meter would.
    in_kv = _near(voltmeters.value, base_kv) & (np.abs(base_kv - 1) > 2 * _NEAR)
    wild = voltmeters.value > 2
    if 2 * in_kv.sum() > len(voltmeters) or _most(wild):
        yield (
            f"The vm readings are around {np.median(voltmeters.value):.4g}: probably kV, V or per "
            "cent. Give vm and its σ in p.u., that is, divided by the bus's base voltage."
        )


def _power_contradictions(scan: SolvedScan) -> Iterator[str]:
    factors = better_factors(scan)
    # The balance only tells that two types differ in sign. The voltmeters tell which is wrong.
    if factors is None or min(factors) > 0:
        yield from islice(_power_balance(scan), 1)
    if factors is None:
        return
    active, reactive = factors
    which = "" if active == reactive else "active " if active < 0 else "reactive "
    mends = ["p.u. given as MW; set `units: pu`"] if abs(active) > 1 else []
    if min(factors) < 0:
        mends.append(
            "a wrong sign; a flow is positive from its bus into the branch, and an injection is "
            "generation minus load, not load-positive"
        )
    yield (
        f"The metered voltage drops fit only if the {which}powers are multiplied by "
        f"{min(factors):g}: probably {', and '.join(mends)}."
    )


def _power_balance(scan: SolvedScan) -> Iterator[str]:
    """Hold the two ends of each branch, and each injection and its bus's flows, to each other."""
    network = scan.network
    ends = np.concatenate([network.from_bus, network.to_bus])
    for injection, from_end, to_end in (_ACTIVE, _REACTIVE):
        sent, _ = scan.metered(from_end)
        received, noise = scan.metered(to_end)
        # Charging makes reactive flows differ between the ends, so only active ones are compared.
        if IS_ACTIVE[injection] and (factor := _common_factor(scan, received, -sent, noise)):
            yield _power_mistake(scan, to_end, factor, f"the {_name(from_end)} readings")
        own, opposite = np.concatenate([sent, received]), -np.concatenate([received, sent])
        flows = np.where(np.isnan(own), opposite, own)
        leaving = np.bincount(ends, np.where(np.tile(network.closed, 2), flows, 0), network.n_buses)
        injected, noise = scan.metered(injection)
        if factor := _common_factor(scan, injected, leaving, noise):
            yield _power_mistake(scan, injection, factor, "the flow readings")


def _ratios_to_estimate(scan: SolvedScan, rejected: dict[Kind, str]) -> Iterator[str]:
    readings, estimate = scan.readings, scan.estimate
    for kind in rejected:
        rows = readings.kind == kind
        value, fitted, noise = readings.value[rows], estimate.fitted[rows], readings.sigma[rows]
        if IS_POWER[kind] and (factor := _common_factor(scan, value, fitted, noise)):
            yield _power_mistake(scan, kind, factor, "the other readings")
        elif kind in (Kind.IM_FROM, Kind.IM_TO) and _most(_near(value, 1000 * fitted)):
            yield f"The {_name(kind)} readings are 1,000 times too large: probably A. Give kA."


def _radians(scan: SolvedScan, rejected: dict[Kind, str]) -> Iterator[str]:
    """Small angles are common, so this only explains an alarm that is already raised."""
    readings = scan.readings
    kinds = [kind for kind in rejected if IS_ANGLE[kind]] or np.flatnonzero(IS_ANGLE).tolist()
    angles = np.degrees(readings.value[np.isin(readings.kind, kinds)])
    if len(angles) and np.abs(angles).max() < 2 * np.pi:
        yield "The angle readings are within ±2π: probably radians. Give angles and σ in degrees."


def _implausible(scan: SolvedScan) -> Iterator[str]:
    """Sizes and signs that are too weak a sign alone, but explain a fit that has gone wrong."""
    yield from _overload(scan)
    # A feeder's powers are tiny too, but they explain its voltage drops.
    if _typical_angle(scan) < 2e-3 and not _in_pu(scan) and drops_unexplained(scan):
        yield "The powers are tiny for this network: probably p.u. given as MW; set `units: pu`."
    injected, noise = scan.metered(Kind.P_INJ)
    # Both tests, since on a feeder the only clear readings may be the bad ones.
    clear, nonzero = np.abs(injected) > _CLEAR * noise, np.abs(injected) > 0
    if _most(injected[clear] > 0) and _most(injected[nonzero] > 0):
        yield (
            "Most p_inj readings are positive: probably load-positive. Give injections as "
            "generation minus load."
        )


def _overload(scan: SolvedScan) -> Iterator[str]:
    if _typical_angle(scan) > 0.5:
        cure = "MW given as p.u.; set `units: engineering`" if _in_pu(scan) else "kW given as MW"
        yield f"The powers are more than this network could carry: probably {cure}."


def _typical_angle(scan: SolvedScan) -> float:
    """The upper quartile of active power over admittance: the angle that it opens, in radians."""
    network, readings = scan.network, scan.readings
    y = np.abs(network.admittance)
    y_bus = np.bincount(np.append(network.from_bus, network.to_bus), np.tile(y, 2), network.n_buses)
    active = readings.take(IS_ACTIVE[readings.kind] & (readings.value != 0))
    offset = np.where(active.kind == Kind.P_INJ, 0, network.n_buses)
    opened = np.abs(active.value) / np.append(y_bus, y)[offset + active.element].clip(1e-12)
    return float(np.quantile(opened, 0.75)) if len(opened) else np.nan


def _power_mistake(scan: SolvedScan, kind: Kind, factor: float, others: str) -> str:
    """Explain readings of `kind` that are `factor` times what `others` imply."""
    these, mends = f"the {_name(kind)} readings", []
    larger, smaller = (these, others) if abs(factor) > 1 else (others, these)
    size = max(abs(factor), 1 / abs(factor))
    if np.isclose(size, scan.network.base_mva) and size > 1:
        mends.append(
            f"{larger} are in MW or Mvar, but were read as p.u. (`units: pu`)"
            if _in_pu(scan)
            else f"{smaller} are in p.u., but were read as MW or Mvar (`units: engineering`)"
        )
    elif size > 1:
        mends.append(f"{larger} are in kW or kvar, not MW or Mvar")
    if factor < 0 and kind in (Kind.P_INJ, Kind.Q_INJ):
        mends.append("the injections are load-positive; their sign must be generation minus load")
    elif factor < 0:
        mends.append(
            "one of them has the wrong sign; a flow is positive from its bus into the branch"
        )
    return (
        f"The {_name(kind)} readings are about {factor:g} times what {others} imply. "
        f"Probably {', and '.join(mends)}."
    )


def _common_factor(scan: SolvedScan, value: Floats, implied: Floats, noise: Floats) -> float | None:
    """The known mistake, if any, by which most values differ from what is implied."""
    both = np.isfinite(value + implied)
    value, implied, noise = value[both], implied[both], noise[both]
    if _most(_near(value, implied)):
        return None
    base = scan.network.base_mva
    # In the first test the value's own size tells; in the second it was scaled down and σ was not.
    for clear in (np.abs(value) > _CLEAR * noise, np.abs(implied) > _CLEAR * noise):
        for factor in (-1.0, base, -base, 1 / base, -1 / base, 1e3, -1e3, 1e-3, -1e-3):
            matching = (clear & _near(value, factor * implied)).sum()
            if factor != 1 and _prevails(matching, clear.sum(), len(value)):
                return factor
    return None


def _in_pu(scan: SolvedScan) -> bool:
    measurements = scan.measurements
    units = np.abs(measurements.unit[IS_POWER[measurements.readings.kind]])
    return bool(scan.network.base_mva != 1 and np.all(units == 1))


def _near(value: Floats, target: Floats) -> Bools:
    return np.abs(value - target) < _NEAR * np.abs(target)


def _prevails(count: Ints | int, clear: Ints | int, total: Ints | int) -> Bools:
    """Whether `count` is most of the clear readings, and too many of all to be chance."""
    return np.asarray((count >= _FEWEST) & (2 * count > clear) & (count >= _LEAST_SHARE * total))


def _most(flags: Bools) -> bool:
    return bool(_prevails(flags.sum(), len(flags), len(flags)))


def _name(kind: Kind) -> str:
    return kind.name.lower()
