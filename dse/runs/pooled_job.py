"""A pooled run as a `Job`: rank 0 reads every scan and writes every result."""

import ctypes
import gc
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from dse.formats.atomic import Content
from dse.formats.csv_writer import Table
from dse.protocol.wire import NamedArrays, prefixed, section
from dse.records import Estimate
from dse.results.files import TABLES, table_chunks, write_result
from dse.results.result import Result, build_result
from dse.results.series import SeriesWriter
from dse.results.summary import Summary
from dse.results.tables import with_time
from dse.runs.checkpoint import SOLVER
from dse.runs.scans import RecordedScans, SimulatedScans, scan_result
from dse.runs.series import failed_outcome
from dse.runs.session import Session

Exports = Callable[[Result], dict[str, str]]  # further files of a single scan, by name


def saved_area_count(saved: NamedArrays | None) -> int | None:
    """A resumed run keeps its areas, even if their number came from the number of ranks."""
    return None if saved is None else int(section("job", saved)["areas"])


class PooledJob:
    def __init__(
        self,
        session: Session,
        scans: RecordedScans | SimulatedScans,
        release_workers: Callable[[], None],
        folder: Path,
        inputs: Sequence[Path],
        started: float,
        exports: Exports | None = None,
        table_format: str = "csv",
    ) -> None:
        self.times, self._exports, self._format = scans.times, exports, table_format
        self._session, self._scans, self._release_workers = session, scans, release_workers
        self._folder, self._inputs, self._started = folder, inputs, started
        self._writer = self._open_writer(0)

    def load(self, scan: int) -> None:
        self._measurements, self._truth = self._scans.load(scan)
        self._time = self.times[scan] if self.times else None

    def solve(self, track: bool) -> None:
        session, measurements = self._session, self._measurements
        solved = None if self.times else self._let_areas_go
        self._result = scan_result(session, measurements, track, self._time, self._truth, solved)

    def write(self, failure: str | None) -> Summary | None:
        if self._writer is None:
            return None  # `finish` writes it
        result = self._result if failure is None else self._failed(failure)
        self._writer.append(result, {"timing": with_time(self._timing(), str(self._time))})
        return result.summary

    def finish(self, mark_finished: Callable[[], None]) -> Summary:
        if self._writer is not None:
            self._release_workers()
            return self._writer.finish(self._scans.scan_of_row(), mark_finished)
        extra: dict[str, Content] = {
            f"timing.{self._format}": table_chunks(self._last_timing, self._format),
            **(self._exports(self._result) if self._exports else {}),
        }
        write_result(self._result, self._folder, self._inputs, self._started, extra, self._format)
        mark_finished()
        return self._result.summary

    def snapshot(self, generation: int, with_solver: bool) -> NamedArrays:
        return {
            "areas": np.array(len(self._session.partition.names)),
            "written": np.array(len(self._writer or ())),
            **prefixed(SOLVER, self._session.snapshot() if with_solver else {}),
        }

    def restore(self, generation: int, state: NamedArrays) -> None:
        self._writer = self._open_writer(int(state["written"]))
        self._session.restore(section(SOLVER, state))

    def _let_areas_go(self) -> None:
        """A single scan is scored and written with their cores, and in their memory."""
        self._last_timing = self._timing()
        self._release_workers()
        self._session.close()
        gc.collect()
        # The areas leave many small holes, in which the oracle's large arrays would not fit.
        if self._truth is not None and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
            trim(0)

    def _failed(self, failure: str) -> Result:
        session, measurements = self._session, self._measurements
        return build_result(
            session.network,
            measurements,
            Estimate.blank(session.network, len(measurements.usable)),
            failed_outcome(failure),
            session.partition.labels,
            session.settings,
            {"ranks": session.n_ranks},
            self._time,
        )

    def _open_writer(self, written: int) -> SeriesWriter | None:
        if not self.times:
            return None
        place, tables = (self._folder, self._inputs), (*TABLES, "timing")
        return SeriesWriter(*place, written, self._started, tables, self._format)

    def _timing(self) -> Table:
        team = self._session.team
        return team.call_log.by_round(team.names, team.ranks, is_pooled=True)
