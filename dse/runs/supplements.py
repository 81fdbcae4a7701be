"""What joins a scan's meters: zero injections, pseudo-measurements, and reports on the model."""

from dataclasses import dataclass

import numpy as np

from dse.areas.bad_data.thresholds import REJECT_AT
from dse.arrays import Ints
from dse.errors import InputError
from dse.grid.findings import Finding, Parameter, Verdict, value_of
from dse.grid.measurements import Measurements
from dse.grid.network import Network
from dse.grid.readings import IS_INJECTION, Kind, Readings, zero_injections
from dse.results.verdict import some

# A case's load is taken to be this share of itself off, plus this many per unit.
PSEUDO_SHARE, PSEUDO_FLOOR = 0.3, 0.01


@dataclass(frozen=True, eq=False)
class Supplemented:
    readings: Readings  # the meters, then `exact`, then the pseudo-measurements on offer
    exact: Readings
    n_pseudo: int
    notices: list[str]

    @classmethod
    def of(
        cls,
        network: Network,
        meters: Readings,
        passive: Ints,
        is_auto: bool,
        with_pseudo: bool,
        own_buses: Ints | None = None,
    ) -> "Supplemented":
        """With `is_auto`, the `passive` buses are only so by the model, which a meter overrules."""
        notices, loaded = [], _loaded(network, meters, passive) if is_auto else passive[:0]
        if len(loaded):
            notices.append(
                "zero_injection: auto does not hold these buses at zero, as a meter there reads "
                "otherwise. The model may lack a load or a generator: "
                f"{some(network.bus_ids[loaded].tolist())}."
            )
        exact = zero_injections(passive[~np.isin(passive, loaded)])
        readings = meters + exact if len(exact) else meters
        if not with_pseudo:
            return cls(readings, exact, 0, notices)
        pseudo = _pseudo_measurements(network, readings, own_buses)
        return cls(readings + pseudo, exact, len(pseudo), notices)


def meter_rows(measurements: Measurements) -> Ints:
    """The rows that an estimator is given. Those on open branches are evidence too."""
    dormant = measurements.dormant
    if not len(dormant):
        return measurements.usable
    is_given = np.zeros(len(measurements), dtype=bool)
    is_given[measurements.usable] = is_given[dormant] = True
    return np.flatnonzero(is_given)


def reported_changes(network: Network, measurements: Measurements) -> list[Finding]:
    """Where the `status` and `tap` readings differ from the model.

    A branch with several switches is open if any of them is.
    """
    reports = measurements.readings.take(measurements.reports)
    values: dict[tuple[Parameter, int], complex] = {}
    for kind, branch, value in zip(
        *(c.tolist() for c in (reports.kind, reports.element, reports.value)), strict=True
    ):
        if kind == Kind.STATUS:
            values[Parameter.STATUS, branch] = value * values.get((Parameter.STATUS, branch), 1)
        elif (changer := network.tap_changers.get(branch)) is None:
            values[Parameter.TAP, branch] = value
        elif value != changer.position:
            step = np.searchsorted(changer.positions, value)
            values[Parameter.TAP, branch] = abs(changer.taps[step])
            values[Parameter.SHIFT, branch] = np.angle(changer.taps[step])
            values[Parameter.IMPEDANCE, branch] = changer.impedances[step]
    return [
        Finding(*key, value_of(network, *key), complex(value), Verdict.REPORTED)
        for key, value in values.items()
        if value != value_of(network, *key)
    ]


def _loaded(network: Network, meters: Readings, passive: Ints) -> Ints:
    injections = meters.take(np.flatnonzero(IS_INJECTION.take(meters.kind)))
    reads = injections.element[np.abs(injections.value) > REJECT_AT * injections.sigma]
    real = ~np.isin(network.bus_ids[passive], network.internal_buses)
    return passive[real & np.isin(passive, reads)]


def _pseudo_measurements(network: Network, readings: Readings, own_buses: Ints | None) -> Readings:
    """The case's injection at each bus that has no meter of it."""
    if network.dispatch is None or network.dispatch.is_idle:
        raise InputError(
            f"pseudo_measurements: {network.name} has no loads or generators to take them from. "
            "Set pseudo_measurements: false."
        )
    buses = np.flatnonzero(network.energized)
    buses = buses if own_buses is None else np.intersect1d(buses, own_buses)
    load, generation = network.dispatch.load, network.dispatch.generation
    parts = []
    for kind, part in ((Kind.P_INJ, np.real), (Kind.Q_INJ, np.imag)):
        at = np.setdiff1d(buses, readings.element[readings.kind == kind])
        sigma = PSEUDO_SHARE * (np.abs(load) + np.abs(generation))[at] + PSEUDO_FLOOR
        parts.append(
            Readings(np.full(len(at), kind, np.int8), at, part(generation - load)[at], sigma)
        )
    return parts[0] + parts[1]
