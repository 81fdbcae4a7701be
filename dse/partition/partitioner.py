"""Decide who owns each bus: METIS, the case's area column, or the user's map."""

from pathlib import Path

import numpy as np

from dse.arrays import Ints, Texts
from dse.errors import InputError
from dse.grid.network import Network
from dse.partition.bags import decompose
from dse.partition.balance import balanced_owners
from dse.partition.overlap import Partition
from dse.settings import Settings

__all__ = ["Partition", "partition"]


def partition(network: Network, settings: Settings, default_count: int = 1) -> Partition:
    """The areas that `settings` asks for. They depend on the network alone, never on readings.

    `default_count` serves if `settings.areas` is not set, and shrinks to fit a tiny network.
    """
    if not network.energized.any():
        raise InputError(
            f"{network.name}: no branch is in service, so there is nothing to estimate. "
            "Check the status of the branches and buses."
        )
    if isinstance(settings.areas, Path):
        from dse.formats.area_map import read_area_map

        labels = read_area_map(settings.areas, network)
        names, owner = _owners_by_label(network, labels)
    elif settings.areas == "network":
        operator = network.bus_labels.get("operator", np.array("")).astype(str)
        labels = np.where(operator == "", network.bus_area.astype(str), operator)
        names, owner = _owners_by_label(network, labels)
    else:
        count = _count(network, settings.areas, default_count)
        names, owner = tuple(str(k + 1) for k in range(count)), balanced_owners(network, count)
        labels = np.array(names)[owner]
    decomposition = decompose(network, settings.max_bag) if settings.has_psd_bags else None
    return Partition(network, names, owner, labels, decomposition)


def _count(network: Network, requested: int | None, default: int) -> int:
    most = int(np.count_nonzero(network.energized))
    if requested is None:
        return min(default, most)
    if not 1 <= requested <= most:
        raise InputError(
            f"areas: {network.name} has {most} energized buses, which cannot make {requested} "
            f"areas. Ask for 1 to {most}; a few hundred buses to an area is a good size."
        )
    return requested


def _owners_by_label(network: Network, labels: Texts) -> tuple[tuple[str, ...], Ints]:
    """Numbered areas come first, in numeric order. A label of isolated buses alone is no area."""
    found, index = np.unique(labels[network.energized].astype(str), return_inverse=True)
    names = found.tolist()
    order = sorted(range(len(names)), key=lambda k: _natural(names[k]))
    owner = np.zeros(network.n_buses, dtype=np.int64)
    owner[network.energized] = np.argsort(order)[index]
    return tuple(names[k] for k in order), owner


def _natural(name: str) -> tuple[bool, int, str]:
    return not name.isdecimal(), len(name) if name.isdecimal() else 0, name
