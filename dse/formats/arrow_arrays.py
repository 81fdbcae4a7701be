"""NumPy's arrays as Arrow's and back, through their buffers.

`pyarrow.array`, `pyarrow.scalar` and `to_numpy` would each import pandas, which takes longer than
reading and writing half a million rows.
"""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

from dse.arrays import Bools, Ints

try:  # `pyarrow.compute` has the same names, but spends a tenth of a second on its docstrings
    from pyarrow._compute import CastOptions, DictionaryEncodeOptions, call_function
except ImportError:
    from pyarrow.compute import CastOptions, DictionaryEncodeOptions, call_function


def number_array(numbers: NDArray[Any], known: Bools | None = None) -> pa.Array:
    """Null where a number is not `known`."""
    buffers = [_bitmap(known), pa.py_buffer(np.ascontiguousarray(numbers))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(numbers.dtype), len(numbers), buffers)


def text_array(texts: list[str], empty_is_null: bool = False) -> pa.Array:
    data = "\0".join([*texts, ""]).encode(errors="replace")
    ends = np.flatnonzero(np.frombuffer(data, np.uint8) == 0)
    if len(ends) == len(texts):
        offsets, data = np.append(0, ends - np.arange(len(ends))), data.translate(None, b"\0")
    else:  # some hold a NUL of their own
        cells = [text.encode(errors="replace") for text in texts]
        offsets, data = np.cumsum([0, *map(len, cells)]), b"".join(cells)
    return packed_texts(offsets, data, empty_is_null)


def packed_texts(offsets: Ints, data: bytes, empty_is_null: bool) -> pa.Array:
    """Text k is the UTF-8 of `data` from `offsets[k]` to `offsets[k + 1]`."""
    known = _bitmap(offsets[1:] > offsets[:-1] if empty_is_null else None)
    buffers = [known, pa.py_buffer(offsets.astype(np.int64, copy=False)), pa.py_buffer(data)]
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


def cast(array: pa.Array, kind: pa.DataType) -> pa.Array:
    return call_function("cast", [array], CastOptions.safe(kind))


def dictionary_of(array: pa.Array) -> pa.DictionaryArray:
    """Its dictionary has the different entries in order of appearance, with any null."""
    return call_function("dictionary_encode", [array], DictionaryEncodeOptions("encode"))


def _bitmap(known: Bools | None) -> pa.Buffer | None:
    return None if known is None else pa.py_buffer(np.packbits(known, bitorder="little"))
