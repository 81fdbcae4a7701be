"""The bridge to the compiled kernels (the C files in this package; see hatch_build.py)."""

import ctypes
import zlib
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from dse.errors import DseError


class Record:
    """A C struct of 64-bit integers and pointers. It keeps its arrays alive."""

    def __init__(self, *fields: Any) -> None:
        self._fields = fields
        self.struct = (ctypes.c_int64 * len(fields))(*(_word(field) for field in fields))


def call(name: str, *arguments: Any) -> int:
    """Run a kernel on integers, floats, records, contiguous arrays and None (a null pointer)."""
    return int(_kernel(name)(*map(_argument, arguments)))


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
    return int(pointer(capsule, name(capsule)))


def _argument(value: Any) -> Any:
    if isinstance(value, Record):
        return value.struct
    return ctypes.c_double(value) if isinstance(value, float) else ctypes.c_int64(_word(value))


def _word(value: Any) -> int:
    if not isinstance(value, np.ndarray):
        return 0 if value is None else int(value)
    try:
        return ctypes.addressof(
            ctypes.c_char.from_buffer(value.data)
        )  # a third of the time of `.ctypes`
    except (TypeError, ValueError):  # empty, read-only or strided
        if not value.flags.c_contiguous:
            raise ValueError("a kernel needs contiguous arrays") from None
        return int(value.ctypes.data)


@cache
def _kernel(name: str) -> Any:
    function = getattr(_library(), name)
    function.restype = ctypes.c_int64
    return function


@cache
def _library() -> ctypes.CDLL:
    """In a checkout the C files can change under the library, and a stale one would crash."""
    path = Path(__file__).with_name("kernels.so")
    library = ctypes.CDLL(str(path)) if path.exists() else None
    sources = b"".join(file.read_bytes() for file in sorted(path.parents[1].glob("**/*.[ch]")))
    if library is None or not hasattr(library, f"built_from_{zlib.crc32(sources)}"):
        raise DseError(
            f"{path} is missing or out of date. Install dse again with pip, to compile it."
        )
    return library
