"""Run a command, alone or under mpirun, and measure its wall time and each rank's peak memory."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

BIN = Path(sys.executable).parent
ROOT = Path(__file__).parents[1]
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

# Each rank runs under this. It is a bare interpreter because a child's peak memory, as the kernel
# reports it, is never less than that of the process that started it.
_METER = """
import os, resource, sys
folder, cap, *command = sys.argv[1:]
if int(cap):
    resource.setrlimit(resource.RLIMIT_AS, (int(cap), int(cap)))
_, status, usage = os.wait4(os.posix_spawn(command[0], command, os.environ), 0)
rank = os.environ.get("PMI_RANK") or os.environ.get("OMPI_COMM_WORLD_RANK", "0")
with open(os.path.join(folder, rank), "w") as file:
    file.write(str(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)))
sys.exit(os.waitstatus_to_exitcode(status))
"""


@dataclass(frozen=True)
class Finished:
    code: int | None  # None if it ran out of time
    last_words: str  # the last line of its standard error
    seconds: float
    peak_mb: list[float]  # resident, by rank


def run(
    command: Sequence[object],
    ranks: int,
    time_limit: float,
    cap_gb: float = 0,
    launcher: Sequence[object] = (),
    checkout: Path = ROOT,
) -> Finished:
    """`cap_gb` limits each rank's address space. One rank runs without a launcher."""
    launcher = [*(launcher or [BIN / "mpirun"]), "-n", ranks] if ranks > 1 else []
    with TemporaryDirectory() as folder:
        meter = [sys.executable, "-S", "-c", _METER, folder, int(cap_gb * 1e9)]
        started = time.perf_counter()
        code, errors = _wait(list(map(str, (*launcher, *meter, *command))), time_limit, checkout)
        seconds = time.perf_counter() - started
        files = sorted(Path(folder).iterdir(), key=lambda file: int(file.name))
        peaks = [int(file.read_text() or 0) / 1e6 for file in files]
    return Finished(code, errors.strip().rpartition("\n")[2], seconds, peaks)


def _wait(command: list[str], time_limit: float, checkout: Path) -> tuple[int | None, str]:
    process = subprocess.Popen(
        command,
        cwd=ROOT,
        env=os.environ | ONE_THREAD | {"PYTHONPATH": str(checkout)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    try:
        errors = process.communicate(timeout=time_limit)[1]
    except subprocess.TimeoutExpired:
        return None, ""
    finally:
        if process.poll() is None:
            _stop(process)
    return process.returncode, errors


def _stop(process: subprocess.Popen[str]) -> None:
    """SIGTERM first, so that mpirun takes its ranks with it."""
    os.killpg(process.pid, signal.SIGTERM)
    try:
        process.communicate(timeout=5)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
