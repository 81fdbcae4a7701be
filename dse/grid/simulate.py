"""Seeded meter readings of a known state."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from dse.arrays import Bools, Complexes, Floats, Ints
from dse.errors import InputError
from dse.grid.admittance import state_from_buses
from dse.grid.model import build_model
from dse.grid.network import Network
from dse.grid.power_flow import PowerFlow, stored_voltage
from dse.grid.readings import (
    AT_BUS,
    IS_ANGLE,
    IS_CURRENT,
    IS_INJECTION,
    IS_MAGNITUDE,
    IS_POWER,
    METER_KINDS,
    Kind,
    Readings,
)
from dse.grid.simulation import BadData, Meter, Series, Sigma, Simulation, TrueState

GROSS_ERROR = 20, 200  # in σ
# A current of fewer σ than this has no angle worth the name, and a PMU reports none.
LEAST_PHASOR_CURRENT = 3


class Stream(IntEnum):
    """Independent random streams: changing the bad data, say, leaves the noise as it was."""

    PLACEMENT = 0
    STATE = 1
    NOISE = 2
    BAD_DATA = 3


@dataclass(frozen=True, eq=False)
class Scan:
    """One scan's readings, and the truth that only scoring may see."""

    readings: Readings
    state: Complexes  # the bus voltages, then one entry for each coupler
    bad: Bools  # by reading


class SimulatedSeries:
    """The scans of a simulation, made on demand. Scan k depends on the seed and k alone."""

    def __init__(self, network: Network, spec: Simulation) -> None:
        self.network, self.spec = network, spec
        self.meters = _place_meters(network, spec)
        self.model = build_model(network, self.meters.kind, self.meters.element)
        if spec.state.model == "power_flow":
            self.power_flow = PowerFlow(network)
            self.base_state = self.power_flow.solve()

    @property
    def times(self) -> tuple[str, ...]:
        """Each scan's label, counting from 1; empty without a `series` block."""
        return tuple(str(k + 1) for k in range(len(self))) if self.spec.series else ()

    def __len__(self) -> int:
        return self.spec.series.scans if self.spec.series else 1

    def __iter__(self) -> Iterator[Scan]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, k: int) -> Scan:
        spec, meters, state = self.spec, self.meters, self._state(k)
        noise = _generator(spec, Stream.NOISE, k).normal(0, meters.sigma) if spec.noise else 0
        value = self.model.values(state) + noise + meters.value
        rng = _generator(spec, Stream.BAD_DATA, k)
        victims = _choose_victims(meters.kind, spec.bad_data, rng)
        value[victims] = _corrupt(value[victims], meters.sigma[victims], spec.bad_data, rng)
        bad = meters.value != 0
        bad[victims] = True

        magnitudes, angles = IS_MAGNITUDE[meters.kind], IS_ANGLE[meters.kind]
        value[magnitudes] = np.abs(value[magnitudes])
        value[angles] = np.angle(np.exp(1j * value[angles]))
        faint = np.abs(self.model.rows @ state) < LEAST_PHASOR_CURRENT * spec.sigma.current
        reported = ~(faint & angles & IS_CURRENT[meters.kind])
        readings = Readings(meters.kind, meters.element, value, meters.sigma)
        return Scan(readings.take(reported), state, bad[reported])

    def _state(self, k: int) -> Complexes:
        spec, rng = self.spec, _generator(self.spec, Stream.STATE, k)
        if spec.state.model == "stored":
            return _state_with_idle_couplers(self.network, stored_voltage(self.network))
        if spec.state.model != "power_flow":
            voltage = _random_voltage(self.network, spec.state, rng)
            return _state_with_idle_couplers(self.network, voltage)
        if spec.series is None:
            return self.base_state
        return self.power_flow.solve(self._moved_injection(spec.series, k, rng), self.base_state)

    def _moved_injection(self, series: Series, k: int, rng: np.random.Generator) -> Complexes:
        """The case's load is the peak, since many cases are close to the most they can carry."""
        dispatch = self.power_flow.dispatch
        level = 1 - series.swing * np.sin(np.pi * k / series.period) ** 2
        load = dispatch.load * rng.normal(1, series.jitter, len(dispatch.load))
        return level * (dispatch.generation - load)


def simulate(network: Network, spec: Simulation) -> Scan:
    """The simulation's only scan, or the first of its series."""
    return SimulatedSeries(network, spec)[0]


def _generator(spec: Simulation, stream: Stream, k: int) -> np.random.Generator:
    return np.random.default_rng([spec.seed, stream, k])


