"""A MATPOWER case in a MATLAB data file: one struct, or the tables as loose variables."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dse.errors import InputError
from dse.formats import limits
from dse.formats.networks.matlab_data import SAVE_AGAIN, read_variables
from dse.formats.networks.matpower import network_from_tables
from dse.grid.network import Network


def read_mat(path: Path) -> Network:
    case = _case(read_variables(path), path)
    return network_from_tables(dict(_fields(case)), path.stem, str(path))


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
            f"Put the case to read in `mpc`. {SAVE_AGAIN}"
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
