"""Many cores: the projection and its check, real runs on many ranks, and a million buses.

    python -m benchmarks.scaling [NAME ...] [--seeds N] [--out DIR]

With no name it runs them all. It exits 1 if a target is missed. Metering is full, with 5% gross
errors. `hosts` needs Linux, root, iproute2 and MPICH's mpirun, and `million` needs 12 GB.
"""

import json
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from benchmarks import process
from benchmarks.sections import by_name, section_parser
from benchmarks.slow_hosts import round_trip_seconds, slow_hosts
from benchmarks.tables import Figure, report

TIME_LIMIT = 3600
PARTS = "partitioning", "coordinator", "areas", "network"


def projection(args: Namespace) -> Iterator[Figure]:
    """ACTIVSg70k on one core, and projected for a core to each area."""
    runs = _study(args, "scaling-cores", ranks=1)
    measured, projected = (
        runs.pivot(index="seed", columns="areas", values=name)
        for name in ("seconds", "projected_seconds")
    )
    best = measured[measured.median().idxmin()]
    yield Figure.of("Best one-core run ÷ 128 areas, projected", best / projected[128], "≥", 12)
    yield Figure.of("256 areas ÷ 16 areas, projected", projected[256] / projected[16], "≤", 1)
    for areas, own in runs.groupby("areas"):
        for name in ("seconds", "projected_seconds", *(f"projected_{p}_seconds" for p in PARTS)):
            yield Figure.of(f"{areas} areas: {name}", own[name])
        yield Figure.of(f"{areas} areas: calls", own["calls"])


def model(args: Namespace) -> Iterator[Figure]:
    """The projection's model, fed by a one-rank run, against real runs on one rank and on two."""
    for (network, ranks), own in _study(args, "scaling-ranks", 2).groupby(["network", "ranks"]):
        name, ratio = f"{network}, {ranks} rank(s)", own["model_ratio"]
        yield Figure(f"{name}: modelled ÷ measured", ratio.median())
        yield Figure.of(f"{name}: its distance from 1", (ratio - 1).abs(), "≤", 0.15)
        replayed = own["replayed_seconds"] / own["seconds"]
        yield Figure(f"{name}: replayed from its own record ÷ measured", replayed.median())
        yield Figure.of(f"{name}: that one's distance from 1", (replayed - 1).abs(), "≤", 0.15)


def ranks(args: Namespace) -> Iterator[Figure]:
    """PEGASE 9241 on 16 ranks and ACTIVSg70k on 64, with an area to each."""
    for case, count in (("case9241pegase", 16), ("case_ACTIVSg70k", 64)):
        yield from _on_ranks(args.out / f"ranks-{count}", case, count)


def hosts(args: Namespace) -> Iterator[Figure]:
    """PEGASE 9241 on 16 hosts that are network namespaces, with 1 ms of delay each way."""
    with slow_hosts(16, milliseconds=1) as launcher:
        yield Figure("Round trip between two idle hosts, ms", 1000 * round_trip_seconds(), "≥", 2)
        yield from _on_ranks(args.out / "hosts", "case9241pegase", 16, launcher)


def million(args: Namespace) -> Iterator[Figure]:
    """million-buses.yaml on 2 ranks."""
    out = args.out / "million"
    done = _dse("run", "million-buses.yaml", "--out", out, ranks=2)
    summary = json.loads((out / "summary.json").read_text())
    yield Figure("Sum of the ranks' peak memory, GB", sum(done.peak_mb) / 1000, "≤", 12)
    yield Figure("Solve, s", summary["seconds"]["solve"])
    yield Figure("Whole process, s", done.seconds)
    yield Figure("Error ÷ oracle, best 99% of buses", summary["error_ratio_99"], "≤", 1.05)
    yield Figure("Error ÷ oracle, all buses", summary["error_ratio"])
    yield Figure("Buses that are uncertain", summary["buses"]["uncertain"])


def _on_ranks(
    out: Path, case: str, count: int, launcher: Sequence[object] = ()
) -> Iterator[Figure]:
    out.mkdir(parents=True, exist_ok=True)
    scenario = {"network": case, "areas": count, "simulate": {"bad_data": {"share": 0.05}}}
    (file := out / "scenario.yaml").write_text(json.dumps(scenario))
    done = _dse("run", file, "--out", out / "many", ranks=count, launcher=launcher)
    _dse("run", file, "--out", out / "one", ranks=1)
    differing = sum(
        (out / "many" / name).read_bytes() != (out / "one" / name).read_bytes()
        for name in ("buses.csv", "branches.csv", "measurements.csv")
    )
    timing, others = pd.read_csv(out / "many/timing.csv"), pd.Series(done.peak_mb[1:])
    solving = timing[~timing["stage"].isin(["hand-out", "gather"])]
    summary = json.loads((out / "many/summary.json").read_text())
    yield Figure(f"{count} ranks: tables that differ from one rank's", differing, "≤", 0)
    for name, value in {
        "solve, s": summary["seconds"]["solve"],
        "whole process, s": done.seconds,
        "calls": timing.groupby("area")["calls"].sum().max(),
        "MB on the busiest link": timing.groupby("rank")["link_bytes"].sum().max() / 1e6,
        "the same, without hand-out and gathering": (
            solving.groupby("rank")["link_bytes"].sum().max() / 1e6
        ),
        "MB of all areas' messages, which a star would carry on one link": (
            (solving["bytes_in"] + solving["bytes_out"]).sum() / 1e6
        ),
        "memory of rank 0, MB": done.peak_mb[0],
        "of the others, least": others.min(),
        "of the others, median": others.median(),
        "of the others, most": others.max(),
    }.items():
        yield Figure(f"{count} ranks: {name}", value)


def _study(args: Namespace, name: str, ranks: int) -> pd.DataFrame:
    """A study goes on from what its folder holds, so delete that to measure again."""
    out = args.out / name
    _dse("study", f"{name}.yaml", "--set", f"seeds={args.seeds}", "--out", out, ranks=ranks)
    return pd.read_csv(out / "runs.csv")


def _dse(*words: object, ranks: int, launcher: Sequence[object] = ()) -> process.Finished:
    done = process.run([process.BIN / "dse", *words], ranks, TIME_LIMIT, launcher=launcher)
    if done.code != 0:
        sys.exit(f"dse {' '.join(map(str, words))} ended with {done.code}: {done.last_words}")
    return done


BENCHMARKS = by_name(projection, model, ranks, hosts, million)


def main() -> int:
    parser = section_parser(__doc__, BENCHMARKS)
    parser.add_argument("--seeds", type=int, default=5, help="for `projection` and `model`")
    parser.add_argument("--out", type=Path, default=Path("out/scaling"))
    args, missed = parser.parse_args(), False
    args.out = args.out.resolve()
    for name in args.names or BENCHMARKS:
        missed |= report(name, f"{BENCHMARKS[name].__doc__}", list(BENCHMARKS[name](args)))
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
