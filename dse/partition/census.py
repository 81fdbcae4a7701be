"""A partition in numbers, for the person who has to judge it."""

import numpy as np

from dse.arrays import Texts
from dse.partition.graph import adjacency, components
from dse.partition.overlap import Partition


def area_table(partition: Partition) -> dict[str, Texts]:
    """A row for each area. Its bags are the blocks of three or more buses that `sdp` gives it."""
    network, owner, count = partition.network, partition.owner, len(partition.areas)
    near, far = network.from_bus[network.closed], network.to_bus[network.closed]
    inside = owner[near] == owner[far]
    piece = components(adjacency(network.n_buses, near[inside], far[inside]))[1]
    firsts = np.unique(piece, return_index=True)[1]
    areas = partition.areas
    return {
        "area": np.array(partition.names, dtype=object),
        "buses": np.array([area.n_owned for area in areas]),
        "pieces": np.bincount(owner[firsts[network.energized[firsts]]], minlength=count),
        "branches": np.array([area.network.n_branches for area in areas]),
        "ties": np.array([len(area.tie_lines) for area in areas]),
        "neighbours": np.diff(adjacency(count, owner[near], owner[far]).indptr),
        "overlap": np.array([np.count_nonzero(area.boundary >= area.n_owned) for area in areas]),
        "sdp_overlap": np.array([area.network.n_buses - area.n_owned for area in areas]),
        "bags": np.array([len(area.bags) for area in areas]),
    }
