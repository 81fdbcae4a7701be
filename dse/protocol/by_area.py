"""A message for each area, or from each, by columns.

The coordinator's work on a step must not grow by a Python object for each area, or it would be what
limits a run on many cores.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, Generic

import numpy as np
from numpy.typing import NDArray

from dse.arrays import Ints
from dse.protocol.wire import NUMBERS, Codec, M, NamedArrays, number_kinds, unchecked


class AreaArrays(Sequence[NamedArrays]):
    """Each area's named arrays."""

    @abstractmethod
    def column(self, name: str) -> NDArray[Any]:
        """All areas' arrays of this name, joined along the first axis."""

    @abstractmethod
    def lengths(self, name: str) -> Ints:
        """Along that axis, by area."""


class Pieces(AreaArrays):
    def __init__(self, columns: Mapping[str, tuple[NDArray[Any], Ints]]) -> None:
        """By name: the column, and its lengths."""
        self.columns = columns

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()))[1])

    def __getitem__(self, area: Any) -> Any:
        return {
            name: values[lengths[:area].sum() :][: lengths[area]]
            for name, (values, lengths) in self.columns.items()
        }

    def column(self, name: str) -> NDArray[Any]:
        return self.columns[name][0]

    def lengths(self, name: str) -> Ints:
        return self.columns[name][1]


class ByArea(Sequence[M], Generic[M]):
    """Messages that need no check here, and that are made only when one is asked for."""

    def __init__(self, kind: type[M], arrays: AreaArrays) -> None:
        self.kind, self.arrays = kind, arrays

    def __len__(self) -> int:
        return len(self.arrays)

    def __getitem__(self, area: Any) -> Any:
        return unchecked(self.kind, self.arrays[area])


def dealt(message: M, lengths: Sequence[int] | Ints) -> ByArea[M]:
    """Each area gets its length of every array in turn. The numbers are all single, and then common
    to the areas, or all arrays by area."""
    arrays, lengths = Codec().encode(message), np.asarray(lengths, int)
    columns = {name: (values, lengths) for name, values in arrays.items()}
    if (numbers := arrays.get(NUMBERS)) is not None:
        table = np.broadcast_to(numbers.T, (len(lengths), len(numbers)))
        columns[NUMBERS] = table.ravel(), np.full(len(lengths), len(numbers))
    return ByArea(type(message), Pieces(columns))


def joined_bytes(by_area: Sequence[bytes]) -> tuple[NDArray[np.uint8], Ints]:
    """As a column of `Pieces`."""
    return np.frombuffer(b"".join(by_area), np.uint8), np.array([len(own) for own in by_area])


def column(messages: Sequence[M], name: str) -> NDArray[Any]:
    """A number by area, as a float; or all areas' arrays, joined along the first axis."""
    if not isinstance(messages, ByArea):
        values = [getattr(message, name) for message in messages]
        return np.concatenate(values) if np.ndim(values[0]) else np.array(values, float)
    if name not in (numbers := list(number_kinds(messages.kind))):
        return messages.arrays.column(name)
    return messages.arrays.column(NUMBERS)[numbers.index(name) :: len(numbers)]


def lengths(messages: Sequence[M], name: str) -> Ints:
    if isinstance(messages, ByArea):
        return messages.arrays.lengths(name)
    return np.array([len(getattr(message, name)) for message in messages])


def stacked(messages: Sequence[M]) -> M:
    """The inverse of `dealt`, for messages of arrays alone."""
    kind = _kind(messages)
    return kind(*(column(messages, field.name) for field in fields(kind)))


def summed(messages: Sequence[M]) -> M:
    """Field by field, in area order. Flags are counted."""
    kind = _kind(messages)
    numbers = number_kinds(kind)

    def total(name: str) -> Any:
        values = column(messages, name)
        if name not in numbers:
            return values.reshape(len(messages), -1, *values.shape[1:]).sum(axis=0)
        return (float if numbers[name] is float else int)(sum(values.tolist()))

    return kind(*(total(field.name) for field in fields(kind)))


def _kind(messages: Sequence[M]) -> type[M]:
    return messages.kind if isinstance(messages, ByArea) else type(messages[0])
