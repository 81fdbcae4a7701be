"""A utility's results folder: its tables, summary and report, and its own checkpoints."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from dse.arrays import Ints
from dse.errors import InputError
from dse.federation.redactor import ERROR_FILE
from dse.protocol.wire import NamedArrays, pack_json, prefixed, section, unpack_json
from dse.results.files import check_folder, write_result
from dse.results.result import Result
from dse.results.series import SeriesWriter
from dse.runs.checkpoint import CHECKPOINT, SOLVER, Checkpoint
from dse.runs.fingerprint import Fingerprint, file_digest, of_files


class OwnResults:
    """Each checkpoint bears the coordinator's random stamp, so that no two runs are ever mixed."""

    def __init__(self, folder: Path, inputs: Sequence[Path], agreed: Fingerprint) -> None:
        check_folder(folder, inputs)
        self._folder, self._inputs = folder, inputs
        self._fingerprint = {**of_files(inputs), **agreed}
        self._writer: SeriesWriter | None = None
        self._single: Result | None = None
        self._stamp = 0

    def add(self, result: Result) -> None:
        """A scan of a series is written at once. A single scan waits for `finish`."""
        if "time" not in result.summary:
            self._single = result
            return
        if self._writer is None:
            self._writer = SeriesWriter(self._folder, self._inputs)
        self._writer.append(result)

    def finish(self, scan_of_row: Ints | None) -> None:
        scans = []
        if self._writer is not None:
            scans = self._writer.finish(scan_of_row, self._mark_finished)["scans"]
        elif self._single is not None:
            write_result(self._single, self._folder, self._inputs)
            self._mark_finished()
        else:
            return  # it had finished before the job was resumed
        if not any(scan.get("failed") for scan in scans):  # whose notice points to that file
            with suppress(OSError):
                (self._folder / ERROR_FILE).unlink()

    def finished_stamp(self) -> int | None:
        """The last stamp of the finished run whose results are here, if there is one."""
        summary, saved = self._folder / "summary.json", self._checkpoint().load()
        if saved is None or not summary.is_file():
            return None
        is_intact = unpack_json(saved["summary"]) == file_digest(summary)
        return int(saved["stamp"]) if is_intact else None

    def save(self, generation: int, stamp: int, solver: NamedArrays) -> None:
        """Generations alternate between two files, as the coordinator may die before its save."""
        self._stamp, written = stamp, len(self._writer or ())
        state = {"stamp": np.array(stamp), "written": np.array(written)}
        self._checkpoint(generation).save(state | prefixed(SOLVER, solver))

    def restore(self, generation: int, stamp: int) -> NamedArrays:
        """Go back to a checkpoint, and return its state of the solver."""
        checkpoint = self._checkpoint(generation)
        saved, self._stamp = checkpoint.load(), stamp
        if saved is None or saved["stamp"] != stamp:
            raise InputError(
                f"{checkpoint.path} is missing, or is not from the same moment as the "
                "coordinator's checkpoint. Restore it, or leave out --resume to start afresh."
            )
        if saved["written"] and not self._finished_at(stamp):
            self._writer = SeriesWriter(self._folder, self._inputs, int(saved["written"]))
        return section(SOLVER, saved)

    def _mark_finished(self) -> None:
        digest = pack_json(file_digest(self._folder / "summary.json"))
        self._checkpoint().save({"stamp": np.array(self._stamp), "summary": digest})

    def _finished_at(self, stamp: int) -> bool:
        """A job may die after this utility has finished, and before the others have."""
        with suppress(InputError):  # the mark of an earlier run, on other inputs
            return self.finished_stamp() == stamp
        return False

    def _checkpoint(self, generation: int | None = None) -> Checkpoint:
        name = CHECKPOINT if generation is None else f"{CHECKPOINT}-{generation % 2}"
        return Checkpoint(self._folder / name, self._fingerprint)
