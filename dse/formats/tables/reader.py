"""Tables as people save them (text, workbooks, Parquet, DataFrames), read block by block."""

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

_PARQUET_MARK = b"PAR1"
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
    elif mark == _PARQUET_MARK:
        from dse.formats.tables.parquet import parquet_frames

        for frame in parquet_frames(path, limit):
            yield _frame_block(frame, layout, str(path))
    else:
        yield from delimited_blocks(path, layout, limit)


def source_name(source: Any, of_frame: str = "the DataFrame") -> str:
    return str(source) if isinstance(source, str | PathLike) else of_frame


def _frame_block(frame: Any, layout: Layout, source: str = "DataFrame") -> Block:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"expected a path or a DataFrame, not a {type(frame).__name__}.")
    frame = frame.dropna(how="all")
    labels = frame.index.to_numpy()
    if levels := [name for name in frame.index.names if name and name not in frame.columns]:
        frame = frame.reset_index(levels)
    elif isinstance(frame.index, pd.DatetimeIndex) and "index" not in frame.columns:
        frame = frame.assign(index=frame.index)
    columns = {}
    for name, position in layout.positions(list(map(str, frame.columns)), source).items():
        column = frame.iloc[:, position]
        if column.dtype.kind == "f" or (column.dtype.kind in "iu" and not column.hasnans):
            columns[name] = column.to_numpy(float if column.dtype.kind == "f" else np.int64)
        else:
            columns[name] = texts(column)
    return Block(source, "row", labels, columns)


def texts(column: Any) -> Texts:
    """A pandas column as text, with "" where it has no value."""
    if column.dtype.kind == "M":  # few of its times differ, and each is slow to spell
        which, times = column.factorize()
        return np.array([*map(str, times), ""], dtype=object)[which]
    return np.where(column.isna(), "", column.astype(object).map(str)).astype(object)
