"""Find the MPI launcher, if there is one, and join its job. Importing this costs nothing."""

import os
import signal
import warnings
from typing import Any

from dse.errors import InputError
from dse.transport.environment import first_number

# The variables that hold a process's rank and the job's size, by launcher. Slurm's come last, as
# mpirun inside an allocation passes on those of the step that started its daemons.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", "Open MPI's mpirun"),
    ("PMI_RANK", "PMI_SIZE", "a PMI launcher (MPICH, Intel MPI or srun --mpi=pmi2)"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS", "srun"),
)
_LOCAL_RANKS = ("OMPI_COMM_WORLD_LOCAL_RANK", "MPI_LOCALRANKID", "SLURM_LOCALID")
_START_SECONDS = 300
_BLAS_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def _launch() -> tuple[int, int, str]:
    for rank_key, size_key, launcher in _LAUNCHERS:
        rank, size = os.environ.get(rank_key, ""), os.environ.get(size_key, "")
        is_shell = launcher == "srun" and "SLURM_PTY_PORT" in os.environ  # from `srun --pty bash`
        if size.isdecimal() and not is_shell:
            return int(rank) if rank.isdecimal() else 0, int(size), launcher
    return 0, 1, "no launcher"


def launched_rank() -> int:
    """This process's rank according to its launcher, or 0 without one. Imports no MPI."""
    return _launch()[0]


def launched_size() -> int:
    """How many ranks the launcher started, or 1 without one. Imports no MPI."""
    return _launch()[1]


def use_one_blas_thread() -> None:
    """Ranks are the parallelism. This takes effect only before NumPy is imported."""
    for key in _BLAS_THREADS:
        os.environ.setdefault(key, "1")


def is_first_on_host() -> bool:
    return first_number(_LOCAL_RANKS, launched_rank()) == 0


def join_world() -> Any | None:
    """`MPI.COMM_WORLD` in a job of several ranks. Otherwise None, and MPI is not imported."""
    _, size, launcher = _launch()
    if size == 1:
        return None
    mpi = _load_mpi(f"{launcher} started {size} ranks")
    vendor = mpi.get_vendor()[0]
    # Under Open MPI's launcher, another library would crash as it starts. Under others' it runs,
    # with every process as rank 0 of 1.
    if "Open MPI" in vendor or "Open MPI" not in launcher:
        if not mpi.Is_initialized():
            _initialize(mpi)
        if mpi.COMM_WORLD.size == size:
            return mpi.COMM_WORLD
    mend = "point MPI4PY_LIBMPI at the launcher's library"
    if launcher == "srun":
        mend = "give srun the --mpi option that suits the library, such as --mpi=pmi2"
    raise InputError(
        f"{launcher} started {size} ranks, but mpi4py loaded {vendor}, which cannot join them: "
        f"they come from different MPI families. Use that library's own mpirun, or {mend}."
    )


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
