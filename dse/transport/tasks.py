"""A pooled run's call: a list of tasks for every rank, and what comes back. Both as frames.

What differs by rank travels in one parcel for each, which the ranks above it do not open.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from dse.arrays import split
from dse.protocol.wire import NamedArrays
from dse.transport.frames import Frame, decode, encode

Parcel = NDArray[np.uint8]
NO_PARCEL = np.zeros(0, np.uint8)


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


def pack(parts: Sequence[NamedArrays]) -> Parcel:
    return np.frombuffer(encode(Frame("", parts=dict(enumerate(parts)))), np.uint8)


def unpack(parcel: Parcel) -> list[NamedArrays]:
    return list(decode(parcel).parts.values()) if len(parcel) else []


def bundle(parcels: Sequence[Parcel]) -> dict[str, NDArray[np.generic]]:
    joined = parcels[0] if len(parcels) == 1 else np.concatenate([NO_PARCEL, *parcels])
    return {"parcels": joined, "lengths": np.array([len(own) for own in parcels], np.int64)}


def unbundle(arrays: NamedArrays) -> list[Parcel]:
    return split(arrays["parcels"], arrays["lengths"].tolist())


def write_tasks(tasks: Sequence[Task]) -> str:
    return json.dumps([(task.name, task.is_sweep, task.source, task.sink) for task in tasks])


def read_tasks(text: str) -> list[Task]:
    return [Task(name, sweep, Source(a), Sink(b)) for name, sweep, a, b in json.loads(text)]


def size_of(arrays: Mapping[str, NDArray[np.generic]]) -> int:
    return sum([array.nbytes for array in arrays.values()])
