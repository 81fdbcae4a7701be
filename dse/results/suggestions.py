"""The meters that would make a scan observable, at places where the user can put them."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from dse.arrays import Ints
from dse.grid.network import Network
from dse.grid.readings import Kind, Readings
from dse.results.names import Names


def suggested_meters(names: Names, readings: Readings) -> list[dict[str, str | int]]:
    """As rows of a meter table, with a `name` where their type and number do not say it all."""
    meters = missing_meters(names, readings)
    rows = list(map(names.row, meters.kind.tolist(), meters.element.tolist()))
    spoken = names.meters(meters.kind, meters.element)
    return [
        row if name == plain_name(row) else row | {"name": name}
        for row, name in zip(rows, spoken, strict=True)
    ]


def plain_name(row: dict[str, str | int]) -> str:
    place = "bus" if "bus" in row else "branch"
    return f"{row['type']} at {place} {row[place]}"


def missing_meters(names: Names, readings: Readings) -> Readings:
    """`readings` include the zero injections. Only `kind` and `element` of the answer count."""
    placement = np.stack([readings.kind, readings.element], dtype=int).tobytes()
    return _missing(names.network, names.in_pandapower, placement)


@lru_cache(maxsize=1)
def _missing(network: Network, in_pandapower: bool, placement: bytes) -> Readings:
    """Only where the meters sit matters, and a series has the same gaps scan after scan."""
    from dse.analysis.observability import analyse, suggest_meters

    names = Names(network, in_pandapower)
    present = _placed(*np.frombuffer(placement, dtype=int).reshape(2, -1))
    found = suggest_meters(network, present)
    kind, element = found.kind.copy(), found.element.copy()
    # Either end of a branch shows the same.
    kind[(kind == Kind.P_FROM) & ~names.can_place(kind, element)] = Kind.P_TO
    for row in np.flatnonzero(~names.can_place(kind, element)):
        first = kind[row], element[row]
        for kind[row], element[row] in _stand_ins(names, *first):
            if not analyse(network, present + _placed(kind, element)).unobservable.any():
                break
        else:
            kind[row], element[row] = first
    return _placed(kind, element)


def _stand_ins(names: Names, kind: int, k: int) -> Iterator[tuple[int, int]]:
    """For a voltmeter, those at the next buses. For a flow, the injections at its ends."""
    network = names.network
    ends = np.stack([network.from_bus, network.to_bus])
    if kind == Kind.VM:
        buses = np.unique(ends[:, network.closed & (ends == k).any(axis=0)])
    else:
        kind, buses = Kind.P_INJ, ends[:, k]
    return ((kind, bus) for bus in buses[names.can_place(np.full(len(buses), kind), buses)])


def _placed(kind: Ints, element: Ints) -> Readings:
    return Readings(kind, element, np.ones(len(kind)), np.ones(len(kind)))
