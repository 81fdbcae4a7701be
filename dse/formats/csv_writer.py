"""Columns of arrays as UTF-8 CSV, in which users' text cannot act as a spreadsheet formula."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Table = Mapping[str, NDArray[Any]]  # equally long columns, by heading

_CHUNK_ROWS = 20_000  # bounds the memory that the text takes
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_SIGNED_NUMBER = re.compile(r"\s*[+-](?:[.,]?\d[\d.,]*(?:e[+-]?\d+)?|inf|infinity)\s*", re.I)
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')  # some locales split cells at semicolons or tabs
_PLAIN_WORDS = re.compile(r"[\w.:/ \0]*")
_PLAIN_NUMBERS = re.compile(r"(?:(?:-?+\d++(?:\.\d*+)?+(?:e[+-]?\d++)?+)?+\0)*+")


def csv_chunks(table: Table, digits: int | None = None, header: bool = True) -> Iterator[bytes]:
    """The file's bytes, piece by piece. NaN is left empty.

    Floats get `digits` significant digits, or by default as many as reproduce them exactly.
    """
    if header:
        yield _encoded([",".join(map(_text_cell, table))])
    length = len(next(iter(table.values()), ()))
    for start in range(0, length, _CHUNK_ROWS):
        cells = [_cells(column[start : start + _CHUNK_ROWS], digits) for column in table.values()]
        yield _encoded(list(map(",".join, zip(*cells, strict=True))))


def _encoded(lines: list[str]) -> bytes:
    return "\n".join([*lines, ""]).encode(errors="replace")


def _cells(column: NDArray[Any], digits: int | None) -> list[str]:
    column = np.asarray(column)
    if column.dtype.kind == "f":
        known = ~np.isnan(column)
        form = repr if digits is None else f"%.{digits}g".__mod__
        cells = np.full(len(column), "", dtype=object)
        cells[known] = list(map(form, (column[known] + 0.0).tolist()))  # + 0.0 turns −0 into 0
        return list(cells)
    texts = list(map(str, column.tolist()))
    # Nearly every column needs no escaping, which one pass over the whole of it can tell.
    whole = "\0".join([*texts, ""])
    if _PLAIN_WORDS.fullmatch(whole) or _PLAIN_NUMBERS.fullmatch(whole):
        return texts
    escaped = {text: _text_cell(text) for text in set(texts)}
    return [escaped[text] for text in texts]


def _text_cell(text: str) -> str:
    if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text):
        text = "'" + text
    if _NEEDS_QUOTES.search(text):
        return '"' + text.replace('"', '""') + '"'
    return text
