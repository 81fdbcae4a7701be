"""docs/architecture.md names the layers and the files that the package has."""

import re
from configparser import ConfigParser
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/architecture.md").read_text()


def test_the_layer_table_is_the_one_that_is_enforced():
    config = ConfigParser()
    config.read(ROOT / ".importlinter")
    enforced = config["importlinter:contract:layers"]["layers"].strip().splitlines()
    table = PAGE.partition("## Layers")[2].partition("\n## ")[0]
    rows = re.findall(r"^\| (`.*?) \|", table, re.M)
    assert [row.replace("`", "").replace(", ", " | ") for row in rows] == enforced


def test_every_file_that_it_names_exists_and_every_kernel_is_named():
    named = set(re.findall(r"`([\w/]+\.(?:py|c))`", PAGE)) - {"hatch_build.py"}
    package = ROOT / "dse"
    assert [name for name in named if not any(package.rglob(name))] == []
    assert {path.relative_to(package).as_posix() for path in package.rglob("*.c")} <= named
