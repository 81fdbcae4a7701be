"""Each worked change of docs/extending.md applies to the package, and passes its own check."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/extending.md").read_text()
CHANGES = dict(section.split("\n", 1) for section in PAGE.split("\n## ")[1:])


def blocks(section, language):
    return re.findall(rf"^```{language}\n(.*?)^```", section, re.M | re.S)


def apply_edits(section, folder):
    """The page's diffs have no line numbers, so each hunk's old lines must stand just once."""
    for diff in blocks(section, "diff"):
        heading, hunks = diff.split("\n", 1)
        file = folder / heading.removeprefix("--- ")
        text = file.read_text()
        for hunk in hunks.split("@@\n"):
            lines = hunk.splitlines(keepends=True)
            old, new = ("".join(x[1:] for x in lines if x[0] != other) for other in "+-")
            assert text.count("\n" + old) == 1, f"{heading}: the page no longer matches at\n{old}"
            text = text.replace("\n" + old, "\n" + new)
        file.write_text(text)


@pytest.mark.parametrize("title", ["A relaxation", "A reading type", "A step"])
def test_a_worked_change_works(title, tmp_path):
    shutil.copytree(ROOT / "dse", tmp_path / "dse")
    apply_edits(CHANGES[title], tmp_path)
    [check] = blocks(CHANGES[title], "python")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    command = [sys.executable, "-c", check]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
