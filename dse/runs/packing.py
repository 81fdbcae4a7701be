"""The project's records as named arrays, and back."""

import json
from collections.abc import Sequence
from dataclasses import asdict, is_dataclass, replace
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np

from dse.arrays import Ints, split
from dse.grid.findings import Finding, pack_findings, unpack_findings
from dse.grid.network import BRANCH_COLUMNS, BUS_COLUMNS, Network
from dse.grid.readings import Readings
from dse.partition.area import Area
from dse.partition.areas import Areas
from dse.protocol.by_area import ByArea, Pieces, column, joined_bytes, lengths
from dse.protocol.pooled import Arrays
from dse.protocol.wire import NamedArrays, pack_json, prefixed, section, unpack_json
from dse.records import BY_BRANCH, BY_BUS, BY_READING, Estimate
from dse.settings import Settings

_CODES = "bus_status", "bus_reason", "meter_status"


def pack_arrays(record: Any) -> NamedArrays:
    """The fields of a dataclass that are arrays. `Record(**arrays)` undoes it if all are."""
    values = vars(record)
    names = record.__dataclass_fields__
    return {name: values[name] for name in names if isinstance(values[name], np.ndarray)}


def pack_areas(areas: Areas, settings: Settings) -> Pieces:
    """Of the settings, all but `areas`, which the partition has used up."""
    network, count = areas.network, len(areas)
    facts = pack_json([network.name, network.base_mva]).tobytes()
    common = pack_json(asdict(replace(settings, areas=None))).tobytes()
    columns = {name: (getattr(network, name), areas.n_buses) for name in BUS_COLUMNS}
    columns |= {name: (getattr(network, name), areas.n_branches) for name in BRANCH_COLUMNS}
    return Pieces(
        {
            "name": joined_bytes([name.encode() for name in areas.names]),
            "facts": joined_bytes([facts] * count),
            "settings": joined_bytes([common] * count),
            "n_owned": (areas.n_owned, np.ones(count, int)),
            "key": (areas.key, areas.n_buses),
            "bag_sizes": (areas.bag_sizes, areas.n_bags),
            "bag_buses": (areas.bag_buses, areas.total_by_bags(areas.bag_sizes)),
            **prefixed("network", columns),
        }
    )


def unpack_area(arrays: NamedArrays) -> Area:
    columns: dict[str, Any] = section("network", arrays)
    network = Network(*unpack_json(arrays["facts"]), **columns)
    name, bags = arrays["name"].tobytes().decode(), split(arrays["bag_buses"], arrays["bag_sizes"])
    return Area(name, network, arrays["n_owned"].item(), arrays["key"], tuple(bags))


def pack_scans(
    shares: Readings, counts: Ints, reported: Sequence[Sequence[Finding]], n_pseudo: Ints
) -> ByArea[Arrays]:
    """The last three go by area."""
    columns = {name: (values, counts) for name, values in pack_arrays(shares).items()}
    rest = {
        "reported": (pack_findings(chain(*reported)), np.array([len(own) for own in reported])),
        "n_pseudo": (n_pseudo, np.ones(len(counts), int)),
    }
    return ByArea(Arrays, Pieces(prefixed("arrays", prefixed("readings", columns) | rest)))


def unpack_scan(arrays: NamedArrays) -> tuple[Readings, list[Finding], int]:
    readings = Readings(**section("readings", arrays))
    readings = replace(readings, element=readings.element.astype(int))
    return readings, unpack_findings(arrays["reported"]), arrays["n_pseudo"].item()


def pack_estimate(estimate: Estimate) -> NamedArrays:
    """In the same types from every area."""
    codes = {name: getattr(estimate, name).astype(np.int8) for name in _CODES}
    return {**pack_arrays(estimate), **codes, "findings": pack_findings(estimate.findings)}


def unpack_estimates(replies: Sequence[Arrays], areas: Areas) -> Estimate:
    """Side by side, as `areas` are."""
    holders = np.repeat(np.arange(len(areas)), lengths(replies, "arrays/findings"))
    findings = tuple(
        replace(f, element=f.element + (areas.first_bus if f.at_bus else areas.first_branch)[area])
        for f, area in zip(
            unpack_findings(column(replies, "arrays/findings")), holders, strict=True
        )
    )
    names = *BY_BUS, *BY_BRANCH, *BY_READING
    return Estimate(
        findings=findings, **{name: column(replies, f"arrays/{name}") for name in names}
    )


def unpack_settings(arrays: NamedArrays) -> Settings:
    return _settings(arrays["settings"].tobytes())


@lru_cache(maxsize=1)  # a rank's areas all have the same
def _settings(text: bytes) -> Settings:
    settings: Settings = _filled(Settings(), json.loads(text))
    return settings


def _filled(default: Any, value: Any) -> Any:
    if is_dataclass(default) and not isinstance(default, type):
        return replace(default, **{k: _filled(getattr(default, k), v) for k, v in value.items()})
    return tuple(value) if isinstance(value, list) else value
