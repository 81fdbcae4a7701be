from dataclasses import replace

import numpy as np
import pytest

from dse.errors import InputError
from dse.launch import checkpoint
from dse.launch.checkpoint import Checkpoint, fingerprint


@pytest.fixture
def saved(tmp_path):
    saved = Checkpoint(tmp_path / "state", "these inputs")
    saved.save({"state": np.array([1 + 2j, np.nan])})
    return saved


def test_a_state_comes_back(saved):
    np.testing.assert_array_equal(saved.load()["state"], [1 + 2j, np.nan])
    assert replace(saved, path=saved.path.with_name("other")).load() is None


def test_any_changed_or_missing_byte_is_noticed(saved):
    whole = saved.path.read_bytes()
    for place in range(len(whole)):
        flipped = whole[:place] + bytes([whole[place] ^ 2]) + whole[place + 1 :]
        for damaged in (whole[:place], flipped):
            saved.path.write_bytes(damaged)
            with pytest.raises(InputError, match="--resume"):
                saved.load()


@pytest.mark.parametrize(("name", "value"), [("FORMAT", 2), ("__version__", "99.0")])
def test_another_version_is_refused(saved, monkeypatch, name, value):
    with monkeypatch.context() as newer:
        newer.setattr(checkpoint, name, value)
        saved.save({})
    with pytest.raises(InputError, match=f"(format|dse) {value}"):
        saved.load()


def test_a_fingerprint_follows_contents_and_not_names(tmp_path):
    files = [tmp_path / name for name in "abc"]
    for file, text in zip(files, ["1.00", "1.00", "1.01"], strict=True):
        file.write_text(text)
    first, moved, edited = (fingerprint([file]) for file in files)
    assert first == moved != edited