def _place_meters(network: Network, spec: Simulation) -> Readings:
    """The meters, each with the error given to it by hand as its value."""
    places = [
        _locate(network, meter) if isinstance(meter, Meter) else _cover(network, spec, meter)
        for meter in spec.meters
    ]
    counts = [len(elements) for elements in places]
    if not sum(counts):
        raise InputError(
            f"The simulation places no meter on {network.name}. Raise simulate.coverage, and "
            "check that the network has a branch in service."
        )
    names = [meter.type if isinstance(meter, Meter) else meter for meter in spec.meters]
    kind = np.repeat(np.array([METER_KINDS[name] for name in names], dtype=np.int8), counts)
    error = np.repeat([float(getattr(meter, "error", 0)) for meter in spec.meters], counts)
    error = np.where(IS_ANGLE[kind], np.radians(error), error)
    return Readings(kind, np.concatenate(places), error, _sigma_by_kind(spec.sigma)[kind])


def _cover(network: Network, spec: Simulation, name: str) -> Ints:
    """Kinds come in pairs that one instrument reads (P and Q, say), so a pair shares its draw."""
    kind = METER_KINDS[name]
    sites = np.flatnonzero(network.energized if AT_BUS[kind] else network.closed)
    count = int(np.ceil(spec.share_metered(name) * len(sites) - 1e-9))
    return np.sort(_generator(spec, Stream.PLACEMENT, kind // 2).permutation(sites)[:count])


def _locate(network: Network, meter: Meter) -> Ints:
    if meter.bus is not None:
        found, place = network.energized & (network.bus_ids == meter.bus), f"bus {meter.bus}"
    else:
        rows = np.arange(1, network.n_branches + 1)
        found, place = network.closed & (rows == meter.branch), f"branch {meter.branch}"
    if not found.any():
        raise InputError(
            f"simulate.meters: {network.name} has no {place} in service. "
            f"Move or remove this {meter.type} meter."
        )
    return np.flatnonzero(found)


def _sigma_by_kind(sigma: Sigma) -> Floats:
    return np.select(
        [IS_ANGLE, IS_CURRENT, IS_INJECTION, np.arange(len(Kind)) == Kind.VM],
        [np.radians(sigma.angle), sigma.current, sigma.injection, sigma.vm],
        default=sigma.flow,
    )


def _choose_victims(kind: Ints, bad_data: BadData, rng: np.random.Generator) -> Ints:
    if bad_data.meters:
        at_risk = np.isin(kind, [METER_KINDS[name] for name in bad_data.meters])
    else:
        at_risk = IS_POWER[kind] | ~IS_POWER[kind].any()
    rows = np.flatnonzero(at_risk)
    count = round(bad_data.share * len(rows)) if bad_data.count is None else bad_data.count
    if count > len(rows) or (bad_data.share > 0 and not len(rows)):
        raise InputError(
            f"simulate.bad_data asks for more bad meters than the {len(rows)} at risk. "
            "Lower its count, or name metered types in simulate.bad_data.meters."
        )
    return rng.choice(rows, count, replace=False)


def _corrupt(value: Floats, sigma: Floats, bad_data: BadData, rng: np.random.Generator) -> Floats:
    if bad_data.model == "scale":
        return bad_data.factor * value
    if bad_data.model == "laplace":
        return rng.laplace(0, bad_data.std / np.sqrt(2), len(value))
    return value + rng.choice([-1, 1], len(value)) * rng.uniform(*GROSS_ERROR, len(value)) * sigma


def _random_voltage(network: Network, spec: TrueState, rng: np.random.Generator) -> Complexes:
    """Each island's reference bus stays at 1 p.u. and the case's angle."""
    count, references = network.n_buses, network.references
    spread = rng.uniform(-1, 1, count) if spec.model == "uniform" else rng.normal(0, 1, count)
    magnitude = np.maximum(1 + spec.vm * spread, 0.1)
    angle = np.radians(spec.angle) * rng.uniform(-1, 1, count)
    magnitude[references], angle[references] = 1, 0
    origin = np.zeros(count)
    origin[network.island[references]] = network.slack_angle[references]
    return magnitude * np.exp(1j * (angle + origin[network.island]))


def _state_with_idle_couplers(network: Network, voltage: Complexes) -> Complexes:
    """Free voltages say nothing of a coupler's current, so it gets none and its ends one value."""
    couplers, voltage = network.couplers, voltage.copy()
    near, far, tap = network.from_bus[couplers], network.to_bus[couplers], network.tap[couplers]
    source, sink = np.concatenate([near, far]), np.concatenate([far, near])
    ratio = np.concatenate([1 / tap, tap])
    origin = np.arange(network.n_buses)  # each voltage spreads from the first bus of its group
    while (spreads := np.flatnonzero(origin[source] < origin[sink])).size:
        voltage[sink[spreads]] = voltage[source[spreads]] * ratio[spreads]
        origin[sink[spreads]] = origin[source[spreads]]
    return state_from_buses(network, voltage)
