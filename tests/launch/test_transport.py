"""The transport and the abort guard, with toy areas under a real mpirun."""

import json
import os
import signal
import time
from pathlib import Path

import pytest

from tests.launch.jobs import only_message, run, started

TOY = Path(__file__).with_name("toy_job.py")
RING_SUMS = [[4, 1], [1, 3], [3, 5], [5, 7], [7, 4]]  # area k adds k to keys k and k + 1
both_shapes = pytest.mark.parametrize("shape", ["star", "tree"])


@pytest.mark.parametrize(("shape", "ranks"), [("star", 2), ("star", 6), ("tree", 2), ("tree", 11)])
def test_replies_come_in_area_order_with_fewer_or_more_ranks_than_areas(shape, ranks):
    done = run(ranks, TOY, shape, "none")
    assert (done.returncode, json.loads(done.stdout)) == (0, RING_SUMS)


@both_shapes
@pytest.mark.parametrize(
    ("fault", "code", "words"),
    [
        ("raise", 1, "Area d failed in step fault: ZeroDivisionError: no divisor (toy_job.py"),
        ("raise while rank 0 is busy", 1, "Area d failed"),
        ("input", 2, "d.csv, line 3"),
        ("nan", 1, "with numbers that are not finite"),
        ("shape", 1, "with `values` in shape (2,) instead of"),
        ("nan request", 1, "step add: the coordinator sent numbers that are not finite"),
    ],
)
def test_a_fault_ends_the_job_with_one_message(shape, fault, code, words):
    with started(2, TOY, shape, fault) as job:
        done = job.wait(seconds=30)
    assert words in only_message(done)
    assert only_message(done).startswith("Area d" if code == 1 else "d.csv")
    assert done.returncode == code


def test_a_late_frame_for_a_rank_that_failed_does_not_hold_up_the_end():
    with started(5, TOY, "tree", "raise while another is late") as job:
        done = job.wait(seconds=30)
    assert (done.returncode, only_message(done)[:13]) == (1, "Area d failed")


@both_shapes
def test_a_survivable_error_leaves_no_stale_reply(shape):
    assert json.loads(run(3, TOY, shape, "survive").stdout) == RING_SUMS


@both_shapes
@pytest.mark.parametrize(("rank", "name"), [(2, "rank 2 (area c)"), (0, "rank 0 (the coord")])
def test_a_silent_rank_is_named(shape, rank, name):
    with started(3, TOY, shape, "endless") as job:
        job.read_until("running")
        os.kill(job.pid(rank), signal.SIGSTOP)
        done = job.wait(seconds=30)
    assert only_message(done).startswith(f"No answer from {name}")
    assert done.returncode == 1


@pytest.mark.parametrize(
    ("rank", "number"), [(None, signal.SIGINT), (None, signal.SIGTERM), (2, signal.SIGTERM)]
)
def test_a_signal_to_the_launcher_or_one_rank_ends_them_all(rank, number):
    with started(3, TOY, "tree", "endless") as job:
        job.read_until("running")
        os.kill(job.process.pid if rank is None else job.pid(rank), number)
        done = job.wait(seconds=15)
    assert only_message(done) == "interrupted"
    assert done.returncode != 0


@pytest.mark.parametrize("victim", ["launcher", "its daemon", "rank"])
def test_sigkill_leaves_no_orphan(victim):
    with started(2, TOY, "tree", "endless") as job:
        job.read_until("running")
        daemon = int(_stat(job.pid(1))[1])
        pids = {"launcher": job.process.pid, "its daemon": daemon, "rank": job.pid(1)}
        os.kill(pids[victim], signal.SIGKILL)
        assert job.wait(seconds=15).returncode != 0


def test_a_waiting_rank_sleeps():
    with started(2, TOY, "tree", "idle") as job:
        job.read_until("running")
        worker = job.pid(1)
        before = sum(map(int, _stat(worker)[11:13]))
        time.sleep(2)
        ticks = sum(map(int, _stat(worker)[11:13])) - before
        job.wait()
    assert ticks / os.sysconf("SC_CLK_TCK") < 0.3


def test_a_foreign_launcher_is_refused_once():
    first, second = (
        run(None, TOY, "tree", "none", OMPI_COMM_WORLD_SIZE="2", OMPI_COMM_WORLD_RANK=rank)
        for rank in "01"
    )
    assert "come from different MPI families" in first.stderr
    assert (second.returncode, second.stdout + second.stderr) == (0, "")


def _stat(pid):
    """From the state on: the parent is field 1, user and system time are 11 and 12."""
    return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
