"""The bridge to the compiled kernels (the C files in this package; see hatch_build.py)."""

import ctypes
import re
import zlib
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from dse.errors import DseError

_SCALARS = {"void": None, "int64_t": ctypes.c_int64, "double": ctypes.c_double}
# The arrays that a pointer to each C type may be given. Other pointers are to structs.
_ELEMENTS = {
    "double": (np.float64, np.complex128),
    "int32_t": (np.int32,),
    "int64_t": (np.int64,),
    "uint8_t": (np.uint8, np.bool_),
}
_pointer_at = ctypes.c_void_p.from_address


class Record:
    """A C struct of 64-bit integers and pointers. It keeps its arrays alive."""

    def __init__(self, *fields: Any) -> None:
        self._fields = fields
        self.struct = (ctypes.c_int64 * len(fields))(*(_word(field) for field in fields))


def call(name: str, *arguments: Any) -> int:
    """Run a kernel on integers, floats, records, contiguous arrays and None (a null pointer).

    Arguments that do not fit its C prototype are refused. A `void` kernel returns 0.
    """
    function, pointers = _kernel(name)
    if len(arguments) != len(function.argtypes):
        raise TypeError(f"{name} takes {len(function.argtypes)} arguments, not {len(arguments)}")
    words = list(arguments)
    for place, dtypes in pointers:
        value = words[place]
        if isinstance(value, Record) and not dtypes:
            words[place] = value.struct
        elif isinstance(value, np.ndarray) and (not dtypes or value.dtype in dtypes):
            words[place] = _address(value)
        elif value is not None:
            given = getattr(value, "dtype", type(value).__name__)
            raise TypeError(f"argument {place + 1} of {name} cannot be {given}")
    return function(*words) or 0


def floats(array: Any) -> Any:
    """The array as the kernels' `double *`, copied only if it must be."""
    return np.ascontiguousarray(array, dtype=np.float64)


def indices(array: Any) -> Any:
    """The array as the kernels' `int32_t *`, copied only if it must be."""
    return np.ascontiguousarray(array, dtype=np.int32)


@cache
def gemm_address() -> int:
    """SciPy's BLAS dgemm, through the table that SciPy publishes for compiled code."""
    from scipy.linalg import cython_blas

    capsule = cython_blas.__pyx_capi__["dgemm"]
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
        ("PyCapsule_GetName", ctypes.pythonapi)
    )
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    _require_32_bit_blas(name(capsule).decode())
    return int(pointer(capsule, name(capsule)))


def _require_32_bit_blas(prototype: str) -> None:
    """The kernels pass `int *`. From 1.18 on, SciPy can be built to read `int64_t *` instead."""
    parameters = prototype.partition("(")[2].rstrip(")").split(", ")
    sizes = {parameters[k] for k in (2, 3, 4, 7, 9, 12)}  # m, n, k, lda, ldb and ldc
    if sizes != {"int *"}:
        raise DseError(
            f"This SciPy's BLAS takes its sizes as {', '.join(sorted(sizes))}, but dse needs "
            "32-bit integers (LP64). Install SciPy's own wheel, or build it with "
            "-Dcython-blas-abi=lp64."
        )


def _word(value: Any) -> int:
    if isinstance(value, np.ndarray):
        return _address(value)
    return 0 if value is None else int(value)


def _address(array: np.ndarray) -> int:
    """NumPy's binary interface puts the pointer right after the object's header. Reading it there
    takes a tenth of the time of `.ctypes.data`, which came to 3% of a solve."""
    if not array.flags.c_contiguous:
        raise ValueError("a kernel needs contiguous arrays")
    return _pointer_at(id(array) + object.__basicsize__).value or 0


@cache
def _kernel(name: str) -> tuple[Any, list[tuple[int, tuple[np.dtype, ...]]]]:
    """The function, declared as its C source declares it, and each pointer's place and dtypes."""
    function = getattr(_library(), name)
    returned, parameters = _prototypes()[name]
    function.restype = _SCALARS[returned]
    function.argtypes = [ctypes.c_void_p if star else _SCALARS[kind] for kind, star in parameters]
    return function, [
        (place, tuple(map(np.dtype, _ELEMENTS.get(kind, ()))))
        for place, (kind, star) in enumerate(parameters)
        if star
    ]


@cache
def _prototypes() -> dict[str, tuple[str, list[tuple[str, str]]]]:
    """By exported name: the return type, and each parameter's type with its `*`, if it has one."""
    return {
        name: (returned, re.findall(r"(?:^|,)\s*(?:const )?(\w+) (\*?)", parameters))
        for returned, name, parameters in re.findall(
            r"API (\w+) (\w+)\(([^)]*)\)", _sources().decode()
        )
    }


@cache
def _sources() -> bytes:
    files = sorted(Path(__file__).parents[1].glob("**/*.[ch]"))
    return b"".join(file.read_bytes() for file in files)


@cache
def _library() -> ctypes.CDLL:
    """In a checkout the C files can change under the library, and a stale one would crash."""
    path = Path(__file__).with_name("kernels.so")
    library = ctypes.CDLL(str(path)) if path.exists() else None
    if library is None or not hasattr(library, f"built_from_{zlib.crc32(_sources())}"):
        raise DseError(
            f"{path} is missing or out of date. Install dse again with pip, to compile it."
        )
    return library
