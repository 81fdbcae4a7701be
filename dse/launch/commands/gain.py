"""`dse gain`: show each utility of a pooled scenario what a federation would give it."""

from argparse import Namespace

from dse.errors import InputError
from dse.federation.gain import TIE_METER_COLUMNS, GainStudy, as_table, by_utility, draws
from dse.formats.atomic import refuse_inputs, write_files
from dse.formats.csv_writer import csv_chunks
from dse.formats.scenario.load import load_scenario
from dse.launch.columns import aligned
from dse.results.files import DIGITS
from dse.results.verdict import counted
from dse.runs.progress import say

_FILES = ("gain_tie_meters.csv", "gain.csv")


def main(args: Namespace) -> int:
    if args.draws < 1:
        raise InputError(f"--draws is {args.draws}, but it must be at least 1.")
    scenario = load_scenario(args.scenario, args.set)
    refuse_inputs([args.out / name for name in _FILES], scenario.inputs)
    study = GainStudy(scenario)
    names = study.partition.names
    if len(names) < 2:
        raise InputError(
            f"{scenario.path}: there is only one area, so it has no one to gain from. Set `areas` "
            "to a count, to `network` or to a CSV file of bus,area."
        )
    for count, draw in enumerate(draws(scenario, args.draws), 1):
        study.add(draw)
        say(f"draw {count} done")
    tables = as_table(study.tie_meters, TIE_METER_COLUMNS), as_table(study.utilities)
    files = {name: csv_chunks(table, DIGITS) for name, table in zip(_FILES, tables, strict=True)}
    write_files(args.out, files, scenario.inputs)
    print(f"Over {counted(count, 'draw')}: median errors in p.u., and total counts")
    print(aligned(by_utility(study.utilities, names)), *study.notices, sep="\n")
    print(f"Wrote {' and '.join(_FILES)} to {args.out}")
    return 3 if study.notices else 0
