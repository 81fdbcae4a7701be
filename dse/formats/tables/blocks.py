"""What every kind of table has: a header that names known columns, and blocks of rows under it."""

import re
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dse.arrays import Bools, Floats, Ints, Texts
from dse.errors import InputError
from dse.formats import limits
from dse.formats.lookup import nearest

if TYPE_CHECKING:
    from dse.formats.tables.columnar import Column

BLOCK_ROWS = 20_000
BLOCK_CELLS = 200_000
TITLE_ROWS = 100  # how far down the header may stand

Row = tuple[int, list[str]]  # a line's number and its cells


class Percent(str):
    """A number that its workbook shows as a percentage: 0.01, where the user typed 1%."""


class PlainNumbers(NamedTuple):
    """A column of bare numbers with one kind of mark."""

    values: Floats
    mark: str
    n_marks: int
    in_doubt: Ints  # the rows, such as 1.234, whose mark might group thousands


def block_rows(width: int) -> int:
    return max(min(BLOCK_ROWS, BLOCK_CELLS // max(width, 1)), 1)


@dataclass(frozen=True)
class Layout:
    """The columns that a reader knows. Their headings match in any case and spacing."""

    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    otherwise: str = ""  # advice for a table that lacks several of the required columns

    @property
    def names(self) -> tuple[str, ...]:
        return self.required + self.optional

    def name(self, heading: str) -> str:
        plain = re.sub(r"[\s_-]+", "_", heading.strip(" \t\xa0\ufeff#'").lower())
        return plain if plain in self.names else heading.strip()

    def missing(self, headings: Iterable[str]) -> list[str]:
        names = set(map(self.name, headings))
        return [name for name in self.required if name not in names]

    def positions(self, headings: Sequence[str], place: str) -> dict[str, int]:
        """Where each named column stands. A repeated extra column gains its position as suffix."""
        if missing := self.missing(headings):
            unknown = (heading for heading in headings if self.name(heading) not in self.required)
            match = nearest(missing[0], unknown)
            mend = f"Is `{match}` meant to be it?" if match else "Add it, or rename its column."
            if len(headings) == 1 and not self.missing(headings[0].split()):
                mend = "Separate the cells by commas, semicolons or tabs, not by spaces."
            elif len(missing) > 1 and self.otherwise:
                mend += f" {self.otherwise}"
            raise InputError(
                f"{place}: no column `{missing[0]}`; the header needs "
                f"{', '.join(self.required)}. {mend}"
            )
        if len(headings) > limits.TABLE_COLUMNS:
            raise InputError(f"{place}: over the limit of {limits.TABLE_COLUMNS:,} columns.")
        found: dict[str, int] = {}
        for position, name in enumerate(map(self.name, headings)):
            if name in found and name in self.names:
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
    # The same cells as Arrow holds them, if it split them. These are quicker to read.
    columnar: Mapping[str, "Column"] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    def with_columns(self, columns: Mapping[str, Texts]) -> "Block":
        kept = {name: own for name, own in self.columnar.items() if name not in columns}
        both = ChainMap(dict(columns), self.columns)  # type: ignore[arg-type]
        return replace(self, columns=both, columnar=kept)

    def take(self, rows: Bools) -> "Block":
        if rows.all():
            return self
        columns = {name: cells[rows] for name, cells in self.columns.items()}
        return replace(self, lines=self.lines[rows], columns=columns, columnar={})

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


class Header:
    """The header among a file's first rows. It takes from `rows` no further than itself."""

    def __init__(
        self, rows: Iterator[Row], layout: Layout, source: str, counter: str, delimiter: str = ""
    ) -> None:
        self._source, self._counter, self._delimiter = source, counter, delimiter
        self.line, self.cells = _find_header(rows, layout, source)
        self.positions = layout.positions(self.cells, f"{source}, {counter} {self.line}")
        self.width = max(self.positions.values()) + 1

    def blocks(self, rows: Iterator[Row]) -> Iterator[Block]:
        """The rows, less empty ones, `#` comments and repeats of the header."""
        body = (row for row in rows if self._is_data(row[1]))
        while chunk := list(islice(body, block_rows(self.width))):
            table = np.array([self._fitted(*row) for row in chunk], dtype=object)
            yield self.block(np.array([line for line, _ in chunk]), table)

    def block(self, lines: Ints, table: Texts) -> Block:
        columns = {name: table[:, position] for name, position in self.positions.items()}
        return Block(self._source, self._counter, lines, columns, self._delimiter)

    def columnar_block(self, lines: Ints, cells: Sequence["Column"]) -> Block:
        from dse.formats.tables.columnar import Columns

        named = {name: cells[position] for name, position in self.positions.items()}
        return Block(self._source, self._counter, lines, Columns(named), self._delimiter, named)

    def _is_data(self, cells: list[str]) -> bool:
        if not any(map(str.strip, cells)) or cells == self.cells:
            return False
        return not cells[0].startswith("#") or any(cells[2:])

    def _fitted(self, line: int, cells: list[str]) -> list[str]:
        if len(cells) == self.width:
            return cells
        if any(map(str.strip, cells[self.width :])):
            raise InputError(
                f"{self._source}, {self._counter} {line}: more cells than the header's "
                f"{self.width}. Name each column, and if numbers have decimal commas, separate "
                "cells by semicolons."
            )
        return (cells + [""] * self.width)[: self.width]


def _find_header(rows: Iterator[Row], layout: Layout, source: str) -> Row:
    """The first row with every required column; failing that, the nearest miss."""
    passed = []
    for row in islice((row for row in rows if any(map(str.strip, row[1]))), TITLE_ROWS):
        if not layout.missing(row[1]):
            return row
        passed.append(row)
    if not passed:
        wanted = ",".join(layout.required)
        raise InputError(f"{source}: the file is empty. It needs a header with {wanted}, and rows.")
    return min(passed, key=lambda row: len(layout.missing(row[1])))
