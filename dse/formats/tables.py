"""Tables as people save them (delimited text, workbooks, DataFrames), read block by block."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, islice
from os import PathLike
from pathlib import Path
from typing import Any, NoReturn, TextIO

import numpy as np

from dse.arrays import Bools, Ints, Texts
from dse.errors import InputError
from dse.formats import limits
from dse.formats.lookup import nearest
from dse.formats.text import detect_encoding, open_bytes, open_text

BLOCK_ROWS = 20_000
TITLE_ROWS = 100  # how far down the header may stand
_DELIMITERS = ",;\t|"
_WORKBOOK_MARK, _OLD_WORKBOOK_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

Row = tuple[int, list[str]]  # a line's number and its cells


@dataclass(frozen=True)
class Layout:
    """The columns that a reader knows. Their headings match in any case and spacing."""

    required: tuple[str, ...]
    optional: tuple[str, ...] = ()

    def name(self, heading: str) -> str:
        plain = re.sub(r"[\s_-]+", "_", heading.strip(" \t\xa0\ufeff#'").lower())
        return plain if plain in self.required + self.optional else heading.strip()

    def missing(self, headings: Iterable[str]) -> list[str]:
        names = set(map(self.name, headings))
        return [name for name in self.required if name not in names]

    def positions(self, headings: Sequence[str], place: str) -> dict[str, int]:
        """Where each named column stands. A repeated extra column gains its position as suffix."""
        if missing := self.missing(headings):
            unknown = (heading for heading in headings if self.name(heading) not in self.required)
            match = nearest(missing[0], unknown)
            mend = f"Is `{match}` meant to be it?" if match else "Add it."
            raise InputError(
                f"{place}: no column `{missing[0]}`; the header needs "
                f"{', '.join(self.required)}. {mend}"
            )
        if len(headings) > limits.TABLE_COLUMNS:
            raise InputError(f"{place}: over the limit of {limits.TABLE_COLUMNS:,} columns.")
        found: dict[str, int] = {}
        for position, name in enumerate(map(self.name, headings)):
            if name in found and name in self.required + self.optional:
                raise InputError(f"{place}: two columns are named `{name}`. Remove or rename one.")
            if name:
                found[f"{name}_{position + 1}" if name in found else name] = position
        return found


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive rows. Cells are raw text, except that a DataFrame's numbers stay numbers."""

    source: str
    counter: str  # what `lines` counts: "line" or "row"
    lines: Ints
    columns: Mapping[str, Texts]
    delimiter: str = ""

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int) -> str:
        return f"{self.source}, {self.counter} {self.lines[row]}"

    def cell(self, name: str, row: int) -> str:
        cell = self.columns[name][row] if name in self.columns else ""
        return cell.strip()[:60] if isinstance(cell, str) else f"{cell:.15g}"

    def refuse(self, wrong: Bools, message: str) -> None:
        """Raise for the first wrong row. `{name}` in the message stands for that row's cell."""
        if wrong.any():
            row, others = int(np.argmax(wrong)), np.count_nonzero(wrong) - 1
            text = re.sub(r"\{(\w+)\}", lambda match: self.cell(match[1], row), message)
            more = " Later rows have the same fault." if others else ""
            raise InputError(f"{self.place(row)}: {text}{more}")


def read_blocks(source: Any, layout: Layout, limit: int | None) -> Iterator[Block]:
    """The rows under the header of a file or DataFrame, less empty rows and `#` comments."""
    if not isinstance(source, str | PathLike):
        yield _frame_block(source, layout)
        return
    path = Path(source)
    with open_bytes(path, limit) as file:
        mark = file.read(4)
    if mark == _OLD_WORKBOOK_MARK:
        raise InputError(f"{path}: this is an old or encrypted workbook. Save it as .xlsx or CSV.")
    if mark == _WORKBOOK_MARK:
        from dse.formats.workbook import sheet_rows

        with closing(sheet_rows(path, lambda rows: _has_header(rows, layout))) as rows:
            yield from _blocks(rows, layout, str(path), "row", "")
        return
    with open_text(path, detect_encoding(path, limit)) as text:
        lines = _lines(text, path)
        head = list(islice(lines, TITLE_ROWS))
        delimiter = min(_DELIMITERS, key=lambda mark: _fewest_missing(head, mark, layout))
        records = _records(chain(head, lines), delimiter, path)
        yield from _blocks(records, layout, str(path), "line", delimiter)


