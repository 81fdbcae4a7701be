"""NumPy's arrays as Arrow's and back, through their buffers.

`pyarrow.array`, `pyarrow.scalar` and `to_numpy` would each import pandas, which takes longer than
reading and writing half a million rows.
"""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

from dse.arrays import Bools, Ints


def number_array(numbers: NDArray[Any], known: Bools | None = None) -> pa.Array:
    """Null where a number is not `known`."""
    bitmap = None if known is None else pa.py_buffer(np.packbits(known, bitorder="little"))
    buffers = [bitmap, pa.py_buffer(np.ascontiguousarray(numbers))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(numbers.dtype), len(numbers), buffers)


def text_array(texts: list[str]) -> pa.Array:
    data = "\0".join([*texts, ""]).encode(errors="replace")
    ends = np.flatnonzero(np.frombuffer(data, np.uint8) == 0)
    if len(ends) == len(texts):
        return packed_texts(np.append(0, ends - np.arange(len(ends))), data.translate(None, b"\0"))
    cells = [text.encode(errors="replace") for text in texts]  # some hold a NUL of their own
    return packed_texts(np.cumsum([0, *map(len, cells)]), b"".join(cells))


def packed_texts(offsets: Ints, data: Any) -> pa.Array:
    """Text k is the UTF-8 of `data` from `offsets[k]` to `offsets[k + 1]`."""
    buffers = [None, pa.py_buffer(offsets.astype(np.int64, copy=False)), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers)


def unpacked_texts(texts: pa.Array) -> tuple[Ints, bytes]:
    """The inverse of `packed_texts`."""
    _, places, data = texts.buffers()
    offsets = np.frombuffer(places, np.int64, len(texts) + 1, 8 * texts.offset)
    return offsets - offsets[0], data[int(offsets[0]) : int(offsets[-1])].to_pybytes()


def values_of(numbers: pa.Array, dtype: DTypeLike) -> NDArray[Any]:
    """A read-only view, whose entries mean nothing where the array is null."""
    start = numbers.offset * np.dtype(dtype).itemsize
    return np.frombuffer(numbers.buffers()[1], dtype, len(numbers), start)
