"""Time, peak memory and error of dse and its peers on the same scans, and the speed targets.

    python -m benchmarks.speed [--cases case118 ...] [--estimators dse ...] [--out DIR]

Every run is a fresh process with one BLAS thread a rank, on a fully metered scan. The estimators
take turns on each seed. One that has failed, or has used up --patience, gets no further seeds.
It writes speed.csv (every run), speed.md (medians and targets) and speed.png.
"""

import argparse
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.speed_report import GROSS, LARGE, MAIN, SMALL, markdown, plot
from benchmarks.trials import (
    TRACKED_SCANS,
    Row,
    Trial,
    network_of,
    run_dse,
    run_dse_twice,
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
# These run on the main case with gross errors alone.
VARIANTS: dict[str, Callable[[Trial], Row]] = {
    "dse-1-rank": partial(run_dse, ranks=1),
    "dse-1-rank-twice": run_dse_twice,
    "dse-16-ranks": partial(run_dse, ranks=16),
    "dse-tracked": partial(run_dse, ranks=2, scans=TRACKED_SCANS),
}


def main() -> int:
    args, rows = _arguments(), []
    for case in args.cases:
        for share in args.gross:
            for row in _compete(args, case, share):
                rows.append(row)
                _show_progress(row)
            # Written as it goes, so that an interrupted run keeps what it has measured.
            if rows:
                _write(pd.DataFrame(rows), args)
    if not rows:
        sys.exit("None of these estimators runs on these cases.")
    print((args.out / "speed.md").read_text(), f"Files are in {args.out}", sep="\n")
    return 0


def _compete(args: argparse.Namespace, case: str, share: float) -> Iterator[Row]:
    entrants = ESTIMATORS | (VARIANTS if (case, share) == (args.main, GROSS) else {})
    buses, spent = network_of(case).n_buses, Counter[str]()
    areas = AREAS.get(case, max(2, round(buses / BUSES_PER_AREA)))
    for seed in range(1, args.seeds + 1):
        trial = Trial(case, areas, share, seed, args.time_limit, args.memory_cap)
        for name, estimator in entrants.items():
            if name in args.estimators and spent[name] < args.patience:
                started = time.perf_counter()
                row = estimator(trial)
                spent[name] += time.perf_counter() - started if "seconds" in row else args.patience
                labels = {"case": case, "buses": buses, "gross_share": share, "estimator": name}
                yield labels | {"seed": seed} | row


def _write(runs: pd.DataFrame, args: argparse.Namespace) -> None:
    files = {
        "speed.csv": runs.to_csv(index=False, float_format="%.6g"),
        "speed.md": markdown(runs, args.main, args.memory_cap),
        "speed.png": plot(runs[runs.estimator.isin(list(ESTIMATORS))]),
    }
    write_files(args.out, files)


def _show_progress(row: Row) -> None:
    outcome = row["failure"] or f"{row['seconds']:.3g} s"
    label = f"{row['case']}, {row['gross_share']:.0%} gross, seed {row['seed']}"
    print(f"{label}: {row['estimator']}: {outcome}", file=sys.stderr, flush=True)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__.partition("\n")[0],
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    names, add = [*ESTIMATORS, *VARIANTS], parser.add_argument
    add("--cases", nargs="+", default=list(AREAS), help="MATPOWER case names")
    add("--estimators", nargs="+", default=names, choices=names, metavar="NAME", help="which")
    add("--gross", nargs="+", type=float, default=[0.0, GROSS], help="shares of gross errors")
    add("--main", default=MAIN, help="the case on which the variants and targets are measured")
    add("--seeds", type=int, default=5, help="the most runs behind one median")
    add("--patience", type=float, default=25, help="seconds after which no new seed is begun")
    add("--time-limit", type=float, default=75, help="seconds after which a run has failed")
    add("--memory-cap", type=float, default=8, help="GB of address space for a peer")
    add("--out", type=Path, default=Path("out/bench"), help="the folder to write into")
    return parser.parse_args()


if __name__ == "__main__":
    sys.exit(main())