def _lines(file: TextIO, path: Path) -> Iterator[str]:
    while line := file.readline(limits.LINE_CHARACTERS):
        if len(line) == limits.LINE_CHARACTERS:
            raise InputError(
                f"{path}: a line is over the limit of {limits.LINE_CHARACTERS:,} characters. "
                "Check that this is the right file."
            )
        yield line.strip("\ufeff\x1a")  # left by joining files, and by DOS


def _fewest_missing(lines: list[str], delimiter: str, layout: Layout) -> int:
    rows = (line.replace('"', "").split(delimiter, limits.TABLE_COLUMNS) for line in lines)
    return min((len(layout.missing(cells)) for cells in rows), default=0)


def _has_header(rows: Iterable[Row], layout: Layout) -> bool:
    return any(not layout.missing(cells) for _, cells in islice(rows, TITLE_ROWS))


def _records(lines: Iterable[str], delimiter: str, path: Path) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    first = 1
    try:
        for cells in reader:
            if reader.line_num > first and _swallows_rows(cells, delimiter):
                _refuse_quote(path, first)
            yield first, cells
            first = reader.line_num + 1
    except csv.Error:
        _refuse_quote(path, first)


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """A note may run over several lines, but lines that look like rows mean a stray quote."""
    later = (line for cell in cells for line in cell.split("\n")[1:])
    return any(line.count(delimiter) >= min(len(cells) - 1, 3) for line in later)


def _refuse_quote(path: Path, line: int) -> NoReturn:
    raise InputError(
        f"{path}, line {line}: a quote is not closed, or a cell is too long. Mend that cell."
    ) from None


def _blocks(
    rows: Iterator[Row], layout: Layout, source: str, counter: str, delimiter: str
) -> Iterator[Block]:
    rows = (row for row in rows if any(map(str.strip, row[1])))
    line, header = _header(rows, layout, source)
    positions = layout.positions(header, f"{source}, {counter} {line}")
    width = max(positions.values()) + 1
    body = (row for row in rows if row[1] != header and not _is_comment(row[1]))
    while chunk := list(islice(body, BLOCK_ROWS)):
        for line, cells in chunk:
            if len(cells) > width and any(map(str.strip, cells[width:])):
                raise InputError(
                    f"{source}, {counter} {line}: more cells than the header's {width}. Name each "
                    "column, and if numbers have decimal commas, separate cells by semicolons."
                )
            if len(cells) != width:
                cells[:] = (cells + [""] * width)[:width]
        table = np.array([cells for _, cells in chunk], dtype=object)
        columns = {name: table[:, position] for name, position in positions.items()}
        yield Block(source, counter, np.array([line for line, _ in chunk]), columns, delimiter)


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not any(cells[2:])


def _header(rows: Iterator[Row], layout: Layout, source: str) -> Row:
    """The first row with every required column; failing that, the nearest miss."""
    passed = []
    for row in islice(rows, TITLE_ROWS):
        if not layout.missing(row[1]):
            return row
        passed.append(row)
    if not passed:
        wanted = ",".join(layout.required)
        raise InputError(f"{source}: the file is empty. It needs a header with {wanted}, and rows.")
    return min(passed, key=lambda row: len(layout.missing(row[1])))


def _frame_block(frame: Any, layout: Layout) -> Block:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"expected a path or a DataFrame, not a {type(frame).__name__}.")
    frame = frame.dropna(how="all")
    labels = frame.index.to_numpy()
    if levels := [name for name in frame.index.names if name and name not in frame.columns]:
        frame = frame.reset_index(levels)
    columns = {}
    for name, position in layout.positions(list(map(str, frame.columns)), "DataFrame").items():
        column = frame.iloc[:, position]
        if column.dtype.kind == "f" or (column.dtype.kind in "iu" and not column.hasnans):
            columns[name] = column.to_numpy(float if column.dtype.kind == "f" else np.int64)
        else:
            columns[name] = texts(column)
    return Block("DataFrame", "row", labels, columns)


def texts(column: Any) -> Texts:
    """A pandas column as text, with "" where it has no value."""
    return np.where(column.isna(), "", column.astype(object).map(str)).astype(object)
