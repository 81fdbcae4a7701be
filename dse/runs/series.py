"""The loop over a run's scans, pooled or federated, with its checkpoints."""

import json
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Protocol

import numpy as np

from dse.errors import DseError, InputError, PeerError
from dse.protocol.wire import NamedArrays, pack_json, prefixed, section, unpack_json
from dse.records import Outcome, Round
from dse.results.summary import Summary
from dse.runs.checkpoint import Checkpoint
from dse.runs.fingerprint import file_digest
from dse.runs.progress import RoundLog, say, scan_line
from dse.transport.failures import AreaError, describe


class Job(Protocol):
    """Where a run's scans come from and where its results go."""

    @property
    def times(self) -> Sequence[str]:
        """Each scan's label. Empty for a single scan with no time."""
        ...

    def load(self, scan: int) -> None: ...

    def solve(self, track: bool) -> None:
        """Estimate the loaded scan. With `track`, the scan before it was solved."""
        ...

    def write(self, failure: str | None) -> Summary | None:
        """Write the scan, or record why it failed. In a series, returns the scan's summary."""
        ...

    def finish(self, mark_finished: Callable[[], None]) -> Summary:
        """Complete the results and return the run's summary.

        Calls `mark_finished` once summary.json stands, and until then keeps what a resume needs.
        """
        ...

    def snapshot(self, generation: int, with_solver: bool) -> NamedArrays:
        """The state of the results and, if asked, of the solver.

        Rank 0 saves this last, so a job that keeps state elsewhere must keep two generations.
        """
        ...

    def restore(self, generation: int, state: NamedArrays) -> None: ...


def failed_outcome(failure: str) -> Outcome:
    return Outcome(False, notices=[f"The scan failed: {failure}"], figures={"failed": True})


class SeriesRunner:
    """Pass `end_round` to the job's coordinator as its progress callback, and then `run`."""

    def __init__(
        self,
        checkpoint: Checkpoint,
        interval: float,
        survivable: tuple[type[PeerError], ...] = (AreaError,),
    ) -> None:
        """A long solve is saved every `interval` seconds. Any other `DseError` ends the run."""
        self._checkpoint, self._interval, self._survivable = checkpoint, interval, survivable
        self._summary_file = checkpoint.path.with_name("summary.json")
        self._log = RoundLog()
        self._scan, self._track, self._generation = 0, False, 0
        self.has_saved = False  # until then, the checkpoint on disk is an earlier run's

    def saved_state(self) -> NamedArrays | None:
        """What `--resume` goes on from. A checkpoint of other inputs is an `InputError`."""
        saved = self._checkpoint.load()
        if saved is not None and "finished" in saved:
            summary = self._summary_file
            if not summary.is_file() or file_digest(summary) != unpack_json(saved["finished"]):
                saved = None
        if saved is None:
            say(f"{self._checkpoint.path.parent} has no run to resume: starting from the beginning")
        return saved

    def finished_summary(self, saved: NamedArrays | None) -> Summary | None:
        """The saved run's summary if it has nothing left to do, as when a job is queued again."""
        if saved is None or "finished" not in saved:
            return None
        say("this run had finished: its results are left as they are")
        return dict(json.loads(self._summary_file.read_bytes()))

    def run(self, job: Job, saved: NamedArrays | None = None) -> Summary:
        """Solve and write every scan, or those that the `saved` checkpoint has not."""
        self._job = job
        if saved is not None:
            self._resume(saved)
        elif self._has_progress():
            say("starting afresh; to go on with the unfinished run here, stop and add --resume")
        else:
            self.save(with_solver=False)  # so that even the earliest resume keeps these areas
        count = max(len(job.times), 1)
        while self._scan < count:
            job.load(self._scan)
            self._saved_at = time.monotonic()
            failure = self._solve()
            summary = job.write(failure)
            self._scan, self._track = self._scan + 1, failure is None
            if summary is not None:
                self.save(with_solver=self._track)
                say(scan_line(self._scan, count, summary, failure))
        summary = job.finish(self._mark_finished)
        self._checkpoint.discard_drafts()
        return summary

    def end_round(self, entry: Round) -> None:
        if entry.stage == "admm" and time.monotonic() - self._saved_at >= self._interval:
            self.save(with_solver=True)
        if not self._track or entry.stage == "admm":  # a tracked scan gets one line
            self._log(entry)

    def save(self, with_solver: bool) -> None:
        self._generation += 1
        state = prefixed("job", self._job.snapshot(self._generation, with_solver))
        position = np.array([self._scan, self._track, self._generation])
        self._checkpoint.save({**state, "position": position})
        self._saved_at, self.has_saved = time.monotonic(), True

    def _mark_finished(self) -> None:
        self._checkpoint.save({"finished": pack_json(file_digest(self._summary_file))})

    def _has_progress(self) -> bool:
        """Whether the folder holds work on these inputs, which stays until there is newer."""
        with suppress(InputError):
            return "position" in (self._checkpoint.load() or {})
        return False

    def _solve(self) -> str | None:
        """Returns why the scan failed, if it did and there are others to go on with."""
        try:
            self._job.solve(self._track)
        except InputError:
            if self._scan == 0:  # or the mended inputs would be refused as another run's
                self._checkpoint.discard()
            raise
        except (MemoryError, BrokenPipeError):
            raise
        except Exception as error:
            is_fatal = isinstance(error, DseError) and not isinstance(error, self._survivable)
            if is_fatal or not self._job.times:
                raise
            return describe(error)
        return None

    def _resume(self, saved: NamedArrays) -> None:
        self._scan, track, self._generation = saved["position"].tolist()
        self._track = bool(track)
        self._job.restore(self._generation, section("job", saved))
        say(f"resuming from {self._checkpoint.path}, with {self._scan} scans done")
