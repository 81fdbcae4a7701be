"""Mistakes that spoil a whole type of meter: a wrong unit or a wrong sign.

A robust estimator sides with whichever type carries more weight, so the rejected type need not be
the wrong one. The readings are therefore compared with each other first, and only then with the
estimate.
"""

from collections.abc import Iterator

import numpy as np

from dse.arrays import Bools, Floats
from dse.grid.readings import IS_ACTIVE, IS_ANGLE, IS_POWER, Kind
from dse.records import MeterStatus
from dse.results.solved import SolvedScan

_CLEAR = 4.0  # in σ; a smaller reading fits whatever its sign or unit, so it is no evidence
_FEWEST = 3  # fewer readings than this can go wrong together by chance
_NEAR = 0.2  # how closely, in relative terms, a ratio must match a known mistake

_ACTIVE = (Kind.P_INJ, Kind.P_FROM, Kind.P_TO)
_REACTIVE = (Kind.Q_INJ, Kind.Q_FROM, Kind.Q_TO)


def diagnose(scan: SolvedScan) -> list[str]:
    """What went wrong and its probable cause, as sentences. Empty for a sound scan."""
    causes = [*_voltage_units(scan), *_power_balance(scan)]
    rejected = _mostly_rejected(scan)
    if not rejected:
        return causes
    if not causes:
        causes = [*_ratios_to_estimate(scan, rejected)] or [*_circumstantial(scan)]
    counts = ", ".join(f"{_name(kind)} ({share})" for kind, share in rejected.items())
    fallback = (
        "Check the unit, sign and σ of these types and of those that outvoted them, and that bus "
        "and branch numbers belong to this network."
    )
    return [f"Most readings of a type were rejected: {counts}.", *(causes or [fallback])]


def _mostly_rejected(scan: SolvedScan) -> dict[Kind, str]:
    readings, estimate = scan.readings, scan.estimate
    rejected = np.isin(estimate.meter_status, (MeterStatus.BAD, MeterStatus.SUSPECT))
    telling = rejected | (np.abs(readings.value) > _CLEAR * readings.sigma)
    telling &= estimate.meter_status != MeterStatus.UNUSED
    lost, judged = (np.bincount(readings.kind[m], minlength=len(Kind)) for m in (rejected, telling))
    mostly = np.flatnonzero((lost >= _FEWEST) & (2 * lost > judged))
    return {Kind(kind): f"{lost[kind]:,} of {judged[kind]:,}" for kind in mostly.tolist()}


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


def _power_balance(scan: SolvedScan) -> Iterator[str]:
    """Hold the two ends of each branch, and each injection and its bus's flows, to each other."""
    network = scan.network
    ends = np.concatenate([network.from_bus, network.to_bus])
    for injection, from_end, to_end in (_ACTIVE, _REACTIVE):
        sent, noise = _metered(scan, from_end, network.n_branches)
        received, _ = _metered(scan, to_end, network.n_branches)
        # Charging makes reactive flows differ between the ends, so only active ones are compared.
        if IS_ACTIVE[injection]:
            clear = np.fmax(np.abs(sent), np.abs(received)) > _CLEAR * noise
            if factor := _common_factor(scan, received[clear], -sent[clear]):
                yield _power_mistake(scan, to_end, factor, f"the {_name(from_end)} readings")
                continue
        own, opposite = np.concatenate([sent, received]), -np.concatenate([received, sent])
        flows = np.where(np.isnan(own), opposite, own)
        leaving = np.bincount(ends, np.where(np.tile(network.closed, 2), flows, 0), network.n_buses)
        injected, noise = _metered(scan, injection, network.n_buses)
        clear = np.abs(injected) > _CLEAR * noise
        if factor := _common_factor(scan, injected[clear], leaving[clear]):
            yield _power_mistake(scan, injection, factor, "the flow readings")


