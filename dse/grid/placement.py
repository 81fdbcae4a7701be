"""Where a simulation's meters stand, and how precise they are."""

from collections.abc import Callable

import numpy as np

from dse.arrays import Bools, Floats, Ints
from dse.errors import InputError
from dse.grid.network import Network
from dse.grid.readings import (
    AT_BUS,
    IS_ANGLE,
    IS_CURRENT,
    IS_INJECTION,
    METER_KINDS,
    Kind,
    Readings,
)
from dse.grid.simulation import Meter, Sigma, Simulation

# Control-room metering: the shares of the other buses with a voltmeter and of the load buses with
# injection meters, and of the branches metered at the from end alone, the to end alone, and both.
VOLTMETERS, LOADS, BRANCH_ENDS = 0.4, 0.6, (0.3, 0.25, 0.25)

Streams = Callable[[int], np.random.Generator]


def place_meters(network: Network, spec: Simulation, streams: Streams) -> Readings:
    """The meters, each with the error given to it by hand as its value."""
    by_hand = [meter for meter in spec.meters if isinstance(meter, Meter)]
    if spec.metering == "control_room":
        placed = _control_room(network, streams(0))
        placed += [(METER_KINDS[one.type], _locate(network, one), one.error) for one in by_hand]
    else:
        placed = [
            (METER_KINDS[meter.type], _locate(network, meter), meter.error)
            if isinstance(meter, Meter)
            else (METER_KINDS[meter], _cover(network, spec, meter, streams), 0.0)
            for meter in spec.meters
        ]
    kinds, places, errors = zip(*placed, strict=True)
    counts = [len(elements) for elements in places]
    if not sum(counts):
        raise InputError(
            f"The simulation places no meter on {network.name}. Raise simulate.coverage, and "
            "check that the network has a branch in service."
        )
    kind = np.repeat(np.array(kinds, dtype=np.int8), counts)
    error = np.repeat(np.array(errors, float), counts)
    error = np.where(IS_ANGLE[kind], np.radians(error), error)
    return Readings(kind, np.concatenate(places), error, _sigma_by_kind(spec.sigma)[kind])


def _control_room(network: Network, rng: np.random.Generator) -> list[tuple[Kind, Ints, float]]:
    generators = network.is_slack.copy()
    if network.dispatch is not None:
        generators |= network.dispatch.regulated | (network.dispatch.generation != 0)
    live, (voltmeter, load) = network.energized, rng.random((2, network.n_buses))
    injections = live & (generators | (~network.is_passive & (load < LOADS)))
    ends = np.digitize(rng.random(network.n_branches), np.cumsum(BRANCH_ENDS))
    at_from, at_to = (network.closed & np.isin(ends, (alone, 2)) for alone in (0, 1))
    sites: dict[Kind, Bools] = {
        Kind.VM: live & (generators | (voltmeter < VOLTMETERS)),
        **dict.fromkeys((Kind.P_INJ, Kind.Q_INJ), injections),
        **dict.fromkeys((Kind.P_FROM, Kind.Q_FROM), at_from),
        **dict.fromkeys((Kind.P_TO, Kind.Q_TO), at_to),
    }
    return [(kind, np.flatnonzero(has_one), 0.0) for kind, has_one in sites.items()]


def _cover(network: Network, spec: Simulation, name: str, streams: Streams) -> Ints:
    """Kinds come in pairs that one instrument reads (P and Q, say), so a pair shares its draw."""
    kind = METER_KINDS[name]
    sites = np.flatnonzero(network.energized if AT_BUS[kind] else network.closed)
    count = int(np.ceil(spec.share_metered(name) * len(sites) - 1e-9))
    return np.sort(streams(kind // 2).permutation(sites)[:count])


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
