"""A series' tables as CSV files, which can be read while they grow."""

import csv
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path

from dse.arrays import Ints
from dse.formats.atomic import Content
from dse.formats.csv_writer import Table, csv_chunks
from dse.formats.growing import GrowingFiles
from dse.results.files import DIGITS


class CsvSeries:
    """Tables go by their files' names. Sizes are in bytes."""

    def __init__(self, folder: Path, scratch: Path, names: Sequence[str]) -> None:
        self._folder, self._files = folder, GrowingFiles(folder, scratch, names)

    def sizes(self) -> dict[str, int]:
        return self._files.sizes()

    def cut(self, sizes: Mapping[str, int]) -> None:
        for name in self.sizes():
            (self._folder / name).touch()
        self._files.cut(sizes)

    def append(self, tables: Mapping[str, Table]) -> None:
        self._files.append({name: self._rows(name, table) for name, table in tables.items()})

    def final_files(self, scan_starts: Sequence[int], shuffled: Ints | None) -> dict[str, Content]:
        """`shuffled` has each input row's scan, and `scan_starts` each scan's place among them."""
        if shuffled is None:
            return {}
        return {"measurements.csv": self._in_input_order(scan_starts, shuffled)}

    def _rows(self, name: str, table: Table) -> Iterator[bytes]:
        """A table that an earlier release began keeps its columns. One it lacked starts now."""
        path = self._folder / name
        if not path.exists() or not path.stat().st_size:
            return csv_chunks(table, DIGITS)
        with path.open(encoding="utf-8", newline="") as file:
            width = len(next(csv.reader(file)))
        return csv_chunks(dict(islice(table.items(), width)), DIGITS, header=False)

    def _in_input_order(self, scan_starts: Sequence[int], scan_of_row: Ints) -> Iterator[bytes]:
        """Deal the rows out again, with one cursor for each scan."""
        with (self._folder / "measurements.csv").open("rb") as file:
            yield _csv_row(file)
            cursors = [file.tell(), *scan_starts[1:]]
            for scan in scan_of_row:
                file.seek(cursors[scan])
                row = _csv_row(file)
                cursors[scan] += len(row)
                yield row


def _csv_row(lines: Iterator[bytes]) -> bytes:
    row = next(lines)
    while row.count(b'"') % 2:  # a line break within a cell
        row += next(lines)
    return row
