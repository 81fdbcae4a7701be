"""The variables of a MATLAB data file of version 5 to 7, checked and then read by SciPy."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from scipy.io import loadmat

from dse.errors import InputError
from dse.formats import limits
from dse.formats.text import open_bytes

SAVE_AGAIN = "In MATLAB or Octave, run save('-v7', 'grid.mat', 'mpc')."

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_HDF5_VERSION = 0x0200
# The format's codes for types of element, and for classes of array.
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {*range(1, 8), 9, 12, 13, 16, 17, 18}
_CHARACTERS, _SPARSE, _LAST_NUMERIC = 4, 5, 15
_COMPLEX_FLAG = 0x0800


def read_variables(path: Path) -> dict[str, Any]:
    with open_bytes(path, limits.NETWORK_BYTES) as file:
        order = _byte_order(file.read(_HEADER_BYTES), path)
        try:
            _check_variables(memoryview(file.read()), order, path)
            file.seek(0)
            with warnings.catch_warnings(action="ignore"):  # about objects that we do not read
                return dict(loadmat(file))
        except InputError:
            raise
        except Exception:  # SciPy has no one exception for a damaged file
            raise InputError(f"{path}: the file is damaged or cut short. {SAVE_AGAIN}") from None


def _byte_order(header: bytes, path: Path) -> str:
    order = _BYTE_ORDERS.get(header[126:])
    if order is None:
        raise InputError(f"{path}: this is not a MAT-file of version 5 to 7. {SAVE_AGAIN}")
    if struct.unpack(f"{order}H", header[124:126])[0] == _HDF5_VERSION:
        raise InputError(f"{path}: dse does not read MAT-files of version 7.3. {SAVE_AGAIN}")
    return order


def _check_variables(data: memoryview, order: str, path: Path) -> None:
    room = limits.NETWORK_BYTES
    for kind, body in _elements(data, order):
        if kind == _COMPRESSED:
            expanded = zlib.decompressobj().decompress(body, room + 1)
            room -= len(expanded)
            if room < 0:
                raise InputError(
                    f"{path}: its variables expand to more than the limit of "
                    f"{limits.NETWORK_BYTES:,} bytes. Save the case alone. {SAVE_AGAIN}"
                )
            kind, body = next(_elements(memoryview(expanded), order))
        _check_element(kind, body, order)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Each element's type and contents. One of up to 4 bytes is packed into its own tag."""
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:
            yield kind & 0xFFFF, data[at + 4 : at + 8]
            at += 8
        else:
            yield kind, data[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _check_element(kind: int, body: memoryview, order: str) -> None:
    """SciPy ends the process if it finds anything else where an array's numbers belong."""
    if kind in _PLAIN_TYPES or (kind == _MATRIX and not body):
        return
    if kind != _MATRIX:
        raise ValueError("an element is of no known type")
    parts = list(_elements(body, order))
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    array_class = flags & 0xFF
    if _CHARACTERS <= array_class <= _LAST_NUMERIC:
        # Flags, dimensions, name and values; then a sparse array's indices, and an imaginary part.
        expected = 4 + 2 * (array_class == _SPARSE) + bool(flags & _COMPLEX_FLAG)
        if len(parts) != expected or any(kind == _MATRIX for kind, _ in parts):
            raise ValueError("an array lacks a part")
    for part in parts:
        _check_element(*part, order)
