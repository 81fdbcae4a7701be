"""`dse partition`: cut the network into areas, and show what that costs."""

import os
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace

from dse.errors import InputError
from dse.formats.atomic import write_files
from dse.formats.csv_writer import csv_chunks
from dse.formats.scenario.load import load_scenario
from dse.launch.columns import aligned
from dse.launch.launcher import launched_size
from dse.partition.census import area_table
from dse.partition.partitioner import Partition, partition
from dse.results.verdict import counted


def main(args: Namespace) -> int:
    scenario = load_scenario(args.scenario, args.set, need_meters=False)
    network = scenario.model
    # Only `sdp` builds the bags, and the owners are the same for every method.
    cut = partition(network, replace(scenario.settings, method="sdp"), launched_size())
    table = area_table(cut)
    files = {
        "area_sizes.csv": csv_chunks(table),
        "areas.csv": csv_chunks({"bus": network.bus_ids, "area": cut.labels}),
    }
    if os.path.exists(args.out / "areas.csv") and not os.path.exists(args.out / "area_sizes.csv"):
        raise InputError(
            f"{args.out / 'areas.csv'} is not from an earlier `dse partition` and would be "
            "overwritten. Move it, or choose another --out."
        )
    write_files(args.out, files, scenario.inputs)
    print(aligned(table), *_totals(cut, int(table["ties"].sum()) // 2), sep="\n")
    print(f"Wrote areas.csv and area_sizes.csv to {args.out}")
    return 0


def _totals(cut: Partition, ties: int) -> Iterator[str]:
    network, bags = cut.network, cut.decomposition
    assert bags is not None
    energized = int(network.energized.sum())
    isolated = f" ({network.n_buses - energized:,} more are isolated)"
    yield (
        f"{counted(energized, 'bus', 'buses')}{isolated if energized < network.n_buses else ''} in "
        f"{counted(len(cut.names), 'area')}, joined by {counted(ties, 'tie line')}."
    )
    covered = f"; sdp covers the {bags.oversized:,} of more than {bags.max_bag} by smaller blocks"
    yield (
        f"The tree decomposition has {counted(len(bags.bag_sizes), 'maximal bag')}, the largest of "
        f"{bags.bag_sizes.max()} buses{covered if bags.oversized else ''}."
    )
