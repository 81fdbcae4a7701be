"""The project's records as parcels of arrays, and back."""

from dataclasses import asdict, fields, is_dataclass, replace
from typing import Any

import numpy as np

from dse.grid.network import Network
from dse.launch.frames import Parcel, pack_json, prefixed, section, unpack_json
from dse.partition.area import Area
from dse.settings import Settings


def pack_arrays(record: Any) -> Parcel:
    """The fields of a dataclass that are arrays. `Record(**parcel)` undoes it if all are."""
    values = {field.name: getattr(record, field.name) for field in fields(record)}
    return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}


def pack_area(area: Area) -> Parcel:
    return {
        "facts": pack_json([area.name, area.network.name, area.network.base_mva, area.n_owned]),
        "key": area.key,
        "bag_sizes": np.array([len(bag) for bag in area.bags], int),
        "bag_buses": np.concatenate([np.zeros(0, int), *area.bags]),
        **prefixed("network", pack_arrays(area.network)),
    }


def unpack_area(parcel: Parcel) -> Area:
    name, network_name, base_mva, n_owned = unpack_json(parcel["facts"])
    arrays: dict[str, Any] = section("network", parcel)
    bags = np.split(parcel["bag_buses"], np.cumsum(parcel["bag_sizes"]))[:-1]
    network = Network(network_name, base_mva, **arrays)
    return Area(name, network, n_owned, parcel["key"], tuple(bags))


def pack_settings(settings: Settings) -> Parcel:
    """All but `areas`, which the partition has used up."""
    return {"settings": pack_json(asdict(replace(settings, areas=None)))}


def unpack_settings(parcel: Parcel) -> Settings:
    return _filled(Settings(), unpack_json(parcel["settings"]))


def _filled(default: Any, value: Any) -> Any:
    if is_dataclass(default) and not isinstance(default, type):
        return replace(default, **{k: _filled(getattr(default, k), v) for k, v in value.items()})
    return tuple(value) if isinstance(value, list) else value
