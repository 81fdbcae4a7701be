"""The rows of an .xlsx workbook, as text. Formulas give their stored results and are never run."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl

from dse.errors import DseError, InputError
from dse.formats import limits
from dse.formats.tables.blocks import TITLE_ROWS, Block, Header, Layout, Percent, Row

_EXCEL_ROWS, _EXCEL_COLUMNS = 2**20, 2**14
_SMALL_BYTES = 2**24  # below this, no expansion can do harm
_BATCH_ROWS = 20


def workbook_blocks(path: Path, layout: Layout) -> Iterator[Block]:
    """The table on the one sheet that has its header."""
    with path.open("rb") as file:
        with _reading(path):
            _check_expansion(path)
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            first = book.worksheets[0]
        with closing(book):
            sheets = [sheet for sheet in book.worksheets if _has_header(_rows(sheet, path), layout)]
            if len(sheets) > 1:
                raise InputError(
                    f"{path}: sheets `{sheets[0].title}` and `{sheets[1].title}` both hold such a "
                    "table. Keep one, or join them on one sheet."
                )
            rows = _rows(sheets[0] if sheets else first, path)
            yield from Header(rows, layout, str(path), "row").blocks(rows)


def _has_header(rows: Iterator[Row], layout: Layout) -> bool:
    return any(not layout.missing(cells) for _, cells in islice(rows, TITLE_ROWS))


def _check_expansion(path: Path) -> None:
    # zipfile never yields more than a member's declared size, so the declared sizes can be trusted.
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    by_ratio = max(_SMALL_BYTES, limits.WORKBOOK_EXPANSION * path.stat().st_size)
    limits.check_size(f"{path}, expanded", size, min(by_ratio, limits.WORKBOOK_EXPANDED_BYTES))


def _rows(sheet: Any, path: Path) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record too small a range
    rows = enumerate((list(map(_text, cells)) for cells in sheet.iter_rows()), 1)
    while True:
        with _reading(path):
            batch = list(islice(rows, _BATCH_ROWS))
        if not batch:
            return
        for number, cells in batch:
            if number > _EXCEL_ROWS or len(cells) > _EXCEL_COLUMNS:
                raise InputError(
                    f"{path}, row {number}: over the limit of {_EXCEL_ROWS:,} rows and "
                    f"{_EXCEL_COLUMNS:,} columns. Delete what lies beyond the table."
                )
            yield number, cells


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and cell.has_style and cell.number_format.endswith("%"):
        return Percent(value)
    return "" if value is None else str(value)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        # openpyxl warns of styles and extensions that it skips; only values are wanted here.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            yield
    except DseError:
        raise
    except Exception as error:  # a damaged file raises whatever its zip or XML parser does
        raise InputError(
            f"{path}: not a readable .xlsx workbook ({str(error)[:100]}). "
            "Save it again as .xlsx, or as CSV."
        ) from None
