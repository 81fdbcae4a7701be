"""The project's records as named arrays, and back."""

import json
from collections.abc import Sequence
from dataclasses import asdict, is_dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from dse.arrays import split
from dse.grid.findings import Finding, pack_findings, unpack_findings
from dse.grid.network import Network
from dse.grid.readings import Readings
from dse.partition.area import Area
from dse.protocol.wire import NamedArrays, pack_json, prefixed, section, unpack_json
from dse.records import Estimate
from dse.settings import Settings


def pack_arrays(record: Any) -> NamedArrays:
    """The fields of a dataclass that are arrays. `Record(**arrays)` undoes it if all are."""
    values = vars(record)
    names = record.__dataclass_fields__
    return {name: values[name] for name in names if isinstance(values[name], np.ndarray)}


def pack_area(area: Area) -> NamedArrays:
    return {
        "facts": pack_json([area.name, area.network.name, area.network.base_mva, area.n_owned]),
        "key": area.key,
        "bag_sizes": np.array([len(bag) for bag in area.bags], int),
        "bag_buses": np.concatenate([np.zeros(0, int), *area.bags]),
        **prefixed("network", pack_arrays(area.network)),
    }


def unpack_area(arrays: NamedArrays) -> Area:
    name, network_name, base_mva, n_owned = unpack_json(arrays["facts"])
    columns: dict[str, Any] = section("network", arrays)
    bags = split(arrays["bag_buses"], arrays["bag_sizes"].tolist())
    network = Network(network_name, base_mva, **columns)
    return Area(name, network, n_owned, arrays["key"], tuple(bags))


def pack_scan(readings: Readings, reported: Sequence[Finding], n_pseudo: int) -> NamedArrays:
    rest = {"reported": pack_findings(reported), "n_pseudo": np.array(n_pseudo)}
    return prefixed("readings", pack_arrays(readings)) | rest


def unpack_scan(arrays: NamedArrays) -> tuple[Readings, list[Finding], int]:
    readings = Readings(**section("readings", arrays))
    return readings, unpack_findings(arrays["reported"]), int(arrays["n_pseudo"])


def pack_estimate(estimate: Estimate) -> NamedArrays:
    return {**pack_arrays(estimate), "findings": pack_findings(estimate.findings)}


def unpack_estimate(arrays: NamedArrays) -> Estimate:
    columns = dict(arrays)
    return Estimate(findings=tuple(unpack_findings(columns.pop("findings"))), **columns)


def pack_settings(settings: Settings) -> NamedArrays:
    """All but `areas`, which the partition has used up."""
    return {"settings": pack_json(asdict(replace(settings, areas=None)))}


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
