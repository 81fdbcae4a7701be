"""The manual's examples run as they are printed, and its links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dse

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture
def tutorial_folder(tmp_path, monkeypatch, request):
    shutil.copytree(
        ROOT / getattr(request, "param", "cases/tutorial"), tmp_path, dirs_exist_ok=True
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)
    assert found
    return found


@pytest.mark.parametrize(
    ("page", "tutorial_folder"),
    [
        ("docs/tutorial.md", "cases/tutorial"),
        ("docs/commands.md", "cases/tutorial"),
        ("docs/cgmes-tutorial.md", "cases/substations"),
    ],
    indirect=["tutorial_folder"],
)
def test_console_sessions_print_what_the_page_shows(page, tutorial_folder):
    lines = "".join(blocks(page, "console")).splitlines()
    script = "\n".join(line[2:] for line in lines if line.startswith("$ "))
    done = subprocess.run(["sh", "-c", script], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    printed = iter(done.stdout.splitlines())
    for shown in (line for line in lines if not line.startswith("$ ")):
        pattern = ".*".join(map(re.escape, shown.split("...")))
        assert any(re.fullmatch(pattern, line) for line in printed), f"{shown}\n{done.stdout}"


@pytest.mark.parametrize(
    ("page", "language", "file"),
    [
        ("tutorial", "text", "tutorial/meters.csv"),
        ("tutorial", "yaml", "tutorial/scenario.yaml"),
        ("cgmes-tutorial", "csv", "substations/tags.csv"),
        ("cgmes-tutorial", "yaml", "substations/scenario.yaml"),
    ],
)
def test_a_tutorial_quotes_its_own_files(page, language, file):
    [quoted] = blocks(f"docs/{page}.md", language)
    assert set(quoted.splitlines()) <= set((ROOT / "cases" / file).read_text().splitlines())


def test_the_python_examples_hold(tutorial_folder):
    names = {}
    for example in blocks("docs/python.md", "python"):
        if "mpi4py" in example:
            command = ["mpirun", "-n", "2", sys.executable, "-c", example]
            assert subprocess.check_output(command, text=True, timeout=120) == "2 ranks\n"
        else:
            exec(example, names)


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs/python.md").read_text()
    assert [name for name in dse.__all__ if f"| `{name}" not in reference] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)[^)\s]*\)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
