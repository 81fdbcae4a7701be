"""`dse split`: turn a pooled scenario into a federation."""

from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from shlex import quote

import numpy as np

from dse.federation.split import FEDERATION_FILE, HEADING, Split
from dse.formats.atomic import refuse_existing, write_files, writing_to
from dse.formats.scenario.load import load_scenario


def main(args: Namespace) -> int:
    scenario = load_scenario(args.scenario, args.set)
    split = Split(scenario)
    files = split.files()
    _refuse_foreign_files(args.out, files)
    write_files(args.out, files, scenario.inputs)
    count = len(split.names)
    print(f"Wrote {count} utilities' folders and {FEDERATION_FILE} to {args.out}")
    if unclaimed := np.count_nonzero(split.owner < 0):
        print(
            f"  ! Left out: isolated buses that are in no area ({unclaimed:,}), the open branches "
            f"that reach them, and their measurements ({split.rows_left_out:,})."
        )
    print(f"Run it with: mpirun -n {count} dse run {quote(str(args.out / FEDERATION_FILE))}")
    return 0


def _refuse_foreign_files(folder: Path, names: Iterable[str]) -> None:
    """A federation written by hand has the same names, so only an earlier split is replaced."""
    agreement = folder / FEDERATION_FILE
    with writing_to(folder):
        if agreement.is_file() and agreement.read_bytes().startswith(HEADING.encode()):
            return
        refuse_existing((folder / name for name in names), "split")
