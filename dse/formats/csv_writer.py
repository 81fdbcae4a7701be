"""Columns of arrays as UTF-8 CSV, in which users' text cannot act as a spreadsheet formula."""

import re
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dse.arrays import Floats
from dse.linalg.native import Record, call, floats

Table = Mapping[str, NDArray[Any]]  # equally long columns, by heading

_CHUNK_ROWS = 20_000  # bounds the memory that the text takes
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_SIGNED_NUMBER = re.compile(r"\s*[+-](?:[.,]?\d[\d.,]*(?:e[+-]?\d+)?|inf|infinity)\s*", re.I)
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')  # some locales split cells at semicolons or tabs
_SPECIAL = '=+-@",;\t\r\n'  # a cell with none of these is written as it is
_HAS_SPECIAL = re.compile(f"[{re.escape(_SPECIAL)}]")
_PLAIN_NUMBERS = re.compile(r"(?:(?:-?+\d++(?:\.\d*+)?+(?:e[+-]?\d++)?+)?+\0)*+")
# These three are set by csv_lines.c.
_MOST_DIGITS, _NUMBER_BYTES, _END_OF_TEXT = 15, 24, b"\xff"
_NUL_AS_END = bytes.maketrans(b"\0", _END_OF_TEXT)


class _Cells(NamedTuple):
    """A `Column` of csv_lines.c."""

    digits: int
    cells: NDArray[Any]


def csv_chunks(
    table: Table, digits: int | None = None, header: bool = True, threads: int = 1
) -> Iterator[bytes]:
    """The file's bytes, piece by piece. NaN is left empty.

    Floats get `digits` significant digits, or by default as many as reproduce them exactly.
    """
    if header:
        yield f"{','.join(map(_text_cell, table))}\n".encode(errors="replace")
    columns = [np.asarray(column) for column in table.values()]
    if len(lengths := set(map(len, columns))) > 1:
        raise ValueError("the columns differ in length")
    length = max(lengths, default=0)
    chunks = (
        (
            [_cells(column[start : start + _CHUNK_ROWS], digits) for column in columns],
            min(_CHUNK_ROWS, length - start),
        )
        for start in range(0, length, _CHUNK_ROWS)
    )
    if threads == 1 or length <= _CHUNK_ROWS:
        yield from (_lines(*chunk) for chunk in chunks)
        return
    with ThreadPoolExecutor(threads) as pool:  # the kernel runs without the interpreter's lock
        ahead = deque(pool.submit(_lines, *chunk) for chunk in islice(chunks, threads))
        while ahead:
            ahead.extend(pool.submit(_lines, *chunk) for chunk in islice(chunks, 1))
            yield ahead.popleft().result()


def spelt(numbers: Floats, digits: int) -> list[str]:
    """Each number with up to 15 significant digits, as in a CSV file."""
    return _lines([_cells(floats(numbers), digits)], len(numbers)).decode().split("\n")[:-1]


def _lines(columns: Sequence[_Cells], rows: int) -> bytes:
    room = sum(len(cells) * (_NUMBER_BYTES if digits else 1) for digits, cells in columns)
    out, fields = np.empty(room + 16, np.uint8), (field for own in columns for field in own)
    return out[: call("write_lines", rows, len(columns), Record(*fields), out)].tobytes()


def _cells(column: NDArray[Any], digits: int | None) -> _Cells:
    if column.dtype.kind in "iu" and np.abs(whole := floats(column)).max() < 10**_MOST_DIGITS:
        return _Cells(_MOST_DIGITS, whole)
    if column.dtype.kind != "f":
        data = _escaped(column.tolist())
    elif digits and digits <= _MOST_DIGITS:
        return _Cells(digits, floats(column))
    else:
        form = repr if digits is None else f"%.{digits}g".__mod__
        texts = [form(x) if x == x else "" for x in (column + 0.0).tolist()]  # −0 + 0 is 0
        data = "\0".join([*texts, ""]).encode().translate(_NUL_AS_END)
    return _Cells(0, np.frombuffer(data, np.uint8))


def _escaped(texts: list[Any]) -> bytes:
    try:
        whole = "\0".join(texts) + "\0"
    except TypeError:
        return _escaped(list(map(str, texts)))
    # Nearly every column needs no escaping, which a look at the whole of it can tell.
    is_plain = not any(mark in whole for mark in _SPECIAL) or _PLAIN_NUMBERS.fullmatch(whole)
    if is_plain and whole.count("\0") == len(texts):
        return whole.encode(errors="replace").translate(_NUL_AS_END)
    odd = {text: _text_cell(text) for text in filter(_HAS_SPECIAL.search, set(texts))}
    cells = [odd.get(text, text) for text in texts]
    if whole.count("\0") == len(texts):
        return "\0".join([*cells, ""]).encode(errors="replace").translate(_NUL_AS_END)
    return b"".join(cell.encode(errors="replace") + _END_OF_TEXT for cell in cells)


def _text_cell(text: str) -> str:
    if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text):
        text = "'" + text
    if _NEEDS_QUOTES.search(text):
        return '"' + text.replace('"', '""') + '"'
    return text
