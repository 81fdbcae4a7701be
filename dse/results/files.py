"""A result's files in the user's folder."""

import os
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryFile

from dse.errors import InputError
from dse.formats.atomic import Content, refuse_inputs, write_files, writing_to
from dse.formats.csv_writer import Table, csv_chunks
from dse.formats.folder_lock import locked_folder
from dse.results.report.page import report_page
from dse.results.result import Result
from dse.results.summary import Summary, summary_json
from dse.results.tables import ID_COLUMNS

DIGITS = 12
TABLES = ("buses", "branches", "measurements", "convergence", "model_errors")
# summary.json is last, so that it vouches for the whole set (see `dse.formats.atomic.publish`).
FILES = (*(f"{name}.csv" for name in TABLES), "report.html", "summary.json")
TABLE_FORMATS = ("csv", "parquet")  # each is its files' suffix
PARQUET_MARK = "State estimate by dse"

# One thread prepares the rows, and cannot keep more than these busy spelling them.
_MOST_THREADS = 3
# Every file that some kind of run writes, and words in its label that tell it from a user's own.
_MARKS = {
    "buses.csv": b"va_std_deg",
    "branches.csv": b"q_to_mvar",
    "measurements.csv": b"normalized_residual",
    "convergence.csv": b"primal_residual",
    "model_errors.csv": b"evidence,verdict",
    "timing.csv": b"compute_seconds",
    "exchange.csv": b"receiver",
    "estimate_SV.xml": b"State estimate by dse",
    "report.html": b"<title>State estimate of",
    "summary.json": b'"format"',
} | {f"{name}.parquet": PARQUET_MARK.encode() for name in (*TABLES, "timing")}


def check_folder(folder: Path, inputs: Iterable[Path] = (), names: Sequence[str] = FILES) -> None:
    """Refuse a folder that these files cannot safely go to. Call it before a long solve."""
    inputs = list(inputs)
    refuse_inputs([folder / name for name in names], inputs)
    with writing_to(folder):
        existing = next(path for path in [folder, *folder.absolute().parents] if path.exists())
        if not existing.is_dir():
            raise InputError(f"{existing} is a file, not a folder; choose another --out")
        with TemporaryFile(dir=existing, buffering=0) as probe:  # permissions miss a full disk
            probe.write(b"?")
        ours = earlier_results(folder)
        refuse_inputs([folder / name for name in ours], inputs)  # these would all be removed
        for path in (folder / name for name in names if name not in ours):
            if path.exists() and path.stat().st_size:
                raise InputError(
                    f"{path} is not an earlier result of dse and would be overwritten; "
                    "move it, or choose another --out"
                )


def earlier_results(folder: Path) -> list[str]:
    """The names of the files in `folder` that a run wrote."""
    return [name for name, mark in _MARKS.items() if mark in _label(folder / name)]


def write_result(
    result: Result,
    folder: Path,
    inputs: Iterable[Path] = (),
    started: float | None = None,
    extra: Mapping[str, Content] | None = None,
    table_format: str = "csv",
) -> None:
    """Write every file of a run as one set, with any `extra` ones.

    `started` is the run's first `time.perf_counter()`, from which `seconds.total` is counted.
    """

    def table(name: str) -> Iterator[bytes]:  # a generator, so that one table is held at a time
        yield from table_chunks(result.table(name), table_format)

    def report() -> Iterator[bytes]:  # made while the disk takes the tables
        yield report_page(result.summary, result).encode(errors="replace")

    files: dict[str, Content] = {
        **{f"{name}.{table_format}": table(name) for name in TABLES},
        **(extra or {}),
        "report.html": report(),
        "summary.json": _timed_summary(result.summary, started),
    }
    replace_results(folder, files, list(inputs))


def table_chunks(table: Table, table_format: str) -> Iterator[bytes]:
    """A whole table's file."""
    if table_format == "csv":
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 1
        return csv_chunks(table, DIGITS, threads=min(cores, _MOST_THREADS))
    from dse.formats.parquet_writer import table_as_parquet

    return table_as_parquet(table, ID_COLUMNS, PARQUET_MARK)


def replace_results(folder: Path, files: Mapping[str, Content], inputs: Sequence[Path]) -> None:
    """Earlier results all leave, even those of a kind that this run does not write."""
    with locked_folder(folder), writing_to(folder):
        check_folder(folder, inputs, list(files))
        write_files(folder, files, inputs, obsolete=earlier_results(folder))


def _timed_summary(summary: Summary, started: float | None) -> Iterator[bytes]:
    """A generator, so that the clock is read after the other files have been written."""
    if started is not None:
        summary["seconds"]["total"] = time.perf_counter() - started
    yield summary_json(summary).encode(errors="replace")


def _label(path: Path) -> bytes:
    """Where a file says what it is: a CSV file's header, a Parquet file's footer, or the top."""
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        if path.suffix == ".parquet":
            file.seek(max(path.stat().st_size - (1 << 20), 0))
            return file.read()
        return file.readline(1 << 20) if path.suffix == ".csv" else file.read(1 << 16)
