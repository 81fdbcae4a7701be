import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dse.formats.csv_writer import csv_chunks


def read_back(table, **options):
    text = b"".join(csv_chunks(table, **options)).decode()
    return list(csv.reader(io.StringIO(text, newline="")))


def cells(values, dtype=object, **options):
    table = {"x": np.array(values, dtype=dtype), "row": np.arange(len(values))}
    return [row[0] for row in read_back(table, **options)[1:]]


@settings(derandomize=True, deadline=None)
@given(st.lists(st.floats(allow_nan=False)))
def test_floats_come_back_exactly(values):
    assert list(map(float, cells(values, float))) == values


def test_digits_are_significant_ones_and_nan_is_empty():
    assert cells([np.pi * 1e-9, np.nan, -0.0], float, digits=12) == ["3.14159265359e-09", "", "0"]


@settings(derandomize=True, deadline=None)
@given(st.lists(st.text(",;\"\r\n\t =+-@'a1.é")))
def test_text_comes_back_but_for_a_guarding_apostrophe(values):
    for written, given_text in zip(cells(values), values, strict=True):
        assert written in (given_text, "'" + given_text)
        assert not written.lstrip().startswith(("=", "@"))


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-1+A1", "@SUM(A1)", "\t=1", "  =1", "-"])
def test_a_formula_becomes_text_in_cells_and_headings(text):
    assert read_back({text: np.array(["1", text])}) == [["'" + text], ["1"], ["'" + text]]


def test_signed_numbers_in_text_columns_stay_numbers():
    numbers = ["-50.1", "+3", "-1E-3", "-50,1", "-.5", "-inf"]
    assert cells(numbers) == numbers


def test_a_long_table_keeps_every_row():
    assert cells(range(45_000), int) == [str(k) for k in range(45_000)]


@settings(derandomize=True, deadline=None)
@given(st.lists(st.floats(allow_nan=False), min_size=1), st.integers(1, 17))
def test_digits_are_those_of_python(values, digits):
    assert cells(values, float, digits=digits) == [f"{x + 0.0:.{digits}g}" for x in values]


@pytest.mark.parametrize("digits", [1, 5, 12, 15])
def test_halves_and_powers_of_ten_round_as_in_python(digits):
    rng, powers = np.random.default_rng(digits), 10.0 ** np.arange(-30, 40)
    wholes = [*rng.integers(10 ** (digits - 1), 10**digits, 60), 10**digits - 1]
    edges = np.append(np.outer(np.add(wholes, 0.5), powers), powers)
    values = np.hstack([edges, -np.nextafter(edges, 0), np.nextafter(edges, np.inf)])
    assert cells(values, float, digits=digits) == [f"{x:.{digits}g}" for x in values]


@pytest.mark.parametrize("number", [0, -7, 10**15 - 1, 10**15, 2**53 + 1, -(2**63)])
def test_whole_numbers_keep_every_digit(number):
    assert cells([number, 1], np.int64, digits=3) == [str(number), "1"]


def test_any_cell_keeps_its_place():
    odd = ["a\0b", "ÿ", "\ud800", "", 1.5, None]
    assert cells(odd) == ["a\0b", "ÿ", "?", "", "1.5", "None"]


def test_threads_change_nothing():
    table = {"x": np.random.default_rng(0).normal(size=90_001), "k": np.arange(90_001)}
    assert b"".join(csv_chunks(table, 12, threads=3)) == b"".join(csv_chunks(table, 12))
