"""However a job ends, it ends on every rank, with one message and one exit code."""

import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from types import FrameType
from typing import NoReturn

from dse.errors import DseError, InputError, PeerError
from dse.formats.folder_lock import locked_folder
from dse.launch.cli import report_failure
from dse.launch.launcher import join_world, reports_for_host
from dse.runs.progress import say
from dse.transport.failures import Interrupted, describe
from dse.transport.host import patience, report
from dse.transport.link import Link, SilenceError
from dse.transport.rank_team import dismiss

# How long rank 0 waits for busy workers to leave a failed job before it aborts them.
_GRACE_SECONDS = 3.0
# A killed run keeps its lock until the system has freed its memory, and a script that resumes it
# starts sooner than that.
_DYING_SECONDS = 5.0
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def run_job(
    lead: Callable[[Link | None], int],
    follow: Callable[[Link], object],
    folder: Path | None = None,
    resumes: bool = False,
) -> int:
    """Run `lead` on rank 0, which locks `folder`, and `follow` on the others.

    Returns this rank's exit code. Workers exit with 0, as some launchers kill rank 0 at the first
    code that is not.
    """
    wait = _DYING_SECONDS if resumes else 0.0
    try:
        comm = join_world()
    except InputError:
        if reports_for_host():  # hosts may differ in their MPI
            raise
        return 0
    try:
        if comm is None:
            return run_alone(lambda: lead(None), folder, wait)
        for number in _STOP_SIGNALS:
            signal.signal(number, _interrupt)
        link = Link(comm)
        return _lead(link, lead, folder, wait) if link.rank == 0 else _follow(link, follow)
    except BrokenPipeError:
        raise
    except Exception as error:
        return _speak(error, rank=0)


def run_alone(work: Callable[[], int], folder: Path | None, wait: float = 0.0) -> int:
    """Lock `folder` and do one process's work, which SIGTERM ends as tidily as Ctrl-C does."""
    with ExitStack() as held:
        for number in _STOP_SIGNALS:
            held.callback(signal.signal, number, signal.signal(number, _interrupt))
        if folder is not None:
            held.enter_context(locked_folder(folder, say, wait))
        return work()


def release(link: Link | None) -> None:
    """Let the workers exit, so that rank 0 has the cores to itself and no deadline to meet."""
    if link is None or _is_finalized():
        return
    if staying := dismiss(link, link.timeout):
        raise link.silence(f"rank {rank}" for rank in staying)
    _finalize()


def _lead(
    link: Link, lead: Callable[[Link | None], int], folder: Path | None, wait: float = 0.0
) -> int:
    with ExitStack() as held:  # until the workers have left, as they may write there too
        try:
            if folder is not None:
                held.enter_context(locked_folder(folder, say, wait))
            code = lead(link)
            release(link)
            return code
        except BaseException as error:
            if _is_finalized():
                raise
            _ignore_signals()
            code = _speak(error, rank=0)
            with suppress(PeerError):  # the workers are not told why: it may be a utility's secret
                if not dismiss(link, 0.0 if isinstance(error, SilenceError) else _GRACE_SECONDS):
                    _finalize(limit=10)
                    return code
    return _abort(link, code)


def _follow(link: Link, follow: Callable[[Link], object]) -> int:
    try:
        follow(link)
    except BaseException as error:
        _ignore_signals()
        with suppress(PeerError):
            can_report = not isinstance(error, SilenceError)
            if can_report and report(link, error, patience(link)) is not None:
                _finalize()
                return 0
        _abort(link, _speak(error, link.rank))
    _ignore_signals()
    _finalize()
    return 0


def _speak(error: BaseException, rank: int) -> int:
    if not isinstance(error, DseError | KeyboardInterrupt | MemoryError):
        error = PeerError(f"Rank {rank} failed: {describe(error)}")
    with suppress(OSError):  # standard error dies with the launcher
        return report_failure(error)
    return 1


def _abort(link: Link, code: int) -> NoReturn:
    time.sleep(0.2)  # for the launcher to pass the message on
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())  # MPI would add one of its own
    signal.alarm(5)
    link.comm.Abort(code)
    os._exit(code)


def _finalize(limit: int = 0) -> None:
    """Leave MPI. If that takes more than `limit` seconds, SIGALRM kills this rank and the job."""
    from mpi4py import MPI

    signal.alarm(limit)
    MPI.Finalize()
    signal.alarm(0)


def _is_finalized() -> bool:
    from mpi4py import MPI

    return MPI.Is_finalized()


def _interrupt(number: int, _frame: FrameType | None) -> NoReturn:
    _ignore_signals()  # a terminal and a launcher may each send one, and clean-up must finish
    raise Interrupted(signal.Signals(number).name)


def _ignore_signals() -> None:
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
