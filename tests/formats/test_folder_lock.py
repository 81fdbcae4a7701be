import errno
import fcntl
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from dse.errors import InputError
from dse.formats.folder_lock import LOCK_FILE, locked_folder
from tests.launch.jobs import ROOT, holding

# Whoever has the lock makes a folder that must not exist. Each prints how often it was refused.
CONTENDER = """
import sys, time
from pathlib import Path
from dse.errors import InputError
from dse.formats.folder_lock import locked_folder
folder, turns, refusals = Path(sys.argv[1]), 0, 0
print(flush=True), input()
while turns < 100:
    try:
        with locked_folder(folder):
            (folder / "alone").mkdir(), time.sleep(0.001), (folder / "alone").rmdir()
            turns += 1
    except InputError:
        refusals += 1
    time.sleep(0.001)
print(refusals)
"""


def lock_once(folder):
    with locked_folder(folder):
        pass


def test_a_held_folder_is_refused_under_any_name_but_its_neighbours_are_free(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "out")
    with holding(tmp_path / "out"):
        for name in ("out", "link", "other/../out"):
            with pytest.raises(InputError, match="in use by another run"):
                lock_once(tmp_path / name)
        for name in (".", "out/inner", "other"):
            lock_once(tmp_path / name)
        assert not (tmp_path / "other").exists()


def test_a_killed_holder_leaves_a_folder_that_anyone_may_take(tmp_path):
    with holding(tmp_path):
        pass
    assert (tmp_path / LOCK_FILE).stat().st_mode & 0o666 == 0o666
    lock_once(tmp_path)
    assert os.listdir(tmp_path) == []


def test_only_new_folders_that_stayed_empty_are_removed(tmp_path):
    with pytest.raises(KeyError), locked_folder(tmp_path / "a/b"):
        raise KeyError
    assert os.listdir(tmp_path) == []
    with locked_folder(tmp_path / "a/b"):
        (tmp_path / "a/b/result").touch()
    assert os.listdir(tmp_path / "a/b") == ["result"]


def test_a_thread_may_lock_twice_and_still_excludes_other_threads(tmp_path):
    with ThreadPoolExecutor(1) as other:
        with locked_folder(tmp_path):
            lock_once(tmp_path)
            assert (tmp_path / LOCK_FILE).exists()
            assert isinstance(other.submit(lock_once, tmp_path).exception(), InputError)
        assert other.submit(lock_once, tmp_path).exception() is None


def test_contenders_never_overlap(tmp_path):
    command = [sys.executable, "-c", CONTENDER, tmp_path]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    contenders = [subprocess.Popen(command, cwd=ROOT, bufsize=0, **pipes) for _ in range(3)]
    for contender in contenders:
        contender.stdout.readline()
    for contender in contenders:
        contender.stdin.write(b"\n")
    refusals = [contender.communicate()[0] for contender in contenders]
    assert [contender.returncode for contender in contenders] == [0, 0, 0]
    assert sum(map(int, refusals)) > 0


def test_a_lock_on_a_file_that_its_holder_removed_does_not_count(tmp_path, monkeypatch):
    lockf = fcntl.lockf

    def holder_leaves_first(descriptor, operation):
        monkeypatch.undo()
        (tmp_path / LOCK_FILE).unlink()
        lockf(descriptor, operation)

    monkeypatch.setattr(fcntl, "lockf", holder_leaves_first)
    with locked_folder(tmp_path):
        assert (tmp_path / LOCK_FILE).exists()


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_without_locks_it_goes_on_with_one_notice(tmp_path, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "lockf", refuse)
    with pytest.warns(UserWarning, match="cannot be locked") as notices, locked_folder(tmp_path):
        lock_once(tmp_path)
    assert len(notices) == 1
    assert os.listdir(tmp_path) == []


def test_a_file_in_the_way_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="file is a file, not a folder"):
        lock_once(tmp_path / "file/out")
