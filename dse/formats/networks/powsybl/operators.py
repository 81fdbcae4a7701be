"""Which operator each voltage level belongs to."""

from collections.abc import Iterator
from typing import Any
from urllib.parse import urlsplit

from dse.formats.networks.powsybl.cim import CimModel


def operators(model: Any, cim: CimModel | None) -> dict[str, str]:
    """By voltage level, from the first of the file's groupings that tells two apart."""
    fallback: dict[str, str] = {}
    for grouping in _groupings(model, cim):
        names = set(grouping.values()) - {""}
        if len(names) > 1:
            return grouping
        if names and not fallback:
            fallback = grouping
    return fallback


def _groupings(model: Any, cim: CimModel | None) -> Iterator[dict[str, str]]:
    if cim:
        yield _authorities(model, cim)
    parts = [model.get_sub_network(id) for id in model.get_sub_networks().index]
    yield {level: part.name for part in parts for level in part.get_voltage_levels().index}
    areas, members = model.get_areas(), model.get_areas_voltage_levels()
    for _, own in areas.groupby("area_type"):
        names = own["name"].where((own["name"] != "") & ~own["name"].duplicated(False), own.index)
        levels = members[members.index.isin(own.index)]
        yield dict(zip(levels["voltage_level_id"], names[levels.index], strict=True))
    substation = model.get_voltage_levels()["substation_id"]
    for column in ("TSO", "country"):
        yield substation.map(model.get_substations()[column]).fillna("").to_dict()


def _authorities(model: Any, cim: CimModel) -> dict[str, str]:
    """The modelling authority of each level's equipment, by its host name where that is unique."""
    owners = {}
    for id, level in model.get_terminals()["voltage_level_id"].sort_index().items():
        if profile := cim[id].profile:
            owners[level] = profile.authority
    for item in cim.of_type("VoltageLevel"):
        if item.profile and not item.profile.holds("Boundary"):
            owners[item.id] = item.profile.authority
    hosts = {uri: _host(uri) for uri in owners.values()}
    unique = len(set(hosts.values())) == len(hosts)
    return {level: hosts[uri] if unique else uri for level, uri in owners.items()}


def _host(uri: str) -> str:
    try:
        return urlsplit(uri).netloc.removeprefix("www.") or uri
    except ValueError:
        return uri
