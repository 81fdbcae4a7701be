"""Tables as people save them (delimited text, workbooks, DataFrames), read block by block."""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from dse.arrays import Texts
from dse.errors import InputError
from dse.formats.tables.blocks import Block, Layout
from dse.formats.tables.delimited import delimited_blocks
from dse.formats.text import open_bytes

_WORKBOOK_MARK, _OLD_WORKBOOK_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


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
        from dse.formats.tables.workbook import workbook_blocks

        yield from workbook_blocks(path, layout)
    else:
        yield from delimited_blocks(path, layout, limit)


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
