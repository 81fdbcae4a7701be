"""The speed benchmark's runs as tables of medians and targets, and as a plot."""

import io
import os
import platform
from collections.abc import Iterator
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from itertools import cycle

import pandas as pd

import dse
from benchmarks.tables import Figure, figure_table, number, table

MAIN, SMALL, LARGE = "case9241pegase", "case_ACTIVSg10k", "case_ACTIVSg70k"
GROSS = 0.05
COLUMNS = {
    "seconds": "Solve, s",
    "peak_mb": "Peak memory, MB",
    "error_ratio": "Error ÷ oracle",
    "error_ratio_99": "Best 99% of buses",
}
NOTES = """\
Medians over the runs. `clean` and `gross` have full metering, with no and 5% gross errors, and
`control-room` has 1%. `dse` runs on 2 ranks, and `clarabel` is its conic stage in one area by
Clarabel, unrefined. Their time is `seconds.solve`. power-grid-model's covers building the model and
solving, and pandapower's its `estimate`. Memory is the sum over ranks of each process's peak, which
for `dse` and `clarabel` includes simulating, scoring and writing. The other two were capped at
{cap:g} GB. "One centralized Clarabel solve" is the first round of `clarabel`."""


def markdown(runs: pd.DataFrame, main_case: str, cap_gb: float) -> str:
    headings = "Case", "Condition", "Estimator", "Runs", *COLUMNS.values(), "Failures"
    parts = [
        table(headings, _median_rows(runs)),
        NOTES.format(cap=cap_gb),
        f"Targets, on {main_case} with {GROSS:.0%} gross errors unless stated:",
        figure_table(_targets(runs, main_case)),
        _machine(),
    ]
    return "\n\n".join(parts) + "\n"


def _median_rows(runs: pd.DataFrame) -> Iterator[list[str]]:
    groups = runs.groupby(["case", "condition", "estimator"], sort=False)
    for (case, condition, estimator), group in groups:
        medians = group.reindex(columns=list(COLUMNS)).astype(float).median()
        failures = group.failure[group.failure != ""].value_counts()
        failed = "; ".join(f"{count} × {reason}" for reason, count in failures.items())
        yield [case, condition, estimator, str(len(group)), *map(number, medians), failed]


def _targets(runs: pd.DataFrame, main_case: str) -> Iterator[Figure]:
    """Each ratio is taken seed by seed. A run that failed meets no target."""
    sound = runs[(runs.failure == "") & (runs.condition == "gross")].set_index("seed")

    def by_seed(case: str, estimator: str, column: str = "seconds") -> pd.Series:
        chosen = sound[(sound.case == case) & (sound.estimator == estimator)]
        return chosen.get(column, pd.Series(dtype=float))

    main, small, large = (partial(by_seed, case) for case in (main_case, SMALL, LARGE))
    cold, peer, sixteen = main("dse"), main("power-grid-model"), partial(main, "dse-16-ranks")
    one_solve, of = main("clarabel", "first_round_seconds"), Figure.of
    yield of("Cold solve ÷ power-grid-model's", cold / peer, "≤", 3)
    yield of("Cold solve ÷ one centralized Clarabel solve", cold / one_solve, "<", 1)
    yield of("Cold solve ÷ the whole conic stage by Clarabel", cold / main("clarabel"))
    yield of("Tracked scan ÷ power-grid-model's solve", main("dse-tracked") / peer, "≤", 0.5)
    yield of("Scans of the series that fell back to cold", main("dse-tracked", "fallbacks"))
    for name, own in ((main_case, main), ("ACTIVSg70k", large)):
        yield of(f"{name}: solve on 1 rank ÷ on 2", own("dse-1-rank") / own("dse"), "≥", 1.7)
        ceiling = 2 * own("dse-1-rank") / own("dse-1-rank-twice")
        yield of(f"{name}: what two independent solves gain from the second core", ceiling, "≥")
    whole = sixteen("process_seconds")
    yield of("Whole process, 16 ranks ÷ 2 ranks", whole / main("dse", "process_seconds"), "≤", 4)
    yield of("16 ranks: the whole process, s", whole, "<", 60)
    yield of("16 ranks: the largest rank but 0, MB", sixteen("largest_worker_mb"), "≤", 150)
    yield of("16 ranks: the largest rank, MB", sixteen("largest_rank_mb"), "<", 300)
    for column, name, target in (
        ("seconds", "solve time", 8.5),
        ("process_seconds", "whole process", 10),
        ("peak_mb", "peak memory", 10),
    ):
        growth = large("dse", column) / small("dse", column)
        yield of(f"ACTIVSg70k ÷ ACTIVSg10k: {name}", growth, "≤", target)
    yield of("ACTIVSg70k: error ÷ oracle, best 99%", large("dse", "error_ratio_99"), "≤", 1.1)
    now, then = (large(f"{name}-from-files", "process_seconds") for name in ("dse", "baseline"))
    yield of("ACTIVSg70k from CSV to written results, s", now)
    yield of("The same: speed ÷ the baseline's", then / now, "≥", 2.5)


def _machine() -> str:
    versions = [f"Python {platform.python_version()}", f"dse {dse.__version__}"]
    for package in ("power-grid-model", "pandapower", "clarabel", "numpy", "scipy"):
        try:
            versions.append(f"{package} {version(package)}")
        except PackageNotFoundError:
            versions.append(f"no {package}")
    return f"{os.cpu_count()} {platform.machine()} cores; {', '.join(versions)}."


def plot(runs: pd.DataFrame) -> bytes:
    """One row of panels for each condition. A line ends where its estimator failed."""
    from matplotlib.figure import Figure as Canvas

    conditions, columns = runs.condition.unique(), list(COLUMNS)[:3]
    runs = runs.reindex(columns=["condition", "estimator", "buses", *columns])
    canvas = Canvas(figsize=(11, 3.2 * max(len(conditions), 1)), layout="constrained")
    panels = canvas.subplots(max(len(conditions), 1), len(columns), squeeze=False, sharex=True)
    for condition, row in zip(conditions, panels, strict=False):
        by_estimator = runs[runs.condition == condition].groupby("estimator", sort=False)
        for column, panel in zip(columns, row, strict=True):
            for (estimator, group), marker in zip(by_estimator, cycle("osx^")):
                panel.plot(group.groupby("buses")[column].median(), marker=marker, label=estimator)
            panel.set(xscale="log", xlabel="Buses", ylabel=COLUMNS[column])
            panel.set_title(condition, fontsize="medium")
            panel.xaxis.set_minor_formatter("")
            panel.grid(alpha=0.3)
            if (values := runs[column][runs.condition == condition]).max() > 10 * values.min():
                panel.set_yscale("log")
    canvas.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    image = io.BytesIO()
    canvas.savefig(image, format="png", dpi=120)
    return image.getvalue()
