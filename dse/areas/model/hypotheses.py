"""What could be wrong with each shortlisted element, as a restriction of its θ (see `elements`)."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field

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


def hypotheses(
    suspects: Suspects, corrected: Collection[tuple[Parameter, int]]
) -> list[Hypothesis]:
    """Those that are predicted to reach their floor."""
    live, m = suspects.elements.live, suspects.elements.n_branches
    found: dict[tuple[Parameter, int], Hypothesis] = {}
    for kind in (one for family in _FAMILIES for one in family(suspects)):
        usual = np.full(len(suspects.index), PRICE[kind.parameter])
        prices = usual if kind.price is None else kind.price
        floors = np.where(kind.on_one_reading, ONE_READING, prices - NEARLY)
        is_minor = np.broadcast_to(kind.is_minor, len(floors))
        for k in np.flatnonzero(kind.possible & (kind.best.gain > REVISION)):
            index = suspects.index[k]
            key = kind.parameter, int(index if index < m else live.buses[index - m])
            price, floor = (REVISION,) * 2 if key in corrected else (prices[k], floors[k])
            gain = kind.best.gain[k] * (key in corrected or not is_minor[k])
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


def _statuses(suspects: Suspects) -> Iterator[_Candidates]:
    """An open branch has no flow and no charging. A closed one has its charging, and any flow:
    only a trial holds it to Ohm's law, since its far end may be dead or a neighbour's."""
    elements, index, count = suspects.elements, suspects.index, len(suspects.index)
    is_closed, none = elements.is_closed[index], np.zeros(count)
    origin = np.outer(np.where(is_closed, -1.0, 1.0), np.eye(len(Entry))[Entry.CHARGING])
    gain = suspects.gain.along(series_basis(count), origin)
    flow = _pairs(suspects.flow) + suspects.flow_response[..., Entry.CHARGING]
    slack = ZERO_FLOW**2 + FLOW_CURVATURE**2 * np.abs(suspects.flow) ** 2
    covariance = suspects.flow_covariance + slack[:, None, None] * np.eye(2)
    opened = gain.constrained(flow, _flow_slope(suspects), covariance).best()
    yield _Candidates(Parameter.STATUS, is_closed, opened, none, none, on_one_reading=True)
    free = gain.best()
    closed = Best(
        free.gain + np.maximum(suspects.open_cost, 0), free.theta, free.covariance, free.explained
    )
    reads_zero = (suspects.open_cost >= 0) & (suspects.open_cost < ONE_READING)
    can_close = np.append(elements.live.held.network.can_close, False)
    is_open = ~is_closed & can_close[np.minimum(index, elements.n_branches)] & ~reads_zero
    yield _Candidates(Parameter.STATUS, is_open, closed, none + 1, none, on_one_reading=True)


def _taps(suspects: Suspects) -> Iterator[_Candidates]:
    elements, network = suspects.elements, suspects.elements.live.held.network
    branch = np.minimum(suspects.index, elements.n_branches - 1)
    possible, tap = _ordinary(suspects) & network.is_transformer[branch], network.tap[branch]
    if not possible.any():
        return
    best, change, std = _along(suspects, np.eye(len(Entry))[Entry.RATIO])
    is_minor, sane = np.abs(change) < TAP_CHANGES[0], np.abs(change) < TAP_CHANGES[1]
    by_voltmeter = np.asarray((best.explained & suspects.is_voltmeter).any(axis=1))
    value, std = np.abs(tap) / (1 - change * sane), np.abs(tap) * std
    yield _Candidates(
        Parameter.TAP, possible & sane, best, value, std, by_voltmeter, is_minor=is_minor
    )
    best, change, std = _along(suspects, np.eye(len(Entry))[Entry.SHIFT])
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
    possible = _ordinary(suspects)
    z = np.where(possible, network.impedance[np.minimum(index, elements.n_branches - 1)], 1j)
    free = suspects.gain.along(series_basis(len(index))).best()
    moved = np.einsum("eij,ej->ei", _flow_slope(suspects), free.theta)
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
    if not possible.any():
        return
    square, shunt = suspects.bus_voltage[bus] ** 2, network.shunt[bus]
    origin = _through(-square * shunt.conj())
    fixed = suspects.gain.along(0 * series_basis(len(index)), origin)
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
    _statuses,
    _taps,
    _impedances,
    _shunts,
)


def _ordinary(suspects: Suspects) -> Bools:
    return (suspects.elements.is_closed & ~suspects.elements.is_coupler)[suspects.index]


def _through(flow: Complexes) -> Floats:
    """θ for this change of the series flow."""
    return _pairs(flow) @ np.eye(2, len(Entry))


def _along(suspects: Suspects, theta: Floats) -> tuple[Best, Floats, Floats]:
    """The best multiple of this θ, and its standard deviation."""
    basis = np.broadcast_to(theta, (len(suspects.index), len(Entry)))[..., None]
    best = suspects.gain.along(basis).best()
    return best, best.theta[:, 0], np.sqrt(np.abs(best.covariance[:, 0, 0]))


def _flow_slope(suspects: Suspects) -> Floats:
    """How the series flow changes with the first two entries of θ."""
    direct = ~suspects.elements.is_coupler[suspects.index]
    return direct[:, None, None] * np.eye(2) - suspects.flow_response[..., :2]


def series_basis(count: int) -> Floats:
    return np.broadcast_to(np.eye(len(Entry), 2), (count, len(Entry), 2))


def _pairs(power: Complexes) -> Floats:
    return np.column_stack([power.real, power.imag])
