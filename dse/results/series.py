"""A series' results, written scan by scan."""

import json
import os
import shutil
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dse.arrays import Ints
from dse.errors import InputError
from dse.formats.atomic import Content, publish, write_file, write_files, writing_to
from dse.formats.csv_writer import Table
from dse.records import MeterStatus
from dse.results.files import TABLES, check_folder, earlier_results
from dse.results.history import History
from dse.results.report.page import report_page
from dse.results.result import Result
from dse.results.series_csv import CsvSeries
from dse.results.solved import SolvedScan
from dse.results.summary import FORMAT, Summary

if TYPE_CHECKING:
    from dse.results.series_parquet import ParquetSeries

IN_PROGRESS = "dse-in-progress"
_SCRATCH = ".dse-series"
_FINAL = "final"  # in the scratch folder, once the last files are written and only renames remain


class SeriesWriter:
    """Call `append` for each scan, then `finish`.

    The tables grow in `folder`. If it holds earlier results, they grow in `folder/IN_PROGRESS`
    instead and replace those at the end. To resume, pass the number of scans that a checkpoint
    vouches for as `resume`; anything written after them is dropped. `tables` names the files.
    """

    def __init__(
        self,
        folder: Path,
        inputs: Iterable[Path] = (),
        resume: int = 0,
        started: float | None = None,
        tables: Sequence[str] = TABLES,
        table_format: str = "csv",
    ) -> None:
        inputs, table_files = list(inputs), [f"{name}.{table_format}" for name in tables]
        self._names = [*table_files, "report.html", "summary.json"]
        for place in (folder, folder / IN_PROGRESS):
            check_folder(place, inputs, self._names)
        self._folder, self._tables, self._format = folder, tables, table_format
        self._started = time.perf_counter() if started is None else started
        self._history = History()
        self._last: Result | None = None
        self._scan_starts: list[int] = [0]  # in the table of measurements, in bytes
        if resume:
            aside = (folder / IN_PROGRESS).is_dir()
        else:
            aside = any((folder / x).exists() for x in (*self._names, *earlier_results(folder)))
        self.live = folder / IN_PROGRESS if aside else folder
        self._scratch = self.live / _SCRATCH
        self._files = self._open_tables(table_files)
        if resume:
            with writing_to(folder):
                self._resume(resume)

    def __len__(self) -> int:
        return len(self._history)

    def append(self, result: Result, extra: Mapping[str, Table] | None = None) -> None:
        """Write one scan, built with its `time`. `extra` has the tables that a result lacks."""
        tables = {name: result.table(name) for name in self._tables if name in TABLES}
        self.append_tables(tables | dict(extra or {}), result.summary, _bad_meters(result.scan))
        self._last = result

    def append_tables(
        self, tables: Mapping[str, Table], summary: Summary, bad_meters: Sequence[str] = ()
    ) -> None:
        """Write one scan for a federation's coordinator, which has no `Result`."""
        first = len(self) == 0
        with writing_to(self.live):
            if first:
                self._clear()
            self._files.append({f"{name}.{self._format}": tables[name] for name in self._tables})
            record = {
                "format": FORMAT,
                "sizes": self._files.sizes(),
                "summary": summary,
                "bad_meters": bad_meters,
            }
            with (self._scratch / "journal").open("a") as journal:
                print(json.dumps(record), file=journal, flush=True)
                os.fsync(journal.fileno())
        self._remember(record)
        # Rewriting the list of scans every time would cost the square of their number.
        if len(self) % (1 + len(self) // 1000) == 0:
            write_file(self.live / "summary.json", self._history.json(False, self._elapsed()))

    def finish(
        self, scan_of_row: Ints | None = None, mark_finished: Callable[[], None] | None = None
    ) -> Summary:
        """Write the report and the final summary, and return the latter.

        Pass `Measurements.scan`, to restore the order of an input that was not sorted by time.
        Until `mark_finished` has been called, a writer that resumes can complete this.
        """
        summary, final = self._history.summary(True, self._elapsed()), self._scratch / _FINAL
        with writing_to(self._folder):
            if not final.exists():
                drafts = final.with_suffix(".drafts")
                write_files(drafts, self._final_files(summary, scan_of_row))
                drafts.rename(final)
            for name in self._names_in(final):
                os.replace(final / name, self.live / name)
            if self.live != self._folder and (left := self._names_in(self.live)):
                obsolete = [n for n in earlier_results(self._folder) if n not in self._names]
                publish(self.live, self._folder, left, obsolete)
            if mark_finished:
                mark_finished()
            shutil.rmtree(self._scratch)
            if self.live != self._folder:
                with suppress(OSError):
                    self.live.rmdir()
        return summary

    def _open_tables(self, names: Sequence[str]) -> "CsvSeries | ParquetSeries":
        if self._format == "csv":
            return CsvSeries(self.live, self._scratch, names)
        from dse.results.series_parquet import ParquetSeries

        return ParquetSeries(self._scratch, names)

    def _final_files(self, summary: Summary, scan_of_row: Ints | None) -> dict[str, Content]:
        is_sorted = scan_of_row is None or np.all(np.diff(scan_of_row) >= 0)
        files = self._files.final_files(self._scan_starts, None if is_sorted else scan_of_row)
        files["report.html"] = report_page(summary, self._last)
        files["summary.json"] = self._history.json(True, summary["seconds"]["total"])
        return files

    def _names_in(self, place: Path) -> list[str]:
        return [name for name in self._names if (place / name).exists()]

    def _clear(self) -> None:
        """Remove what an abandoned series left."""
        for place in (self._folder, self._folder / IN_PROGRESS):
            shutil.rmtree(place / _SCRATCH, ignore_errors=True)
        for name in (*reversed(self._names), *earlier_results(self._folder / IN_PROGRESS)):
            (self._folder / IN_PROGRESS / name).unlink(missing_ok=True)
        with suppress(OSError):
            (self._folder / IN_PROGRESS).rmdir()
        self._scratch.mkdir(parents=True)

    def _resume(self, count: int) -> None:
        path, sizes, end = self._scratch / "journal", {}, 0
        with suppress(FileNotFoundError, ValueError, KeyError), path.open("rb") as journal:
            for line in islice(journal, count):
                record = json.loads(line)
                if record["format"] > FORMAT:
                    raise InputError(f"{path} is from a newer dse; upgrade, or drop --resume")
                self._remember(record)
                sizes, end = record["sizes"], end + len(line)
        if len(self) == count and (self._scratch / _FINAL).exists():
            return
        found = self._files.sizes()
        sizes = dict.fromkeys(found, 0) | sizes
        if len(self) < count or any(found[name] < sizes[name] for name in found):
            raise InputError(
                f"the results in {self.live} no longer hold the checkpoint's {count} scans; "
                "run again without --resume"
            )
        os.truncate(path, end)
        self._files.cut(sizes)

    def _remember(self, record: Mapping[str, Any]) -> None:
        self._history.add(record["summary"], record["bad_meters"])
        self._scan_starts.append(record["sizes"].get(f"measurements.{self._format}", 0))

    def _elapsed(self) -> float:
        return time.perf_counter() - self._started


def _bad_meters(scan: SolvedScan) -> list[str]:
    return scan.meter_names(np.flatnonzero(scan.meter_status == MeterStatus.BAD))
