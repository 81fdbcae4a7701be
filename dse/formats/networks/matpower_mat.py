"""A MATPOWER case in a MATLAB data file: one struct, or the tables as loose variables."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy.io import loadmat

from dse.errors import InputError
from dse.formats import limits
from dse.formats.networks.matpower import network_from_tables
from dse.formats.text import open_bytes
from dse.grid.network import Network

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_HDF5_VERSION = 0x0200
_COMPRESSED = 15
_SAVE_AGAIN = "In MATLAB or Octave, run save('-v7', 'grid.mat', 'mpc')."


def read_mat(path: Path) -> Network:
    with open_bytes(path, limits.NETWORK_BYTES) as file:
        try:
            _check_variables(file, path)
            file.seek(0)
            with warnings.catch_warnings(action="ignore"):  # about objects that we do not read
                variables = loadmat(file)
        except InputError:
            raise
        except Exception:  # SciPy has no one exception for a damaged file
            raise InputError(f"{path}: the file is damaged or cut short. {_SAVE_AGAIN}") from None
    return network_from_tables(dict(_fields(_case(variables, path))), path.stem, str(path))


def _check_variables(file: BinaryIO, path: Path) -> None:
    """Check the format's version, and the expanded size before anything is held in memory."""
    header = file.read(_HEADER_BYTES)
    order = _BYTE_ORDERS.get(header[126:])
    if order is None:
        raise InputError(f"{path}: this is not a MAT-file of version 5 to 7. {_SAVE_AGAIN}")
    if struct.unpack(f"{order}H", header[124:126])[0] == _HDF5_VERSION:
        raise InputError(f"{path}: dse does not read MAT-files of version 7.3. {_SAVE_AGAIN}")
    expanded = 0
    while tag := file.read(8):
        kind, size = struct.unpack(f"{order}II", tag)
        end = file.tell() + size
        stream = zlib.decompressobj()
        # Deflate expands at most 1,032 times, so a block of this size stays small.
        while kind == _COMPRESSED and (block := file.read(min(2**14, end - file.tell()))):
            expanded += len(stream.decompress(block))
            limits.check_size(f"{path}, expanded", expanded, limits.NETWORK_BYTES)
        file.seek(end)


def _case(variables: dict[str, Any], path: Path) -> dict[str, Any]:
    """The struct `mpc`; or else loose tables; or else the one struct that has a case's fields."""
    variables = {name: value for name, value in variables.items() if isinstance(value, np.ndarray)}
    structs = {
        name: value
        for name, value in variables.items()
        if {"bus", "branch"} <= set(value.dtype.names or ())
    }
    if "mpc" in structs:
        structs = {"mpc": structs["mpc"]}
    elif "bus" in variables or not structs:
        return variables
    if sum(value.size for value in structs.values()) != 1:
        raise InputError(
            f"{path}: {', '.join(structs)} must hold one case, and only one. "
            f"Put the case to read in `mpc`. {_SAVE_AGAIN}"
        )
    return _members(next(value for value in structs.values() if value.size))


def _members(stored: np.ndarray) -> dict[str, Any]:
    return {field: stored[field].item() for field in stored.dtype.names or ()}


def _fields(members: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Structs within the case give names with dots, as in a case file."""
    for name, stored in members.items():
        if not isinstance(stored, np.ndarray):  # such as the sparse matrix of a constraint
            continue
        if stored.dtype.names and stored.size == 1 and prefix.count(".") < limits.NESTING:
            yield from _fields(_members(stored), f"{prefix}{name}.")
        else:
            yield prefix + name, _value(stored)


def _value(stored: np.ndarray) -> Any:
    """As a case file would give it: a table of floats, a text or a list of texts."""
    if stored.dtype.kind in "biuf" and stored.ndim == 2:
        return stored.astype(float)
    if stored.dtype.kind == "U":
        return stored.item() if stored.size == 1 else stored.ravel().tolist()
    return [_cell(cell) for cell in stored.flat] if stored.dtype.kind == "O" else []


def _cell(cell: Any) -> str:
    if isinstance(cell, np.ndarray) and cell.dtype.kind == "U":
        return "".join(cell.flat)
    is_number = isinstance(cell, np.ndarray) and cell.dtype.kind in "iuf" and cell.size == 1
    return f"{cell.item():.15g}" if is_number else ""
