"""What could be wrong with each shortlisted element, as a restriction of its θ (see `elements`)."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dse.areas.model.elements import Elements, Entry
from dse.areas.model.gain import Best, Gain
from dse.areas.model.thresholds import (
    IMPEDANCE_FACTORS,
    NEARLY,
    NEW_SHUNT,
    ONE_READING,
    PRICE,
    REVISION,
    SHIFTS,
    TAP_CHANGES,
)
from dse.arrays import Bools, Complexes, Floats, Ints
from dse.grid.findings import Finding, Parameter, value_of
from dse.grid.network import COUPLER_IMPEDANCE
from dse.protocol import model

# Per unit: how closely an open branch's flow is held to zero, beside the linear model's error.
ZERO_FLOW = 1e-4
FLOW_CURVATURE = 0.03
UNIT = np.eye(len(Entry))
SERIES = UNIT[:, :2]  # the basis of the series flow in θ
_NONE = model.Hypotheses(*np.zeros((3, 0)), *np.zeros((2, 0, 0), int))


@dataclass(frozen=True, eq=False)
class Hypothesis:
    findings: tuple[Finding, ...]
    gain: float  # as predicted
    price: float
    floor: float
    explains: Ints = field(default_factory=lambda: np.zeros(0, int))
    reaches: Ints = field(default_factory=lambda: np.zeros(0, int))  # those that it could move


def unnamed(listed: Sequence[Hypothesis]) -> model.Hypotheses:
    if not listed:
        return _NONE
    explains, reaches = np.full(
        (2, len(listed), max((len(h.reaches) for h in listed), default=0)), -1
    )
    for k, one in enumerate(listed):
        explains[k, : len(one.explains)], reaches[k, : len(one.reaches)] = one.explains, one.reaches
    gain, price, floor = np.reshape([(h.gain, h.price, h.floor) for h in listed], (-1, 3)).T
    return model.Hypotheses(gain, price, floor, explains, reaches)


@dataclass(frozen=True, eq=False)
class Suspects:
    """Arrays go by shortlisted element."""

    elements: Elements
    index: Ints
    gain: Gain
    symptoms: Ints  # the number of the symptom in each place of `gain.r`
    is_voltmeter: Bools
    flow_response: Floats  # H_flow G⁻¹ HᵀW A: how far the state takes back each entry of θ
    flow_covariance: Floats
    open_cost: Floats
    flow: Complexes  # into the series impedance
    bus_voltage: Floats  # by live bus, as is the next
    is_idle: Bools
    corrected: Collection[tuple[Parameter, int]]

    @cached_property
    def free(self) -> Best:
        """With any series flow. No impedance or shunt can gain more."""
        return self.gain.along(SERIES).best()

    def may_reach(self, floor: float, best: Best, among: Bools) -> bool:
        return bool((best.gain[among] >= (REVISION if self.corrected else floor)).any())


@dataclass(frozen=True, eq=False)
class _Candidates:
    """One kind of error in every suspect."""

    parameter: Parameter
    possible: Bools
    best: Best
    value: Complexes
    std: Floats
    on_one_reading: Bools | bool = False
    price: Floats | None = None  # if not the parameter's own
    is_minor: Bools | bool = False  # too small a change to be a finding of its own


def hypotheses(suspects: Suspects) -> list[Hypothesis]:
    """Those that are predicted to reach their floor."""
    live, m, corrected = suspects.elements.live, suspects.elements.n_branches, suspects.corrected
    found: dict[tuple[Parameter, int], Hypothesis] = {}
    for kind in (one for family in _FAMILIES for one in family(suspects)):
        for k in np.flatnonzero(kind.possible & (kind.best.gain > REVISION)).tolist():
            index = suspects.index[k]
            key = kind.parameter, int(index if index < m else live.buses[index - m])
            price = PRICE[kind.parameter] if kind.price is None else kind.price[k]
            floor = ONE_READING if _at(kind.on_one_reading, k) else price - NEARLY
            if key in corrected:
                price = floor = REVISION
            gain = kind.best.gain[k] * (key in corrected or not _at(kind.is_minor, k))
            if gain >= floor and (
                key not in found or gain - floor > found[key].gain - found[key].floor
            ):
                modelled = value_of(live.held.network, *key)
                finding = Finding(*key, modelled, complex(kind.value[k]), std=float(kind.std[k]))
                explains = suspects.symptoms[k][kind.best.explained[k]]
                found[key] = Hypothesis(
                    (finding,), gain, price, floor, explains, suspects.symptoms[k]
                )
    return list(found.values())


def _at(flags: Bools | bool, k: int) -> bool:
    return flags if isinstance(flags, bool) else bool(flags[k])


def _openings(suspects: Suspects) -> Iterator[_Candidates]:
    """An open branch has no flow and no charging."""
    is_closed, none = suspects.elements.is_closed[suspects.index], np.zeros(len(suspects.index))
    if not is_closed.any():
        return
    gain = suspects.gain.along(SERIES, -UNIT[Entry.CHARGING])
    if not suspects.may_reach(ONE_READING, gain.best(), is_closed):
        return
    flow = _pairs(suspects.flow) + suspects.flow_response[..., Entry.CHARGING]
    slack = ZERO_FLOW**2 + FLOW_CURVATURE**2 * np.abs(suspects.flow) ** 2
    covariance = suspects.flow_covariance + slack[:, None, None] * SERIES[:2]
    opened = gain.constrained(flow, _flow_slope(suspects), covariance).best()
    yield _Candidates(Parameter.STATUS, is_closed, opened, none, none, on_one_reading=True)


def _closings(suspects: Suspects) -> Iterator[_Candidates]:
    """A closed branch has its charging, and any flow: only a trial holds it to Ohm's law, since its
    far end may be dead or a neighbour's."""
    elements, index = suspects.elements, suspects.index
    if not (is_open := ~elements.is_closed[index] & (index < elements.n_branches)).any():
        return
    free, none = suspects.gain.along(SERIES, UNIT[Entry.CHARGING]).best(), np.zeros(len(index))
    closed = replace(free, gain=free.gain + np.maximum(suspects.open_cost, 0))
    reads_zero = (suspects.open_cost >= 0) & (suspects.open_cost < ONE_READING)
    is_open &= elements.live.held.network.can_close[index * is_open] & ~reads_zero
    yield _Candidates(Parameter.STATUS, is_open, closed, none + 1, none, on_one_reading=True)


