"""What frames cost a rank in CPU time, for a run that sent none."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from dse.transport.frames import Frame, encode

# At each end of a frame: MPI's calls, the mailbox, and the frame's own header. That is half of what
# a frame took each way between two ranks of the machine in docs/benchmarks.md.
FRAME_SECONDS = 30e-6


@dataclass(frozen=True)
class PackingCost:
    """In seconds. The parcels in the frames are made on any number of ranks, and so are timed."""

    byte: float  # for each copy
    frame: float = FRAME_SECONDS

    def of_frame(self, n_bytes: float) -> float:
        return self.frame + self.byte * n_bytes


@cache
def measured_cost() -> PackingCost:
    """On this machine, now."""
    long = np.ones(2**19)
    return PackingCost(_seconds(partial(encode, Frame("", parts={0: {"": long}}))) / long.nbytes)


def _seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(15):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return float(np.median(times))
