"""Whether a utility is too small to hide behind its boundary (docs/privacy.md)."""

import numpy as np

from dse.arrays import Bools, Ints
from dse.grid.network import Network

# In benchmarks/privacy.py, the messages give away loads up to about this many branches from a tie.
EXPOSED_DEPTH = 3


def depths(network: Network, is_own: Bools) -> Ints:
    """By bus: the closed branches between it and the nearest end of a tie; −1 if none is linked."""
    near, far = network.from_bus[network.closed], network.to_bus[network.closed]
    depth, crossed = np.full(network.n_buses, -1), is_own[near] != is_own[far]
    while crossed.any():
        ends = np.union1d(near[crossed], far[crossed])
        depth[ends[depth[ends] < 0]] = depth.max() + 1
        crossed = (depth[near] < 0) != (depth[far] < 0)
    return depth


def exposure_notice(network: Network, is_own: Bools) -> str:
    """A warning if most of its buses are exposed, and otherwise how many are."""
    depth = depths(network, is_own)[is_own & network.energized]
    exposed = np.count_nonzero((depth >= 0) & (depth <= EXPOSED_DEPTH))
    fact = (
        f"{exposed:,} of its {len(depth):,} buses are within {EXPOSED_DEPTH} branches of a tie "
        "line, where a coordinator that knows the network may work out voltages and loads"
    )
    is_small = 2 * exposed > len(depth)
    return f"warning: this utility is too small to hide: {fact}" if is_small else fact
