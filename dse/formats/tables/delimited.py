"""Delimited text: commas, semicolons, tabs or bars."""

import csv
import io
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NoReturn, TextIO

import numpy as np

from dse.errors import InputError
from dse.formats import limits
from dse.formats.tables.blocks import TITLE_ROWS, Block, Header, Layout, Row
from dse.formats.text import detect_encoding, open_text

BLOCK_CHARACTERS = 2**19
# Arrow repays its import from about this size on, unless a block has few rows to each column.
COLUMNAR_BYTES, _COLUMNAR_WIDTH = 2**21, 64
_DELIMITERS = ",;\t|"


def delimited_blocks(path: Path, layout: Layout, limit: int | None) -> Iterator[Block]:
    """Plain text is split at once. From the first block that is not plain, it goes row by row."""
    with open_text(path, detect_encoding(path, limit)) as file:
        head = list(islice(_lines(file, path), TITLE_ROWS))
        delimiter = min(_DELIMITERS, key=lambda mark: _fewest_missing(head, mark, layout))
        file.seek(0)
        rows = _records(_lines(file, path), 1, delimiter, path)
        header = Header(rows, layout, str(path), "line", delimiter)
        line = header.line + 1 + "".join(header.cells).count("\n")
        is_large = path.stat().st_size >= COLUMNAR_BYTES and header.width <= _COLUMNAR_WIDTH
        split = _split_by_arrow if is_large else _split
        while text := file.read(BLOCK_CHARACTERS) + next(_lines(file, path), ""):
            is_plain = text.endswith("\n") and not any(mark in text for mark in '"#\ufeff\x1a')
            block = split(text, line, delimiter, header) if is_plain else None
            if block is None or not _is_all_data(block, header, layout):
                rest = chain(_lines(io.StringIO(text), path), _lines(file, path))
                yield from header.blocks(_records(rest, line, delimiter, path))
                return
            yield block
            line += len(block)


def _split(text: str, line: int, delimiter: str, header: Header) -> Block | None:
    """Lines with no quote or comment as a block, unless one is of another width."""
    cells = text.replace("\n", f"{delimiter}\n{delimiter}").split(delimiter)[:-1]
    count, stride = text.count("\n"), header.width + 1
    if len(cells) != count * stride or set(cells[header.width :: stride]) != {"\n"}:
        return None
    table = np.array(cells, dtype=object).reshape(count, stride)
    return header.block(line + np.arange(count), table)


def _split_by_arrow(text: str, line: int, delimiter: str, header: Header) -> Block | None:
    from dse.formats.tables.columnar import split_columns

    columns = split_columns(text, delimiter, header.width)
    return header.columnar_block(line + np.arange(len(columns[0])), columns) if columns else None


def _is_all_data(block: Block, header: Header, layout: Layout) -> bool:
    """Whether one column shows that no row is empty or a repeat of the header."""
    name = layout.required[0] if layout.required[0] in block.columns else next(iter(block.columns))
    column = block.columnar.get(name)
    cells = set(block.columns[name].tolist()) if column is None else column.distinct[0]
    return not {cell.strip() for cell in cells} & {"", header.cells[header.positions[name]].strip()}


def _lines(file: TextIO, path: Path) -> Iterator[str]:
    while line := file.readline(limits.LINE_CHARACTERS):
        if len(line) == limits.LINE_CHARACTERS:
            raise InputError(
                f"{path}: a line is over the limit of {limits.LINE_CHARACTERS:,} characters. "
                "Check that this is the right file."
            )
        yield line.strip("\ufeff\x1a")  # left by joining files, and by DOS


def _fewest_missing(lines: list[str], delimiter: str, layout: Layout) -> int:
    fewest = len(layout.required)
    for line in lines:
        cells = line.replace('"', "").split(delimiter, limits.EXPORT_COLUMNS)
        if not (fewest := min(fewest, len(layout.missing(cells)))):
            break
    return fewest


def _records(lines: Iterable[str], start: int, delimiter: str, path: Path) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    first = start
    try:
        for cells in reader:
            following = start + reader.line_num
            if following > first + 1 and _swallows_rows(cells, delimiter):
                _refuse_quote(path, first)
            yield first, cells
            first = following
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
