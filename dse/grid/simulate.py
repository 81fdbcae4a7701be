"""Seeded meter readings of a known state."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, partial

import numpy as np

from dse.arrays import Bools, Complexes, Floats, Ints
from dse.errors import InputError
from dse.grid.admittance import state_from_buses
from dse.grid.model import MeterModel, build_model
from dse.grid.network import Dispatch, Network
from dse.grid.placement import place_meters
from dse.grid.power_flow import PowerFlow, stored_voltage
from dse.grid.readings import (
    IS_ANGLE,
    IS_CURRENT,
    IS_MAGNITUDE,
    IS_POWER,
    METER_KINDS,
    Kind,
    Readings,
    meter_bus,
)
from dse.grid.simulation import BadData, Series, Simulation, TrueState
from dse.grid.wrong_model import WrongModel, wrong_model

GROSS_ERROR = 20, 200  # in σ
STUCK_AT = 0.5, 0.9  # of the first scan's value
# These faults stay with their meters from scan to scan.
LASTING = "stuck", "reversed", "dead_station"
# A current of fewer σ than this has no angle worth the name, and a PMU reports none.
LEAST_PHASOR_CURRENT = 3
# The kinds whose σ does not grow with the reading.
_ABSOLUTE = IS_ANGLE | (np.arange(len(Kind)) == Kind.VM)


class Stream(IntEnum):
    """Independent random streams: changing the bad data, say, leaves the noise as it was."""

    PLACEMENT = 0
    STATE = 1
    NOISE = 2
    BAD_DATA = 3
    MODEL = 4


@dataclass(frozen=True, eq=False)
class Scan:
    """One scan's readings, and the truth that only scoring may see."""

    readings: Readings
    state: Complexes  # the bus voltages, then one entry for each coupler
    bad: Bools  # by reading
    grid: WrongModel | None = None  # None: the model is the true grid
    spread: float = 0.0  # of the model's impedances
    understated: float = 1.0  # the true σ over the stated one


class SimulatedSeries:
    """The scans of a simulation, made on demand. Scan k depends on the seed and k alone."""

    def __init__(self, case: Network, spec: Simulation) -> None:
        self.spec, self.grid = spec, simulated_grid(case, spec)
        self.network = self.grid.model  # what an estimator is to be given
        self.meters = place_meters(case, spec, partial(_generator, spec, Stream.PLACEMENT))
        is_flow = spec.state.model == "power_flow"
        self.base_state = self.power_flow.solve() if is_flow else None

    @cached_property
    def model(self) -> MeterModel:
        return build_model(self.grid.truth, self.meters.kind, self.meters.element)

    @cached_property
    def power_flow(self) -> PowerFlow:
        return PowerFlow(self.grid.truth)

    def forget_equations(self) -> None:
        """They take most of a simulation's memory, and are built again if another scan is made."""
        for name in ("model", "power_flow"):
            vars(self).pop(name, None)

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
        true = self.model.values(state)
        sigma = meters.sigma + spec.sigma.relative * np.abs(true) * ~_ABSOLUTE[meters.kind]
        noise = _generator(spec, Stream.NOISE, k).normal(0, sigma) if spec.noise else 0
        value = true + noise + meters.value
        rng = _generator(spec, Stream.BAD_DATA, 0 if spec.bad_data.model in LASTING else k)
        victims = self._victims(rng)
        if spec.bad_data.model == "stuck":
            value[victims] = self.model.values(self._state(0))[victims]
        value[victims] = _corrupt(value[victims], sigma[victims], spec.bad_data, rng)
        bad = meters.value != 0
        bad[victims] = True

        magnitudes, angles = IS_MAGNITUDE[meters.kind], IS_ANGLE[meters.kind]
        value[magnitudes] = np.abs(value[magnitudes])
        value[angles] = np.angle(np.exp(1j * value[angles]))
        reported = ~(angles & IS_CURRENT[meters.kind])
        if not reported.all():
            faint = np.abs(self.model.rows @ state) < LEAST_PHASOR_CURRENT * spec.sigma.current
            reported |= ~faint
        readings = Readings(meters.kind, meters.element, value, sigma / spec.sigma.understated)
        return Scan(
            readings.take(reported),
            state,
            bad[reported],
            None if self.grid.truth is self.grid.model else self.grid,
            spec.model_errors.spread,
            spec.sigma.understated,
        )

    def _victims(self, rng: np.random.Generator) -> Ints:
        meters, bad_data = self.meters, self.spec.bad_data
        if bad_data.model != "dead_station":
            return _choose(_at_risk(meters.kind, bad_data), bad_data, rng)
        station = meter_bus(self.network, meters.kind, meters.element)
        return np.flatnonzero(np.isin(station, _choose(np.unique(station), bad_data, rng)))

    def _state(self, k: int) -> Complexes:
        spec, rng, truth = self.spec, _generator(self.spec, Stream.STATE, k), self.grid.truth
        if spec.state.model == "stored":
            return _state_with_idle_couplers(truth, stored_voltage(truth))
        if self.base_state is None:
            return _state_with_idle_couplers(truth, _random_voltage(truth, spec.state, rng))
        if spec.series is None:
            return self.base_state
        injection = _moved_injection(self.power_flow.dispatch, spec.series, k, rng)
        return self.power_flow.solve(injection, self.base_state)


def simulated_grid(case: Network, spec: Simulation) -> WrongModel:
    return wrong_model(case, spec.model_errors, _generator(spec, Stream.MODEL, 0))


def _moved_injection(
    dispatch: Dispatch, series: Series, k: int, rng: np.random.Generator
) -> Complexes:
    """The case's load is the peak, since many cases are close to the most they can carry."""
    level = 1 - series.swing * np.sin(np.pi * k / series.period) ** 2
    load = dispatch.load * rng.normal(1, series.jitter, len(dispatch.load))
    return level * (dispatch.generation - load)


def simulate(network: Network, spec: Simulation) -> Scan:
    """The simulation's only scan, or the first of its series."""
    return SimulatedSeries(network, spec)[0]


def _generator(spec: Simulation, stream: Stream, k: int) -> np.random.Generator:
    return np.random.default_rng([spec.seed, stream, k])


def _at_risk(kind: Ints, bad_data: BadData) -> Ints:
    if bad_data.meters:
        at_risk = np.isin(kind, [METER_KINDS[name] for name in bad_data.meters])
    else:
        at_risk = IS_POWER[kind] | ~IS_POWER[kind].any()
    return np.flatnonzero(at_risk)


def _choose(rows: Ints, bad_data: BadData, rng: np.random.Generator) -> Ints:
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
    if bad_data.model == "stuck":
        return rng.uniform(*STUCK_AT, len(value)) * value
    if bad_data.model == "reversed":
        return -value
    if bad_data.model == "dead_station":
        return np.zeros(len(value))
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