def _ratios_to_estimate(scan: SolvedScan, rejected: dict[Kind, str]) -> Iterator[str]:
    readings, estimate = scan.readings, scan.estimate
    for kind in rejected:
        rows = (readings.kind == kind) & (estimate.meter_status != MeterStatus.OK)
        value, fitted = readings.value[rows], estimate.fitted[rows]
        if IS_POWER[kind] and (factor := _common_factor(scan, value, fitted)):
            yield _power_mistake(scan, kind, factor, "the other readings")
        elif kind in (Kind.IM_FROM, Kind.IM_TO) and _most(_near(value, 1000 * fitted)):
            yield f"The {_name(kind)} readings are 1,000 times too large: probably A. Give kA."


def _circumstantial(scan: SolvedScan) -> Iterator[str]:
    """Signs that are too weak to raise the alarm, but explain it once it is raised."""
    network, readings = scan.network, scan.readings
    angles = np.abs(np.degrees(readings.value[IS_ANGLE[readings.kind]]))
    if len(angles) and angles.max() < 2 * np.pi:
        yield "Every angle reading is within ±2π: probably radians. Give angles and σ in degrees."

    # A power over its branch's or bus's admittance is about the angle that it opens, in radians.
    y = np.abs(network.admittance)
    y_bus = np.bincount(np.append(network.from_bus, network.to_bus), np.tile(y, 2), network.n_buses)
    active = readings.take(IS_ACTIVE[readings.kind] & (readings.value != 0))
    offset = np.where(active.kind == Kind.P_INJ, 0, network.n_buses)
    opened = np.abs(active.value) / np.append(y_bus, y)[offset + active.element].clip(1e-12)
    large = np.quantile(opened, 0.75) if len(opened) else np.nan
    if large > 0.5:
        cure = "MW given as p.u.; set `units: engineering`" if _in_pu(scan) else "kW given as MW"
        yield f"The powers are more than this network could carry: probably {cure}."
    elif large < 2e-3 and not _in_pu(scan):
        yield "The powers are tiny for this network: probably p.u. given as MW; set `units: pu`."

    injected, noise = _metered(scan, Kind.P_INJ, network.n_buses)
    if _most(injected[np.abs(injected) > _CLEAR * noise] > 0):
        yield (
            "Most p_inj readings are positive: probably load-positive. Give injections as "
            "generation minus load."
        )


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


def _common_factor(scan: SolvedScan, value: Floats, implied: Floats) -> float | None:
    """The known mistake, if any, by which most values differ from what is implied."""
    both = np.isfinite(value + implied)
    value, implied = value[both], implied[both]
    if _most(_near(value, implied)):
        return None
    base = scan.network.base_mva
    sizes = (1.0, base, 1 / base, 1e3, 1e-3)
    factors = [sign * size for size in sizes for sign in (1, -1) if sign * size != 1]
    return next((factor for factor in factors if _most(_near(value, factor * implied))), None)


def _metered(scan: SolvedScan, kind: Kind, count: int) -> tuple[Floats, Floats]:
    """One reading of this kind and its σ for each bus or branch; NaN where there is none."""
    meters = scan.readings.take(np.flatnonzero(scan.readings.kind == kind))
    value, sigma = np.full((2, count), np.nan)
    value[meters.element], sigma[meters.element] = meters.value, meters.sigma
    return value, sigma


def _in_pu(scan: SolvedScan) -> bool:
    measurements = scan.measurements
    units = np.abs(measurements.unit[IS_POWER[measurements.readings.kind]])
    return bool(scan.network.base_mva != 1 and np.all(units == 1))


def _near(value: Floats, target: Floats) -> Bools:
    return np.abs(value - target) < _NEAR * np.abs(target)


def _most(flags: Bools) -> bool:
    return bool(flags.sum() >= _FEWEST and 2 * flags.sum() > len(flags))


def _name(kind: Kind) -> str:
    return kind.name.lower()
