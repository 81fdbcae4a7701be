"""A pooled run's call: a list of tasks for every rank, and the record that comes back."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray


class Source(IntEnum):
    COMMON = 0  # one request for all areas
    OWN = 1  # one for each
    KEPT = 2


class Sink(IntEnum):
    NOWHERE = 0  # the replies are empty
    KEPT = 1
    COORDINATOR = 2  # the last task of a call only


class Column(IntEnum):
    """Of the record that each node of the tree has of each task."""

    SECONDS = 0  # CPU time: an area's, or a separator's on the way up
    SECONDS_DOWN = 1
    BYTES_OUT = 2  # an area's reply, or what a sweep passes up from the node
    BYTES_IN = 3  # its request, or what comes down to it


@dataclass(frozen=True)
class Task:
    name: str
    is_sweep: bool
    source: Source
    sink: Sink


def write_tasks(tasks: Sequence[Task]) -> str:
    return json.dumps([(task.name, task.is_sweep, task.source, task.sink) for task in tasks])


@lru_cache(256)
def read_tasks(text: str) -> Sequence[Task]:
    return [Task(name, sweep, Source(a), Sink(b)) for name, sweep, a, b in json.loads(text)]


def size_of(arrays: Mapping[str, NDArray[np.generic]]) -> int:
    return sum([array.nbytes for array in arrays.values()])
