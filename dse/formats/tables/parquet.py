"""The rows of a Parquet file, batch by batch."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pyarrow import parquet

from dse.errors import DseError, InputError
from dse.formats import limits
from dse.formats.tables.blocks import block_rows

_BUFFER_BYTES = 2**16  # for each column; without it, a whole row group is read at once


def parquet_frames(path: Path, limit: int | None) -> Iterator[Any]:
    """DataFrames, indexed by the row's number from 1. A stored index is one of their columns."""
    try:
        with path.open("rb") as stream:
            file = parquet.ParquetFile(stream, buffer_size=_BUFFER_BYTES, pre_buffer=False)
            about, done = file.metadata, 0
            if limit is not None:  # a few bytes can stand for millions of equal cells
                limits.check_size(
                    f"{path}, expanded", 8 * about.num_rows * about.num_columns, limit
                )
            for batch in file.iter_batches(block_rows(about.num_columns), use_threads=False):
                frame = batch.to_pandas(ignore_metadata=True, use_threads=False)
                frame.index += done + 1
                done += len(frame)
                yield frame
    except (DseError, MemoryError):
        raise
    except Exception as error:  # a damaged file raises whatever its decoder does
        raise InputError(
            f"{path}: not a readable Parquet file ({str(error)[:100]}). Export it again."
        ) from None
