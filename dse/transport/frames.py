"""What one rank sends another: a JSON header and the raw bytes of numeric arrays.

Nothing in a frame is executed, and its arrays cannot claim more memory than the frame takes.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dse.protocol.wire import NamedArrays

VERSION = 1
MAX_FRAME_BYTES = 2**31 - 1  # the most that MPI 3 can count
_MAX_HEADER_BYTES = 2**24
_ALIGNMENT = 16
PADDING = [bytes(-rest % _ALIGNMENT) for rest in range(_ALIGNMENT)]
_CODES = ("b1", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8", "c16")
TYPE_BY_CODE = {code: np.dtype("<" + code) for code in _CODES}
_CODE_BY_TYPE = {dtype: code for code, dtype in TYPE_BY_CODE.items()}


@dataclass(frozen=True)
class Frame:
    kind: str
    text: str = ""  # a step's name, or the cause of a failure
    serial: int = 0  # a reply repeats its request's
    parts: Mapping[int, NamedArrays] = field(default_factory=dict)  # by area


def encode(frame: Frame) -> bytes:
    chunks: list[Any] = []
    layout = []
    for area, arrays in frame.parts.items():
        entries = []
        for name, array in arrays.items():
            entries.append((name, code_of(name, array.dtype), *array.shape))
            chunks += np.ascontiguousarray(array), PADDING[array.nbytes % _ALIGNMENT]
        layout.append((area, entries))
    return b"".join([_header(frame.kind, frame.text, frame.serial, layout), *chunks])


def code_of(name: str, dtype: np.dtype[Any]) -> str:
    if (code := _CODE_BY_TYPE.get(dtype)) is None:
        raise TypeError(f"{name} holds {dtype}, and only numbers can be sent")
    return code


def decode(data: NDArray[np.uint8]) -> Frame:
    """The frame in `data`, whose memory its arrays share. Raises ValueError if it is malformed."""
    length = int.from_bytes(data[:8].tobytes(), "little")
    if length > min(len(data) - 8, _MAX_HEADER_BYTES):
        raise ValueError("its header is too long")
    try:
        kind, text, serial, layout = _fields(data[8 : 8 + length].tobytes())
        return Frame(kind, text, serial, _read_parts(data, 8 + length, layout))
    except (TypeError, KeyError, OverflowError, RecursionError) as error:
        raise ValueError("its header is malformed") from error


def _header(kind: str, text: str, serial: int, layout: Any) -> bytes:
    header = json.dumps([VERSION, kind, text, serial, layout]).encode()
    header += b" " * (-(len(header) + 8) % _ALIGNMENT)
    return len(header).to_bytes(8, "little") + header


def _fields(header: bytes) -> tuple[str, str, int, Any]:
    version, *fields = json.loads(header.decode())
    if version != VERSION:
        raise ValueError(f"it is not in format {VERSION}; run the same dse on every rank")
    kind, text, serial, layout = fields
    if (type(kind), type(text), type(serial)) != (str, str, int):
        raise TypeError
    return kind, text, serial, layout


def _read_parts(data: NDArray[np.uint8], offset: int, layout: Any) -> dict[int, NamedArrays]:
    parts: dict[int, NamedArrays] = {}
    for area, entries in layout:
        if type(area) is not int:
            raise TypeError
        parts[area] = arrays = {}
        for name, code, *shape in entries:
            # NumPy refuses a shape that is no list of sizes, or that the data cannot fill.
            arrays[str(name)] = array = np.ndarray(shape, TYPE_BY_CODE[code], data, offset)
            offset += array.nbytes + -array.nbytes % _ALIGNMENT
    if offset != len(data):
        raise ValueError("its length does not match its arrays")
    return parts
