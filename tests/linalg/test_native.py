import ctypes

import numpy as np
import pytest
from scipy.linalg import cython_blas

from dse.errors import DseError
from dse.linalg.native import Record, call, gemm_address, indices

ROW = indices([0, 2]), indices([0, 1]), np.array([2.0, 3.0])


def test_a_void_kernel_takes_any_kind_of_integer():
    out = np.zeros(1)
    assert call("times", np.int32(1), *ROW, np.array([10.0, 100.0]), out) == 0
    assert out[0] == 320


@pytest.mark.parametrize(
    "arguments",
    [
        (1, *ROW, np.ones(2)),
        (1, *ROW, np.ones(2), np.zeros(1), 0),
        (1.0, *ROW, np.ones(2), np.zeros(1)),
        (1, *ROW, np.ones(2, np.int64), np.zeros(1)),
        (1, np.array([0, 2]), *ROW[1:], np.ones(2), np.zeros(1)),
        (1, *ROW, Record(1, 1), np.zeros(1)),
    ],
    ids=["too few", "too many", "float count", "integer values", "wide indices", "record"],
)
def test_arguments_that_do_not_fit_the_prototype_are_refused(arguments):
    with pytest.raises((TypeError, ctypes.ArgumentError)):
        call("times", *arguments)


def test_a_blas_with_64_bit_integers_is_refused(monkeypatch):
    name = b"void (char *, char *, I *, I *, I *, d *, d *, I *, d *, I *, d *, d *, I *)"
    name = name.replace(b"I", b"int64_t")
    make = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)
    capsule = make(("PyCapsule_New", ctypes.pythonapi))(gemm_address(), name, None)
    monkeypatch.setitem(cython_blas.__pyx_capi__, "dgemm", capsule)
    with pytest.raises(DseError, match=r"int64_t.*32-bit"):
        gemm_address.__wrapped__()


def test_a_kernel_gets_the_address_that_numpy_reports():
    whole = np.arange(12.0).reshape(3, 4)
    for array in (whole, whole[1:], whole[:0], np.frombuffer(b"read-only", np.uint8)):
        assert Record(array).struct[0] == array.ctypes.data
