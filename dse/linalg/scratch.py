"""Working memory for kernels, which the areas of one thread use in turn.

Memory of their own would multiply by the number of areas. Fresh memory for each call would cost a
quarter of a conic solve, in page faults.
"""

import threading
import weakref
from typing import Any

import numpy as np

from dse.linalg.native import Record, call

_WANTED = 2  # the field of `Scratch` in scratch.h
_threads = threading.local()


class _Memory:
    def __init__(self) -> None:
        self.bytes = np.empty(0, np.uint8)


class Scratch:
    """A claim on the thread's working memory, which is freed with the last claim."""

    def call(self, name: str, *arguments: Any) -> int:
        """Run a kernel whose last parameter is a `Scratch`. Short of room, it does nothing."""
        memory = _threads.memory() if hasattr(_threads, "memory") else None
        self._memory = memory = memory or _Memory()
        _threads.memory = weakref.ref(memory)
        while True:
            lent = Record(memory.bytes, len(memory.bytes), 0)
            result = call(name, *arguments, lent)
            if (wanted := lent.struct[_WANTED]) <= len(memory.bytes):
                return result
            memory.bytes = np.empty(2 * wanted, np.uint8)  # pages cost nothing until they are used
