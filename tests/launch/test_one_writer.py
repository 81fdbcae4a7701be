"""Two commands into one results folder."""

import errno
import fcntl
import os
import signal
import threading

import pytest

from dse.errors import InputError
from tests.federation.runs import EXAMPLE, dse
from tests.launch.jobs import DSE, holding, only_message, run, started
from tests.results.meter_tables import meter_table, solve

FEDERATION = EXAMPLE / "federation.yaml"
COMMANDS = [
    ("run", "case14.yaml"),
    ("run", "case118-series.yaml", "--resume"),
    ("run", FEDERATION),
    ("study", "zhu-figure1.yaml"),
    *((name, "case14.yaml") for name in ("simulate", "partition", "split", "gain")),
]


def snapshot(folder):
    return {path: path.stat().st_mtime_ns for path in [folder, *folder.rglob("*")]}


@pytest.mark.parametrize("words", COMMANDS, ids=lambda words: words[0])
def test_every_command_leaves_a_held_folder_untouched(words, tmp_path, capsys):
    with holding(tmp_path):
        before = snapshot(tmp_path)
        assert dse(*words, "--out", tmp_path) == 2
        assert snapshot(tmp_path) == before
    assert f"{tmp_path} is in use" in capsys.readouterr().err


@pytest.mark.parametrize("words", COMMANDS, ids=lambda words: words[0])
def test_a_refused_command_leaves_no_folder(words, tmp_path):
    assert dse(*words, "--set", "no_such_key=1", "--out", tmp_path / "a/b") == 2
    assert os.listdir(tmp_path) == []


def test_a_running_job_excludes_another_until_it_is_killed(tmp_path):
    words = *DSE, "run", "case14.yaml", "--out", tmp_path
    with started(2, *words, "--set", "simulate.series.scans=10000") as first:
        first.read_until("scan 1 of")
        os.kill(first.pid(0), signal.SIGSTOP)
        before = snapshot(tmp_path)
        second = run(2, *words)
        assert second.returncode == 2 and "is in use" in only_message(second)
        assert snapshot(tmp_path) == before
        os.kill(first.pid(0), signal.SIGKILL)
        first.wait()
    assert dse(*words[2:]) == 0
    assert not (tmp_path / ".dse-lock").exists()


def test_resume_waits_for_a_run_that_is_still_dying(tmp_path):
    with holding(tmp_path) as holder:
        threading.Timer(1.0, holder.process.kill).start()
        assert dse("run", "case14.yaml", "--out", tmp_path, "--resume") == 0


@pytest.mark.parametrize("ranks", [None, 2])
def test_a_utilitys_own_folder_is_locked_too(tmp_path, ranks):
    with holding(tmp_path / "coast"):
        done = run(ranks, *DSE, "run", FEDERATION, "--out", tmp_path)
        assert done.returncode == 2 and "coast is in use" in only_message(done)
        assert os.listdir(tmp_path) == ["coast"]


def test_sigterm_leaves_no_folder(tmp_path):
    words = "gain", "case14.yaml", "--set", "areas=2", "--draws", 10000, "--out", tmp_path / "out"
    with started(None, *DSE, *words) as job:
        job.read_until("draw 1 done")
        job.process.terminate()
        assert only_message(job.wait()) == "interrupted"
    assert os.listdir(tmp_path) == []


def test_a_run_without_locks_says_so_once(tmp_path, monkeypatch, capsys):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "lockf", refuse)
    assert dse("run", "case14.yaml", "--out", tmp_path) == 0
    assert capsys.readouterr().err.count("cannot be locked") == 1


def test_save_leaves_a_held_folder_untouched(tmp_path):
    result = solve("case14", meter_table("case14"))
    with holding(tmp_path):
        before = snapshot(tmp_path)
        with pytest.raises(InputError, match="is in use"):
            result.save(tmp_path)
        assert snapshot(tmp_path) == before
