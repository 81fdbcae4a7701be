"""Time, peak memory and error of dse and its peers on the same scans, and the speed targets.

    python -m benchmarks.speed [--cases case118 ...] [--estimators dse ...] [--baseline DIR]

Every run is a fresh process with one BLAS thread a rank. All cases and estimators take turns on
each seed. One that has failed gets no further seeds, nor does one that has used up --patience,
unless a target needs it. It writes speed.csv (every run), speed.md (medians and targets) and
speed.png.
"""

import argparse
import sys
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

import pandas as pd

from benchmarks.speed_report import GROSS, LARGE, MAIN, SMALL, markdown, plot
from benchmarks.trials import (
    CONTROL_ROOM,
    FULL,
    TRACKED_SCANS,
    Row,
    Trial,
    network_of,
    run_dse,
    run_dse_twice,
    run_from_files,
    run_peer,
)
from dse.formats.atomic import write_files

AREAS = {"case118": 4, "case1354pegase": 8, MAIN: 16, SMALL: 16, LARGE: 112}
BUSES_PER_AREA = 625  # for any other case

ESTIMATORS: dict[str, Callable[[Trial], Row]] = {
    "dse": partial(run_dse, ranks=2),
    "power-grid-model": partial(run_peer, peer="power-grid-model"),
    "pandapower": partial(run_peer, peer="pandapower"),
    "clarabel": partial(run_dse, ranks=1, areas=1, solver="clarabel", refine=False),
}
# At this size pandapower is out of memory, and Clarabel takes half a minute.
MOST_BUSES = {"pandapower": 9241, "clarabel": 9241}
CONDITIONS = {"clean": (FULL, 0.0), "gross": (FULL, GROSS), "control-room": (CONTROL_ROOM, 0.01)}
# These run under full metering with gross errors alone: on the main case, and on the large one.
ONE_RANK = {"dse-1-rank": partial(run_dse, ranks=1), "dse-1-rank-twice": run_dse_twice}
ON_MAIN: dict[str, Callable[[Trial], Row]] = {
    **ONE_RANK,
    "dse-16-ranks": partial(run_dse, ranks=16),
    "dse-tracked": partial(run_dse, ranks=2, scans=TRACKED_SCANS),
}
ON_LARGE: dict[str, Callable[[Trial], Row]] = {**ONE_RANK, "dse-from-files": run_from_files}
BASELINE = "baseline-from-files"


def main() -> int:
    args, rows, spent = _arguments(), [], Counter[tuple[str, str, str]]()
    for seed, case, condition in product(range(1, args.seeds + 1), args.cases, args.conditions):
        buses = network_of(case).n_buses
        areas = AREAS.get(case, max(2, round(buses / BUSES_PER_AREA)))
        trial = Trial(case, areas, *CONDITIONS[condition], seed, args.time_limit, args.memory_cap)
        labels = {"case": case, "buses": buses, "condition": condition, "seed": seed}
        for name, estimator in _entrants(args, case, condition).items():
            if name in args.estimators and spent[key := (case, condition, name)] < args.patience:
                started = time.perf_counter()
                rows.append(labels | {"estimator": name} | estimator(trial))
                _show_progress(rows[-1])
                if "seconds" not in rows[-1]:
                    spent[key] = args.patience
                elif not (condition == "gross" and name.startswith(("dse", BASELINE))):
                    spent[key] += time.perf_counter() - started
        # Written as it goes, so that an interrupted run keeps what it has measured.
        if rows and (case, condition) == (args.cases[-1], args.conditions[-1]):
            _write(pd.DataFrame(rows), args)
    if not rows:
        sys.exit("None of these estimators runs on these cases.")
    print((args.out / "speed.md").read_text(), f"Files are in {args.out}", sep="\n")
    return 0


def _entrants(args: argparse.Namespace, case: str, condition: str) -> dict[str, Callable]:
    buses = network_of(case).n_buses
    entrants = {
        name: run for name, run in ESTIMATORS.items() if buses <= MOST_BUSES.get(name, buses)
    }
    if condition == "gross" and case == args.main:
        entrants |= ON_MAIN
    if condition == "gross" and case == LARGE:
        entrants |= ON_LARGE
        if args.baseline:
            entrants[BASELINE] = partial(run_from_files, checkout=args.baseline.resolve())
    return entrants


def _write(runs: pd.DataFrame, args: argparse.Namespace) -> None:
    files = {
        "speed.csv": runs.to_csv(index=False, float_format="%.6g"),
        "speed.md": markdown(runs, args.main, args.memory_cap),
        "speed.png": plot(runs[runs.estimator.isin(list(ESTIMATORS))]),
    }
    write_files(args.out, files)


def _show_progress(row: Row) -> None:
    outcome = row["failure"] or f"{row['seconds']:.3g} s"
    label = f"{row['case']}, {row['condition']}, seed {row['seed']}"
    print(f"{label}: {row['estimator']}: {outcome}", file=sys.stderr, flush=True)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__.partition("\n")[0],
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    names, add = [*(ESTIMATORS | ON_MAIN | ON_LARGE), BASELINE], parser.add_argument
    add("--cases", nargs="+", default=list(AREAS), help="MATPOWER case names")
    add("--estimators", nargs="+", default=names, choices=names, metavar="NAME", help="which")
    add("--conditions", nargs="+", default=list(CONDITIONS), choices=CONDITIONS, help="which")
    add("--baseline", type=Path, help="a built checkout of another release, to time from files")
    add("--main", default=MAIN, help="the case on which the variants and targets are measured")
    add("--seeds", type=int, default=5, help="the most runs behind one median")
    add("--patience", type=float, default=10, help="seconds after which no new seed is begun")
    add("--time-limit", type=float, default=75, help="seconds after which a run has failed")
    add("--memory-cap", type=float, default=8, help="GB of address space for a peer")
    add("--out", type=Path, default=Path("out/bench"), help="the folder to write into")
    return parser.parse_args()


if __name__ == "__main__":
    sys.exit(main())
