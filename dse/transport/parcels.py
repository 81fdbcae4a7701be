"""What differs by area travels in a parcel for each, which the ranks that relay it do not open.

A parcel is a heading, which names its arrays; their shapes; and their bytes. Each part is padded to
16 bytes. Where all have one heading, rank 0 fills and reads them by columns.
"""

import json
import math
import struct
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dse.arrays import Ints
from dse.linalg.native import call
from dse.protocol.by_area import AreaArrays, Pieces
from dse.protocol.wire import NamedArrays
from dse.transport.frames import PADDING, TYPE_BY_CODE, code_of

Bytes = NDArray[np.uint8]
Layout = tuple[tuple[str, np.dtype[Any], int], ...]  # each array's name, type and number of axes


def pack(by_area: Sequence[NamedArrays]) -> tuple[Bytes, Ints]:
    """The parcels, and their lengths."""
    chunks, lengths = list[Any](), []
    for arrays in by_area:
        heading = _heading(tuple([(name, own.dtype, own.ndim) for name, own in arrays.items()]))
        axes = [length for own in arrays.values() for length in own.shape]
        start = heading + struct.pack(f"{len(axes)}q{len(axes) % 2 * 8}x", *axes)
        chunks.append(start)
        for own in arrays.values():
            chunks += np.ascontiguousarray(own), PADDING[own.nbytes % 16]
        lengths.append(len(start) + sum([_padded(own.nbytes) for own in arrays.values()]))
    return np.frombuffer(bytearray().join(chunks), np.uint8), np.array(lengths, np.int64)


def pack_in_order(by_area: Sequence[NamedArrays], order: Ints) -> tuple[Bytes, Ints]:
    """The parcels of these areas in turn, and their lengths by area."""
    if not isinstance(by_area, Pieces):
        data, lengths = pack([by_area[area] for area in order.tolist()])
        return data, lengths[np.argsort(order)]
    columns = by_area.columns
    heading = _heading(tuple((name, own.dtype, own.ndim) for name, (own, _) in columns.items()))
    axes = [axis for own, lengths in columns.values() for axis in (lengths, *own.shape[1:])]
    starts = np.zeros((len(order), len(heading) // 8 + len(axes) + len(axes) % 2), np.int64)
    starts[:, : len(heading) // 8] = np.frombuffer(heading, np.int64)
    for place, axis in enumerate(axes, len(heading) // 8):
        starts[:, place] = axis
    parts = [(starts, np.ones(len(order), np.int64)), *columns.values()]
    sizes = np.array([rows * (own.itemsize * math.prod(own.shape[1:])) for own, rows in parts])
    lengths = _padded(sizes).sum(axis=0)
    at, data = np.empty(len(order), np.int64), np.empty(lengths.sum(), np.uint8)
    at[order] = np.cumsum(lengths[order]) - lengths[order]
    for (values, _), size in zip(parts, sizes, strict=True):
        if size.sum() != values.nbytes or size.min() < 0:
            raise ValueError("a column does not match its lengths")
        call("fill_parcels", len(at), _bytes(values), size, at, data)
    return data, lengths


def unpack(data: Bytes) -> Iterator[NamedArrays]:
    at = 0
    while at < len(data):
        arrays, at = _opened(data, at)
        yield arrays


class Parcels(AreaArrays):
    def __init__(self, data: Bytes, starts: Ints) -> None:
        """`starts` goes by area."""
        self._data, self._starts, self._columns = data, starts, dict[str, NDArray[Any]]()

    def __len__(self) -> int:
        return len(self._starts)

    def __getitem__(self, area: Any) -> Any:
        return _opened(self._data, int(self._starts[area]))[0]

    def column(self, name: str) -> NDArray[Any]:
        if name not in self._columns:
            dtype, shapes, at, sizes = self._index[name]
            if shapes.shape[1] > 1 and (shapes[:, 1:] != shapes[0, 1:]).any():
                raise ValueError(f"the areas' {name} differ in more than their length")
            values = self._columns[name] = np.empty((shapes[:, 0].sum(), *shapes[0, 1:]), dtype)
            call("empty_parcels", len(at), self._data, sizes, at, _bytes(values))
        return self._columns[name]

    def lengths(self, name: str) -> Ints:
        return self._index[name][1][:, 0]

    @cached_property
    def _index(self) -> dict[str, tuple[np.dtype[Any], Ints, Ints, Ints]]:
        """By name: the type, and by area the shape, the place and the number of bytes."""
        first = int(self._starts[0])
        layout, n_axes, length = _read_heading(self._data, first)
        place, index = length // 8, {}
        words = self._data.view(np.int64).take(
            self._starts[:, None] // 8 + np.arange(place + n_axes), mode="clip"
        )
        if (words[:, :place] != words[0, :place]).any():
            raise ValueError("the areas' messages hold different arrays")
        at = self._starts + (length + _padded(8 * n_axes))
        for name, dtype, ndim in layout:
            shapes = words[:, place : place + ndim]
            sizes = shapes.prod(axis=1) * dtype.itemsize
            index[name], at, place = (dtype, shapes, at, sizes), at + _padded(sizes), place + ndim
        if at.max() > len(self._data):
            raise ValueError("a parcel is cut short")
        return index


def _opened(data: Bytes, at: int) -> tuple[NamedArrays, int]:
    """A parcel's arrays, which share its memory, and where the next one starts."""
    layout, n_axes, length = _read_heading(data, at)
    axes, arrays = struct.unpack_from(f"{n_axes}q", data.data, at + length), {}
    at += length + _padded(8 * n_axes)
    for name, dtype, ndim in layout:
        arrays[name] = array = np.ndarray(axes[:ndim], dtype, data, at)
        axes, at = axes[ndim:], at + _padded(array.nbytes)
    return arrays, at


@lru_cache(256)
def _heading(layout: Layout) -> bytes:
    text = json.dumps([(name, code_of(name, dtype), ndim) for name, dtype, ndim in layout]).encode()
    length = _padded(8 + len(text))
    return length.to_bytes(8, "little") + text.ljust(length - 8)


def _read_heading(data: Bytes, at: int) -> tuple[Layout, int, int]:
    """The layout, its number of axes, and the heading's length."""
    length = int.from_bytes(data.data[at : at + 8], "little")
    return *_layout(data[at + 8 : at + length].tobytes()), length


@lru_cache(256)
def _layout(text: bytes) -> tuple[Layout, int]:
    layout = tuple((name, TYPE_BY_CODE[code], ndim) for name, code, ndim in json.loads(text))
    return layout, sum(ndim for _, _, ndim in layout)


def _padded(size: Any) -> Any:
    return (size + 15) & -16


def _bytes(values: NDArray[Any]) -> Bytes:
    return np.ascontiguousarray(values).reshape(-1).view(np.uint8)
