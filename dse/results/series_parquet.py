"""A series' tables as Parquet files.

Such a file cannot be read or continued without its footer. So each scan is appended to a spool, as
an Arrow stream of its own, and the files are made from the spools at the end.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from dse.arrays import Ints
from dse.formats import parquet_writer
from dse.formats.arrow_arrays import number_array
from dse.formats.atomic import Content
from dse.formats.csv_writer import Table
from dse.formats.parquet_writer import arrow_table, common_schema, conformed, parquet_chunks
from dse.results.files import PARQUET_MARK
from dse.results.tables import ID_COLUMNS


class ParquetSeries:
    """As `CsvSeries`, but the sizes are those of the spools."""

    def __init__(self, scratch: Path, names: Sequence[str]) -> None:
        self._spools = {name: scratch / f"{name}.spool" for name in names}

    def sizes(self) -> dict[str, int]:
        return {name: x.stat().st_size if x.exists() else 0 for name, x in self._spools.items()}

    def cut(self, sizes: Mapping[str, int]) -> None:
        for name, spool in self._spools.items():
            spool.touch()
            os.truncate(spool, sizes[name])

    def append(self, tables: Mapping[str, Table]) -> None:
        for name, table in tables.items():
            rows = arrow_table(table, ID_COLUMNS)
            with self._spools[name].open("ab") as spool:
                with pa.ipc.new_stream(spool, rows.schema) as stream:
                    stream.write_table(rows)
                spool.flush()
                os.fsync(spool.fileno())

    def final_files(self, scan_starts: Sequence[int], shuffled: Ints | None) -> dict[str, Content]:
        files: dict[str, Content] = {}
        for name, spool in self._spools.items():
            schema, parts = common_schema(part.schema for part in _scans(spool)), _scans(spool)
            if shuffled is not None and name == "measurements.parquet":
                parts = _in_input_order(spool, schema, scan_starts, shuffled)
            files[name] = parquet_chunks(schema, parts, PARQUET_MARK)
        return files


def _scans(spool: Path) -> Iterator[pa.Table]:
    with pa.OSFile(os.fsencode(spool)) as file:
        while file.tell() < file.size():
            yield pa.ipc.open_stream(file).read_all()


def _in_input_order(
    spool: Path, schema: pa.Schema, scan_starts: Sequence[int], scan_of_row: Ints
) -> Iterator[pa.Table]:
    """Deal the rows out again, a row group at a time, with one cursor for each scan."""
    cursors = np.zeros(len(scan_starts), dtype=int)
    for first in range(0, len(scan_of_row), parquet_writer.GROUP_ROWS):
        group, pieces = scan_of_row[first : first + parquet_writer.GROUP_ROWS], []
        with pa.memory_map(os.fsencode(spool)) as file:  # mapped, so only these rows are read
            for scan, count in zip(*np.unique(group, return_counts=True), strict=True):
                file.seek(scan_starts[scan])
                rows = pa.ipc.open_stream(file).read_all().slice(cursors[scan], count)
                pieces.append(conformed(rows, schema))
                cursors[scan] += count
            places = np.argsort(np.argsort(group, kind="stable"))
            yield pa.concat_tables(pieces).take(number_array(places))
