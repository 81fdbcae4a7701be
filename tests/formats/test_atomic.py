import errno
import os
import signal

import pytest

from dse.errors import InputError, OutputError
from dse.formats.atomic import write_file, write_files
from dse.formats.growing import GrowingFiles

OLD = {"a.csv": "old", "sub/b.csv": "old", "last.json": "old"}
NEW = dict.fromkeys(OLD, "new")


def contents(folder, hidden=True):
    paths = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {str(p): (folder / p).read_text() for p in paths if hidden or str(p)[0] != "."}


def disk_fills_up():
    yield b"half"
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def before_each_rename(monkeypatch, action):
    rename = os.replace
    monkeypatch.setattr(os, "replace", lambda source, target: (action(), rename(source, target)))


def test_a_set_replaces_its_own_files_and_keeps_the_others(tmp_path):
    write_files(tmp_path, OLD | {"notes.txt": "mine"})
    write_files(tmp_path, NEW)
    assert contents(tmp_path) == NEW | {"notes.txt": "mine"}


def test_old_and_new_never_stand_together_and_the_last_file_vouches_for_all(tmp_path, monkeypatch):
    write_files(tmp_path, OLD)
    seen = []
    before_each_rename(monkeypatch, lambda: seen.append(contents(tmp_path, hidden=False)))
    write_files(tmp_path, NEW)
    assert len(seen) == 6
    for state in seen:
        assert len(set(state.values())) <= 1
        assert "last.json" not in state or len(state) == 3


def test_a_full_disk_leaves_the_old_files_and_no_litter(tmp_path):
    write_files(tmp_path, OLD)
    with pytest.raises(OutputError, match="No space left"):
        write_files(tmp_path, NEW | {"last.json": disk_fills_up()})
    with pytest.raises(OutputError, match="No space left"):
        write_file(tmp_path / "a.csv", disk_fills_up())
    assert contents(tmp_path) == OLD


@pytest.mark.parametrize("failing", range(6))
def test_a_failed_rename_is_rolled_back(tmp_path, monkeypatch, failing):
    write_files(tmp_path, OLD)
    renames = iter(range(100))

    def fail_once():
        if next(renames) == failing:
            raise OSError(errno.EIO, "I/O error")

    before_each_rename(monkeypatch, fail_once)
    with pytest.raises(OutputError):
        write_files(tmp_path, NEW)
    assert contents(tmp_path) == OLD


def test_ctrl_c_waits_for_the_renames(tmp_path, monkeypatch):
    write_files(tmp_path, OLD)
    before_each_rename(monkeypatch, lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        write_files(tmp_path, NEW)
    assert contents(tmp_path) == NEW


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_never_overwritten_under_any_name(tmp_path, link):
    write_files(tmp_path / "out", OLD)
    link(tmp_path / "out/a.csv", tmp_path / "input.csv")
    with pytest.raises(InputError, match="is an input"):
        write_files(tmp_path / "out", NEW, inputs=[tmp_path / "input.csv"])
    assert contents(tmp_path / "out") == OLD


def test_a_folder_is_not_replaced_by_a_file(tmp_path):
    write_files(tmp_path, OLD)
    with pytest.raises(InputError, match="is a folder"):
        write_files(tmp_path, {"sub": "new"})
    assert contents(tmp_path) == OLD


@pytest.mark.parametrize("hard_links", [True, False])
def test_growing_files_show_whole_batches_only(tmp_path, monkeypatch, hard_links):
    def refuse(*_):
        raise OSError(errno.EPERM, "no links on this file system")

    if not hard_links:
        monkeypatch.setattr(os, "link", refuse)
    (tmp_path / ".scratch").mkdir()
    files = GrowingFiles(tmp_path, tmp_path / ".scratch", ["a", "b"])
    for batch in (b"1", b"2", b"3"):
        files.append({"a": [batch], "b": [batch, batch]})
    with pytest.raises(OSError, match="No space"):
        files.append({"a": [b"x"], "b": disk_fills_up()})
    assert contents(tmp_path, hidden=False) == {"a": "123", "b": "112233"}

    sizes = files.sizes()
    files.append({"a": [b"y"], "b": [b"y"]})
    files.cut(sizes)
    files.append({"a": [b"4"], "b": [b"44"]})
    assert contents(tmp_path, hidden=False) == {"a": "1234", "b": "11223344"}