def _taps(suspects: Suspects) -> Iterator[_Candidates]:
    elements, network = suspects.elements, suspects.elements.live.held.network
    if not (possible := elements.has_tap[suspects.index]).any():
        return
    tap = network.tap[suspects.index * possible]
    best, change, std = _along(suspects, UNIT[Entry.RATIO])
    is_minor, sane = np.abs(change) < TAP_CHANGES[0], np.abs(change) < TAP_CHANGES[1]
    by_voltmeter = np.asarray((best.explained & suspects.is_voltmeter).any(axis=1))
    value, std = np.abs(tap) / (1 - change * sane), np.abs(tap) * std
    yield _Candidates(
        Parameter.TAP, possible & sane, best, value, std, by_voltmeter, is_minor=is_minor
    )
    best, change, std = _along(suspects, UNIT[Entry.SHIFT])
    is_minor, sane = np.abs(change) < SHIFTS[0], np.abs(change) < SHIFTS[1]
    value = np.angle(tap) + change
    yield _Candidates(Parameter.SHIFT, possible & sane, best, value, std, is_minor=is_minor)


def _impedances(suspects: Suspects) -> Iterator[_Candidates]:
    """An error δz takes (δz / z)* S from the true flow S. All of z may be wrong, or x alone."""
    elements, index, network = (
        suspects.elements,
        suspects.index,
        suspects.elements.live.held.network,
    )
    possible = elements.is_closed[index] & ~elements.is_coupler[index]
    if not suspects.may_reach(PRICE[Parameter.IMPEDANCE] - NEARLY, suspects.free, possible):
        return
    z = np.where(possible, network.impedance[np.minimum(index, elements.n_branches - 1)], 1j)
    moved = np.einsum("eij,ej->ei", _flow_slope(suspects), suspects.free.theta)
    flow = suspects.flow + moved @ [1, 1j] + ZERO_FLOW
    for wrong in (z, 1j * z.imag + 1e-9 * z):
        best, change, std = _along(suspects, _through(-(wrong / z).conj() * flow))
        value = z + change * wrong
        factor = np.exp(np.abs(np.log(np.maximum(1 + change, 1e-9))))
        sane = (factor < IMPEDANCE_FACTORS[1]) & (np.abs(value) >= COUPLER_IMPEDANCE)
        is_minor, std = factor < IMPEDANCE_FACTORS[0], std * np.abs(wrong)
        yield _Candidates(Parameter.IMPEDANCE, possible & sane, best, value, std, is_minor=is_minor)


def _shunts(suspects: Suspects) -> Iterator[_Candidates]:
    """A shunt draws |v|² y*. It may be out, or have any susceptance."""
    elements, index, network = (
        suspects.elements,
        suspects.index,
        suspects.elements.live.area.network,
    )
    possible, bus = index >= elements.n_branches, np.maximum(index - elements.n_branches, 0)
    if not suspects.may_reach(ONE_READING, suspects.free, possible):
        return
    square, shunt = suspects.bus_voltage[bus] ** 2, network.shunt[bus]
    origin = _through(-square * shunt.conj())
    fixed = suspects.gain.along(0 * SERIES, origin)
    out = Gain(fixed.constant, fixed.g, fixed.s + np.eye(2), fixed.r, fixed.t).best()
    none = np.zeros(len(index))
    yield _Candidates(
        Parameter.SHUNT, possible & (shunt != 0), out, none, none, on_one_reading=True
    )
    price = np.where(shunt == 0, NEW_SHUNT, PRICE[Parameter.SHUNT])
    best, change, std = _along(suspects, _through(-1j * square))
    value, is_idle = shunt + 1j * change, suspects.is_idle[bus] & best.explained.any(axis=1)
    yield _Candidates(Parameter.SHUNT, possible, best, value, std, is_idle, price)


_FAMILIES: tuple[Callable[[Suspects], Iterator[_Candidates]], ...] = (
    _openings,
    _closings,
    _taps,
    _impedances,
    _shunts,
)


def _through(flow: Complexes) -> Floats:
    """θ for this change of the series flow."""
    return _pairs(flow) @ SERIES.T


def _along(suspects: Suspects, theta: Floats) -> tuple[Best, Floats, Floats]:
    """The best multiple of this θ, and its standard deviation."""
    best = suspects.gain.along(theta[..., None]).best()
    return best, best.theta[:, 0], np.sqrt(np.abs(best.covariance[:, 0, 0]))


def _flow_slope(suspects: Suspects) -> Floats:
    """How the series flow changes with the first two entries of θ."""
    direct = ~suspects.elements.is_coupler[suspects.index]
    return direct[:, None, None] * np.eye(2) - suspects.flow_response[..., :2]


def _pairs(power: Complexes) -> Floats:
    return np.ascontiguousarray(power, complex).view(float).reshape(-1, 2)
