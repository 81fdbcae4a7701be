"""What frames cost a rank in CPU time, for a run that sent none."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from dse.arrays import Floats
from dse.transport.tasks import pack, unpack

# At each end of a frame: MPI's calls, the mailbox, and the frame's own header. That is half of what
# a frame took each way between two ranks of the machine in docs/benchmarks.md.
FRAME_SECONDS = 30e-6


@dataclass(frozen=True)
class PackingCost:
    """In seconds. The pairs are to pack and to unpack."""

    parcel: tuple[float, float]
    array: tuple[float, float]
    byte: float  # for each copy
    frame: float = FRAME_SECONDS

    def of_parcels(self, n_arrays: Floats, n_bytes: Floats, unpacks: bool = False) -> float:
        fixed = self.parcel[unpacks] * np.count_nonzero(n_arrays)
        copies = 0.0 if unpacks else self.byte * n_bytes.sum()
        return float(fixed + self.array[unpacks] * n_arrays.sum() + copies)

    def of_frame(self, n_bytes: float) -> float:
        return self.frame + self.byte * n_bytes


@cache
def measured_cost() -> PackingCost:
    """On this machine, now."""
    one, many = ([{"values": np.zeros(4)}] * count for count in (1, 101))
    small = _seconds(partial(pack, one)), _seconds(partial(unpack, pack(one)))
    large = _seconds(partial(pack, many)), _seconds(partial(unpack, pack(many)))
    array = (large[0] - small[0]) / 100, (large[1] - small[1]) / 100
    long = np.ones(2**19)
    byte = _seconds(partial(pack, [{"values": long}])) / long.nbytes
    return PackingCost((small[0] - array[0], small[1] - array[1]), array, byte)


def _seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(15):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return float(np.median(times))
