"""A result's files in the user's folder."""

import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from tempfile import TemporaryFile

from dse.errors import InputError
from dse.formats.atomic import Content, refuse_inputs, write_files, writing_to
from dse.formats.csv_writer import csv_chunks
from dse.report.page import report_page
from dse.results.result import Result
from dse.results.summary import Summary, summary_json

DIGITS = 12
AREA_TABLES = ("buses", "branches", "measurements")
TABLES = (*AREA_TABLES, "convergence")
# summary.json is last, so that it vouches for the whole set (see `dse.formats.atomic.publish`).
FILES = (*(f"{name}.csv" for name in TABLES), "report.html", "summary.json")

# These names are natural for a user's own data too. Only a result's table has the heading.
_OWN_HEADING = {
    "buses.csv": b"va_std_deg",
    "branches.csv": b"q_to_mvar",
    "measurements.csv": b"normalized_residual",
}


def check_folder(folder: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse a folder that results cannot safely go to. Call it before a long solve."""
    refuse_inputs([folder / name for name in FILES], inputs)
    with writing_to(folder):
        existing = next(path for path in [folder, *folder.absolute().parents] if path.exists())
        if not existing.is_dir():
            raise InputError(f"{existing} is a file, not a folder; choose another --out")
        with TemporaryFile(dir=existing, buffering=0) as probe:  # permissions miss a full disk
            probe.write(b"?")
        for name, heading in _OWN_HEADING.items():
            if (folder / name).is_file() and heading not in _first_line(folder / name):
                raise InputError(
                    f"{folder / name} is not an earlier result of dse and would be overwritten; "
                    "move it, or choose another --out"
                )


def write_result(
    result: Result,
    folder: Path,
    inputs: Iterable[Path] = (),
    started: float | None = None,
    extra: Mapping[str, Content] | None = None,
) -> None:
    """Write every file of a run as one set, with any `extra` ones.

    `started` is the run's first `time.perf_counter()`, from which `seconds.total` is counted.
    """
    inputs = list(inputs)
    check_folder(folder, inputs)
    files = table_files(result, TABLES) | dict(extra or {})
    files["report.html"] = report_page(result.summary, result)
    files["summary.json"] = _timed_summary(result.summary, started)
    write_files(folder, files, inputs)


def write_area_tables(result: Result, folder: Path, inputs: Iterable[Path] = ()) -> None:
    """Write one utility's three tables."""
    check_folder(folder, inputs)
    write_files(folder, table_files(result, AREA_TABLES))


def table_files(result: Result, names: Iterable[str]) -> dict[str, Content]:
    return {f"{name}.csv": csv_chunks(result.table(name), DIGITS) for name in names}


def _timed_summary(summary: Summary, started: float | None) -> Iterator[bytes]:
    """A generator, so that the clock is read after the other files have been written."""
    if started is not None:
        summary["seconds"]["total"] = time.perf_counter() - started
    yield summary_json(summary).encode(errors="replace")


def _first_line(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.readline(1 << 20)
