"""The fast path for delimited text: Arrow splits it, and reads the columns that are plain.

Whatever is not plain is left to the careful reader, which gets each cell's own text.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
import pyarrow as pa
from pyarrow import csv

from dse.arrays import Floats, Ints, Texts
from dse.formats.arrow_arrays import cast, dictionary_of, packed_texts, unpacked_texts, values_of
from dse.formats.tables.blocks import PlainNumbers

_DIGITS = b"0123456789"


class Column:
    """The cells of one column. Empty ones are null."""

    def __init__(self, cells: pa.Array) -> None:
        self._cells = cells

    def __len__(self) -> int:
        return len(self._cells)

    @cached_property
    def distinct(self) -> tuple[list[str], Ints]:
        """The different cells in order of appearance, and which one each row has."""
        coded = dictionary_of(self._cells)
        offsets, data = unpacked_texts(coded.dictionary)
        lines = np.insert(np.frombuffer(data, np.uint8), offsets[1:-1], ord("\n"))
        return lines.tobytes().decode().split("\n"), values_of(coded.indices, np.int32).astype(int)

    @cached_property
    def texts(self) -> Texts:
        spellings, which = self.distinct
        return np.array(spellings, dtype=object)[which]

    @cached_property
    def ids(self) -> Floats | None:
        """The numbers, if there is nothing but digits."""
        offsets, data = unpacked_texts(self._cells)
        return None if data.translate(None, _DIGITS) else _parsed(self._cells, offsets)

    @cached_property
    def numbers(self) -> PlainNumbers | None:
        """The numbers, if all are bare and have one kind of decimal mark."""
        cells, (offsets, data) = self._cells, unpacked_texts(self._cells)
        marks = data.translate(None, _DIGITS + b"+-eE")
        mark = "," if marks.startswith(b",") else "."
        if marks.strip(mark.encode()):
            return None
        if mark == ",":
            data = data.replace(b",", b".")
            cells = packed_texts(offsets, data, empty_is_null=True)
        if (values := _parsed(cells, offsets)) is None:
            return None
        return PlainNumbers(values, mark, len(marks), _in_doubt(offsets, data))


class Columns(Mapping[str, Texts]):
    """Columns by name, each made into Python's texts only if it is asked for."""

    def __init__(self, columns: Mapping[str, Column]) -> None:
        self._columns = columns

    def __getitem__(self, name: str) -> Texts:
        return self._columns[name].texts

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)


def split_columns(text: str, delimiter: str, width: int) -> list[Column] | None:
    """The columns of whole lines with no quotes, or None if a line has another width."""
    names = list(map(str, range(width)))
    # Arrow's own copy: its reading thread may be the last to let go, even as Python is exiting.
    source = pa.BufferOutputStream()
    size = source.write(text.encode())
    try:
        table = csv.read_csv(
            pa.BufferReader(source.getvalue()),
            csv.ReadOptions(use_threads=False, block_size=size + 1, column_names=names),
            csv.ParseOptions(delimiter=delimiter, quote_char=False, ignore_empty_lines=False),
            csv.ConvertOptions(
                check_utf8=False,
                column_types=dict.fromkeys(names, pa.large_string()),
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
    except pa.ArrowInvalid:
        return None
    return [Column(column.chunk(0)) for column in table.combine_chunks().columns]


def _parsed(cells: pa.Array, offsets: Ints) -> Floats | None:
    try:
        values = values_of(cast(cells, pa.float64()), float)
    except pa.ArrowInvalid:
        return None
    return np.where(offsets[1:] > offsets[:-1], values, np.nan)


def _in_doubt(offsets: Ints, data: bytes) -> Ints:
    """The rows, all valid numbers, that are like 1.234: the point might group thousands."""
    text, sizes = np.frombuffer(data, np.uint8), np.diff(offsets)
    rows = np.flatnonzero((sizes >= len("1.234")) & (sizes <= len("-123.456")))
    rows = rows[text[offsets[rows + 1] - 4] == ord(".")]
    start, end = offsets[rows], offsets[rows + 1]
    start += text[start] < ord(".")  # a sign
    has_exponent = (text[end - 3] > ord("9")) | (text[end - 2] > ord("9"))
    return rows[(text[start] > ord("0")) & (end - start <= len("123.456")) & ~has_exponent]
