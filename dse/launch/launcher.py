"""Find the MPI launcher, if there is one, and join its job. Importing this costs nothing."""

import os
import re
import signal
import warnings
from typing import Any, NamedTuple

from dse.errors import InputError
from dse.transport.environment import first_number

_OPEN_MPI, _PMIX, _SRUN = "Open MPI's mpirun", "a PMIx launcher", "srun"
_LOCAL_RANKS = ("OMPI_COMM_WORLD_LOCAL_RANK", "MPI_LOCALRANKID", "SLURM_LOCALID")
_START_SECONDS = 300
_BLAS_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class _Launch(NamedTuple):
    launcher: str
    rank: int
    size: int
    is_exact: bool = True  # or `size` is a lower bound, and only MPI can tell the true one


def _launch() -> _Launch:
    """Slurm comes last, as another launcher within a Slurm step passes on that step's variables."""
    env = os.environ
    if size := _number("OMPI_COMM_WORLD_SIZE"):
        return _Launch(_OPEN_MPI, _number("OMPI_COMM_WORLD_RANK"), size)
    if "PMI_PORT" in env and "PMI_ID" in env:
        rank = _number("PMI_ID")
        return _Launch("mpirun -pmi-port", rank, max(rank + 1, _number("MPI_LOCALNRANKS")), False)
    # Slurm's own PMI and PMIx variables may be an outer step's. Only its SLURM_ ones are sure to
    # be this step's. MPICH's mpirun, known by its local count, leaves Slurm's PMI_JOBID in place.
    is_slurms_pmi = env.get("PMI_JOBID", "").startswith(f"{env.get('SLURM_JOB_ID')}.")
    if (size := _number("PMI_SIZE")) and ("MPI_LOCALNRANKS" in env or not is_slurms_pmi):
        return _Launch("a PMI launcher (such as MPICH's or Intel's)", _number("PMI_RANK"), size)
    tasks = _number("SLURM_STEP_NUM_TASKS")
    is_slurms_pmix = tasks and env.get("PMIX_NAMESPACE", "slurm.").startswith("slurm.")
    if "PMIX_RANK" in env and not is_slurms_pmix:
        return _Launch(_PMIX, _number("PMIX_RANK"), _number("PMIX_RANK") + 1, False)
    if tasks and not _is_typed_in_slurm_shell():
        return _Launch(_SRUN, _number("SLURM_PROCID"), tasks)
    return _Launch("no launcher", 0, 1)


def _number(key: str) -> int:
    return first_number((key,), 0)


def _is_typed_in_slurm_shell() -> bool:
    """Whether the step's task is the shell of `srun --pty bash`, and this is one of its commands.

    Steps that are started from that shell inherit SLURM_PTY_PORT, but their tasks get no terminal.
    And unlike a script, an interactive shell gives each command a process group of its own.
    """
    task = _number("SLURM_TASK_PID")
    if "SLURM_PTY_PORT" not in os.environ or _number("SLURM_PROCID") or task == os.getpgrp():
        return False
    try:
        return os.readlink(f"/proc/{task}/fd/0").startswith("/dev/pts/")
    except OSError:  # a container may hide the task
        return os.isatty(0)


def launched_rank() -> int:
    """This process's rank according to its launcher, or 0 without one. Imports no MPI."""
    return _launch().rank


def launched_size() -> int:
    """How many ranks the launcher is known to have started, or 1 without one. Imports no MPI."""
    return _launch().size


def use_one_blas_thread() -> None:
    """Ranks are the parallelism. This takes effect only before NumPy is imported."""
    for key in _BLAS_THREADS:
        os.environ.setdefault(key, "1")


def reports_for_host() -> bool:
    """Whether this rank is the one to say that it could not join the job."""
    launch = _launch()
    if not launch.is_exact and launch.rank == 1 and _number("MPI_LOCALNRANKS") < 2:
        return True  # rank 0 does not know that it has company
    return first_number(_LOCAL_RANKS, launch.rank) == 0


def join_world() -> Any | None:
    """`MPI.COMM_WORLD` in a job of several ranks, or None. Without a launcher no MPI is loaded."""
    launcher, _, size, is_exact = _launch()
    if size == 1 and is_exact:
        return None
    started = f"{launcher} started {size if is_exact else 'several'} ranks"
    try:
        mpi = _load_mpi(started)
    except InputError:
        if size == 1:  # if there are others, rank 1 will say so
            return None
        raise
    vendor = mpi.get_vendor()[0]
    if not _would_crash(mpi, launcher):
        if not mpi.Is_initialized():
            _forget_outer_pmix(launcher)
            _initialize(mpi)
        joined = mpi.COMM_WORLD.size  # 1 under a launcher of another family
        if joined == size or (joined > size and not is_exact):
            return mpi.COMM_WORLD if joined > 1 else None
    if size == 1:
        return None
    mend = "point MPI4PY_LIBMPI at the launcher's library"
    if launcher == _SRUN:
        mend = "give srun the --mpi option that suits the library, such as --mpi=pmi2"
    raise InputError(
        f"{started}, but mpi4py loaded {vendor}, which cannot join them: "
        f"they come from different MPI families. Use that library's own mpirun, or {mend}."
    )


def _would_crash(mpi: Any, launcher: str) -> bool:
    """Whether the library is known to abort as it starts under this launcher."""
    if launcher == _PMIX:
        build = re.search(r"MPICH configure:.*", mpi.Get_library_version())
        return build is not None and "pmix" not in build[0]
    return launcher == _OPEN_MPI and "Open MPI" not in mpi.get_vendor()[0]


def _forget_outer_pmix(launcher: str) -> None:
    """MPICH prefers the PMIx variables of a Slurm shell to its own launcher's PMI, and aborts."""
    env = os.environ
    if launcher == _SRUN:
        has_pmi = env.get("PMI_JOBID") == f"{env.get('SLURM_JOB_ID')}.{env.get('SLURM_STEP_ID')}"
    else:
        has_pmi = launcher not in (_OPEN_MPI, _PMIX)
    if has_pmi and env.get("PMIX_NAMESPACE", "").startswith("slurm."):
        for key in [key for key in env if key.startswith("PMIX_")]:
            del env[key]


def _initialize(mpi: Any) -> None:
    """MPI_Init waits for every rank, even one that has died, and no Python runs until it returns.

    So Ctrl-C and the deadline are left to kill the process, which makes the launcher end the job.
    """
    handler = signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.alarm(_START_SECONDS)
    mpi.Init_thread(mpi.THREAD_FUNNELED)
    signal.alarm(0)
    signal.signal(signal.SIGINT, handler)


def _load_mpi(launch: str) -> Any:
    """The MPI module, not yet initialized."""
    try:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)
        with warnings.catch_warnings(action="ignore"):  # each rank warns of a foreign launcher
            from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"{launch}, but no MPI library could be loaded ({str(error).splitlines()[0]}). "
            "Load your cluster's MPI, or install dse-grid with its `mpich` extra."
        ) from error
    return MPI
