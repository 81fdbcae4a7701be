"""An area's readings as linear functions of x, the entries of W."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dse.areas.conic.lifting import Lifting
from dse.arrays import Bools, Floats, Ints
from dse.grid.admittance import TURN, Admittances, admittances
from dse.grid.network import Network
from dse.grid.readings import (
    AT_TO_END,
    IS_ANGLE,
    IS_CURRENT,
    IS_MAGNITUDE,
    IS_POWER,
    Kind,
    Readings,
    meter_bus,
)
from dse.linalg.native import indices


@dataclass(frozen=True, eq=False)
class LiftedReadings:
    """Row k reads `matrix[k] · x`. Magnitudes are squared, with their σ and bounds."""

    matrix: sparse.csr_array
    value: Floats
    sigma: Floats
    bounds: tuple[Floats, Floats] | None  # lower and upper, if any row has one
    kind: Ints
    element: Ints
    source: Ints  # the readings that the first rows stand for; later rows come from phasors


def lift_readings(
    network: Network, lifting: Lifting, readings: Readings, phasors: Admittances | None = None
) -> LiftedReadings:
    """Angles have no place in W, except as part of a power: see `powers_from_phasors`.

    The network's `phasors` are reused if their state is the buses alone.
    """
    source = np.flatnonzero((IS_POWER | IS_MAGNITUDE)[readings.kind])
    meters = readings
    if len(source) < len(readings):
        meters = readings.take(source) + powers_from_phasors(network, readings)
    if phasors is None or phasors.table.shape[1] > network.n_buses:
        phasors = admittances(network, stand_in=True)
    row, squared = phasors.rows_of(meters.kind, meters.element), IS_MAGNITUDE[meters.kind]
    # The table starts with the buses' voltages.
    partner = np.where(squared, row, meter_bus(network, meters.kind, meters.element))

    size = np.maximum(meters.value, 0)
    # A voltmeter stuck at zero must not gain weight from the squaring.
    level = np.where(meters.kind == Kind.VM, np.maximum(size, 0.5), size)
    spread = meters.sigma * np.sqrt(4 * level**2 + 2 * meters.sigma**2)
    return LiftedReadings(
        matrix=lifting.rows(phasors.table, row, partner, TURN[meters.kind]),
        value=np.where(squared, size**2, meters.value),
        sigma=np.where(squared, spread, meters.sigma),
        bounds=_lifted_bounds(*meters.bounds(), squared) if meters.bounded else None,
        kind=meters.kind,
        element=meters.element,
        source=indices(source),
    )


def _lifted_bounds(lower: Floats, upper: Floats, squared: Bools) -> tuple[Floats, Floats]:
    return (
        np.where(squared, np.where(lower > 0, lower**2, -np.inf), lower),
        np.where(squared, upper * np.abs(upper), upper),
    )


def powers_from_phasors(network: Network, readings: Readings) -> Readings:
    """P and Q, wherever a current's angle and magnitude and its bus's are all measured."""
    ia = readings.take(np.flatnonzero((IS_ANGLE & IS_CURRENT)[readings.kind]))
    if not len(ia):
        return ia
    at_to, bus = AT_TO_END[ia.kind], meter_bus(network, ia.kind, ia.element)
    wanted = (np.where(at_to, Kind.IM_TO, Kind.IM_FROM), ia.element), (Kind.VM, bus), (Kind.VA, bus)
    rows = np.stack([_most_precise(readings, kind, element) for kind, element in wanted])
    whole = np.flatnonzero((rows >= 0).all(axis=0))
    im, vm, va = (readings.take(found) for found in rows[:, whole])
    ia, at_to = ia.take(whole), at_to[whole]

    phase = np.exp(1j * (va.value - ia.value))
    power = vm.value * im.value * phase
    along = np.hypot(vm.value * im.sigma, im.value * vm.sigma)
    across = vm.value * np.hypot(im.value, im.sigma) * np.hypot(va.sigma, ia.sigma)
    p_sigma = np.hypot(along * phase.real, across * phase.imag)
    q_sigma = np.hypot(along * phase.imag, across * phase.real)
    p = Readings(np.where(at_to, Kind.P_TO, Kind.P_FROM), ia.element, power.real, p_sigma)
    return p + Readings(np.where(at_to, Kind.Q_TO, Kind.Q_FROM), ia.element, power.imag, q_sigma)


def _most_precise(readings: Readings, kind: Ints | Kind, element: Ints) -> Ints:
    """The row of the best reading of each kind at each element, or −1 if there is none."""
    table = np.full((len(Kind), max(readings.element.max(), element.max()) + 1), -1)
    order = np.argsort(-readings.sigma, kind="stable")
    table[readings.kind[order], readings.element[order]] = order
    return table[kind, element]


def outlier_vector(
    lifted: LiftedReadings, readings: Readings, x: Floats, allowance: Floats
) -> Floats:
    """By reading: the part of its residual beyond `allowance` (by row). NaN for angles."""
    rows = slice(len(lifted.source))
    fitted = (lifted.matrix @ x)[rows]
    misfit = np.abs(lifted.value[rows] - fitted)
    excess = np.maximum(misfit - allowance[rows], 0) / np.maximum(misfit, np.finfo(float).tiny)
    squared = IS_MAGNITUDE[lifted.kind[rows]]
    fitted = np.where(squared, np.sqrt(np.abs(fitted)), fitted)
    outliers = np.full(len(readings), np.nan)
    outliers[lifted.source] = excess * (readings.value[lifted.source] - fitted)
    return outliers
