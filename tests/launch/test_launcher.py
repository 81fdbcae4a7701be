"""Which launcher started this process. The variables are those of Slurm 22.05 and MPICH 5.0."""

import json
import os
import subprocess
import sys

import pytest

from dse.launch.launcher import launched_rank, launched_size
from tests.launch.jobs import DSE, ROOT, only_message, run

STEP = "SLURM_JOB_ID=7 SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=0"
SHELLS_PMI = "SLURM_PTY_PORT=4000 PMI_JOBID=7.0 PMI_RANK=0 PMI_SIZE=1"
SHELLS_PMIX = "SLURM_PTY_PORT=4000 PMIX_NAMESPACE=slurm.pmix.7.0 PMIX_RANK=0"
SIZE = f"{sys.executable} -c 'from dse.launch.launcher import *; print(launched_size())'"


def variables(text):
    return dict(word.split("=") for word in text.split())


@pytest.mark.parametrize(
    ("environment", "rank", "size"),
    [
        ("", 0, 1),
        ("SLURM_JOB_ID=7 SLURM_NTASKS=4 SLURM_PROCID=0", 0, 1),  # a batch script
        (f"{STEP} SLURM_PROCID=3", 3, 4),
        (f"{STEP} SLURM_PTY_PORT=4000", 0, 4),
        (f"{STEP} {SHELLS_PMI} SLURM_PROCID=2", 2, 4),
        (f"{STEP} {SHELLS_PMIX} SLURM_PROCID=2", 2, 4),
        (f"{STEP} {SHELLS_PMI} MPI_LOCALNRANKS=2 PMI_RANK=1 PMI_SIZE=2", 1, 2),
        (f"{STEP} {SHELLS_PMI} MPI_LOCALNRANKS=3 PMI_PORT=localhost:1 PMI_ID=1", 1, 3),
        (f"{STEP} OMPI_COMM_WORLD_RANK=5 OMPI_COMM_WORLD_SIZE=8 PMIX_RANK=5", 5, 8),
        (f"{STEP} PMIX_NAMESPACE=prterun-a-1@1 PMIX_RANK=5", 5, 6),
        ("PMIX_RANK=2", 2, 3),
    ],
)
def test_the_innermost_launcher_counts(environment, rank, size, monkeypatch):
    monkeypatch.setattr(os, "environ", variables(environment))
    assert (launched_rank(), launched_size()) == (rank, size)


@pytest.mark.parametrize(
    ("interactive", "command", "size"),
    [(True, SIZE, 1), (True, f"{SIZE} </dev/null", 1), (False, SIZE, 4)],
    ids=["typed", "typed with a redirection", "in a script"],
)
def test_a_command_typed_in_the_shell_of_srun_pty_runs_alone(interactive, command, size):
    shell = ["bash", "--norc", "-ic" if interactive else "-c"]
    script = f"export SLURM_TASK_PID=$$; {command}; true"
    log_in = "import os, sys; os.setsid(); os.open(os.ttyname(0), os.O_RDWR); "
    master, terminal = os.openpty()
    with open(master), open(terminal):
        printed = subprocess.check_output(
            [sys.executable, "-c", log_in + "os.execvp('bash', sys.argv[1:])", *shell, script],
            env=os.environ | variables(f"{STEP} {SHELLS_PMI} PMI_SIZE=4"),
            stdin=terminal,
            stderr=terminal,
            cwd=ROOT,
        )
    assert int(printed) == size


@pytest.mark.parametrize(
    ("ranks", "options", "inherited"),
    [(1, ["-pmi-port"], ""), (2, ["-pmi-port"], ""), (2, [], SHELLS_PMIX)],
    ids=["one rank by port", "two ranks by port", "in a shell with PMIx"],
)
def test_mpichs_launcher_makes_one_job(ranks, options, inherited, tmp_path):
    words = "run", "case14.yaml", "--out", tmp_path
    done = run(ranks, *DSE, *words, options=options, **variables(inherited))
    assert done.returncode == 0, done.stderr
    assert json.loads((tmp_path / "summary.json").read_text())["ranks"] == ranks


@pytest.mark.parametrize("library", ["", "MPI4PY_LIBMPI=absent.so"], ids=["no PMIx", "no MPI"])
def test_of_pmix_ranks_that_cannot_join_only_the_first_runs(library, tmp_path):
    first, second, third = (
        run(
            None,
            *DSE,
            "run",
            "case14.yaml",
            "--out",
            tmp_path / rank,
            PMIX_RANK=rank,
            **variables(library),
        )
        for rank in "012"
    )
    assert (first.returncode, second.returncode, third.returncode) == (0, 2, 0)
    assert "a PMIx launcher" in only_message(second)
    assert os.listdir(tmp_path) == ["0"]
