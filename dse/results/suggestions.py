"""The meters that would make a scan observable, as rows of a measurement table."""

from functools import lru_cache

import numpy as np

from dse.grid.network import Network
from dse.grid.readings import AT_BUS, Kind, Readings, passive_buses, zero_injections
from dse.results.solved import SolvedScan
from dse.settings import Settings


def suggested_meters(scan: SolvedScan, settings: Settings) -> list[dict[str, str | int]]:
    network = scan.network
    readings = scan.readings + zero_injections(passive_buses(network, settings.zero_injection))
    meters = _missing(network, np.stack([readings.kind, readings.element], dtype=int).tobytes())
    return [
        {"type": Kind(kind).name.lower()}
        | ({"bus": int(network.bus_ids[k])} if AT_BUS[kind] else {"branch": k + 1})
        for kind, k in zip(meters.kind.tolist(), meters.element.tolist(), strict=True)
    ]


@lru_cache(maxsize=1)
def _missing(network: Network, placement: bytes) -> Readings:
    """Only where the meters sit matters, and a series has the same gaps scan after scan."""
    from dse.analysis.observability import suggest_meters

    kind, element = np.frombuffer(placement, dtype=int).reshape(2, -1)
    return suggest_meters(network, Readings(kind, element, np.ones(len(kind)), np.ones(len(kind))))
