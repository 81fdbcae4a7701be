"""Start real jobs under the real launcher, and watch their processes."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

import pytest

ROOT = Path(__file__).parents[2]
MPIRUN = shutil.which(
    "mpirun", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
)
DSE = ["-c", "import sys; from dse.launch.cli import main; sys.exit(main())"]
LIMIT = 120


class Job:
    """Its processes are told from all others by a mark in their environment."""

    def __init__(self, ranks, words, env, options):
        if ranks and MPIRUN is None:
            pytest.skip("there is no mpirun")
        self.mark, self._seen = uuid4().hex, set()
        launcher = [MPIRUN, *options, "-n", str(ranks)] if ranks else []
        self.process = subprocess.Popen(
            [*launcher, sys.executable, *map(str, words)],
            env={**os.environ, "PYTHONPATH": str(ROOT), "DSE_TEST_JOB": self.mark, **env},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def read_until(self, text):
        lines = []
        for line in self.process.stderr:
            lines.append(line)
            if text in line:
                self.processes()
                return
        pytest.fail(f"the job ended without saying {text!r}:\n{''.join(lines)}")

    def wait(self, seconds=LIMIT):
        out, err = self.process.communicate(timeout=seconds)
        deadline = time.monotonic() + 10
        while (self.processes() or self._is_dying()) and time.monotonic() < deadline:
            time.sleep(0.05)
        assert not self.processes(), "the job left orphans"
        return subprocess.CompletedProcess(self.process.args, self.process.returncode, out, err)

    def _is_dying(self):
        """A process loses its environment before it closes its files, and so its locks."""
        for pid in self._seen:
            with suppress(OSError):
                if any(any(fds.iterdir()) for fds in Path(f"/proc/{pid}/task").glob("*/fd")):
                    return True
        return False

    def processes(self):
        """Each living process's environment, by id."""
        found = {}
        for file in Path("/proc").glob("[0-9]*/environ"):
            with suppress(OSError):
                if f"DSE_TEST_JOB={self.mark}" in (
                    entries := file.read_text("latin-1").split("\0")
                ):
                    found[int(file.parent.name)] = entries
        self._seen.update(found)
        return found

    def pid(self, rank):
        return next(pid for pid, env in self.processes().items() if f"PMI_RANK={rank}" in env)


@contextmanager
def started(ranks, *words, options=(), **env):
    """`ranks` is None for one process with no launcher. `options` are the launcher's."""
    job = Job(ranks, words, env, options)
    with job.process:
        try:
            yield job
        finally:
            for pid in job.processes():
                with suppress(ProcessLookupError):
                    os.kill(pid, 9)


def run(ranks, *words, **env):
    with started(ranks, *words, **env) as job:
        return job.wait()


def only_message(done):
    """The job's one error message. Fails if it said more, or showed a traceback."""
    text = done.stdout + done.stderr
    assert text.count("dse: error:") == 1, text
    assert "Traceback" not in text and "Abort" not in text, text
    return done.stderr.partition("dse: error: ")[2].strip()


@contextmanager
def holding(folder):
    """Another process holds the folder's lock, and is killed at the end."""
    script = (
        "import pathlib, sys, time; from dse.formats.folder_lock import locked_folder\n"
        "with locked_folder(pathlib.Path(sys.argv[1])):\n"
        "    print('held', file=sys.stderr, flush=True), time.sleep(600)"
    )
    with started(None, "-c", script, folder) as job:
        job.read_until("held")
        yield job
