"""The speed benchmark's runs as tables of medians and targets, and as a plot."""

import io
import os
import platform
from collections.abc import Iterator
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from itertools import cycle

import numpy as np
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
Medians over the runs. `dse` runs on 2 ranks, and `clarabel` is its conic stage in one area by
Clarabel, unrefined. Their time is `seconds.solve`. power-grid-model's covers building the model and
solving, and pandapower's its `estimate`. Memory is the sum over ranks of each process's peak, which
for `dse` and `clarabel` includes simulating, scoring and writing. The other two were capped at
{cap:g} GB. "One centralized Clarabel solve" is the first round of `clarabel`."""


def markdown(runs: pd.DataFrame, main_case: str, cap_gb: float) -> str:
    headings = "Case", "Gross errors", "Estimator", "Runs", *COLUMNS.values(), "Failures"
    parts = [
        table(headings, _median_rows(runs)),
        NOTES.format(cap=cap_gb),
        f"Targets, on {main_case} with {GROSS:.0%} gross errors unless stated:",
        figure_table(_targets(runs, main_case)),
        _machine(),
    ]
    return "\n\n".join(parts) + "\n"


def _median_rows(runs: pd.DataFrame) -> Iterator[list[str]]:
    groups = runs.groupby(["case", "gross_share", "estimator"], sort=False)
    for (case, share, estimator), group in groups:
        medians = group.reindex(columns=list(COLUMNS)).astype(float).median()
        failures = group.failure[group.failure != ""].value_counts()
        failed = "; ".join(f"{count} × {reason}" for reason, count in failures.items())
        yield [case, f"{share:.0%}", estimator, str(len(group)), *map(number, medians), failed]


def _targets(runs: pd.DataFrame, main_case: str) -> Iterator[Figure]:
    """A run that failed meets no target."""
    sound = runs[(runs.failure == "") & (runs.gross_share == GROSS)]

    def median(case: str, estimator: str, column: str = "seconds") -> float:
        values = sound[(sound.case == case) & (sound.estimator == estimator)].get(column, ())
        return float(np.median(values)) if len(values) else np.nan

    main, small, large = (
        partial(median, main_case),
        *(partial(median, c, "dse") for c in (SMALL, LARGE)),
    )
    cold, peer, sixteen = main("dse"), main("power-grid-model"), partial(main, "dse-16-ranks")
    one_solve = main("clarabel", "first_round_seconds")
    yield Figure("Cold solve ÷ power-grid-model's", cold / peer, "≤", 10)
    yield Figure("Cold solve ÷ one centralized Clarabel solve", cold / one_solve, "<", 1)
    yield Figure("Cold solve ÷ the whole conic stage by Clarabel", cold / main("clarabel"))
    yield Figure("Tracked scan ÷ power-grid-model's solve", main("dse-tracked") / peer, "≤", 1)
    yield Figure("Scans of the series that fell back to cold", main("dse-tracked", "fallbacks"))
    yield Figure("Solve on 1 rank ÷ on 2 ranks", main("dse-1-rank") / cold, "≥", 1.7)
    ceiling = 2 * main("dse-1-rank") / main("dse-1-rank-twice")
    yield Figure("What two independent solves gain from the second core", ceiling)
    whole = sixteen("process_seconds")
    yield Figure(
        "Whole process, 16 ranks ÷ 2 ranks", whole / main("dse", "process_seconds"), "≤", 4
    )
    yield Figure("16 ranks: the whole process, s", whole, "<", 60)
    yield Figure("16 ranks: the largest rank but 0, MB", sixteen("largest_worker_mb"), "≤", 150)
    yield Figure("16 ranks: the largest rank, MB", sixteen("largest_rank_mb"), "<", 300)
    for column, name in (
        ("seconds", "solve time"),
        ("process_seconds", "whole process"),
        ("peak_mb", "peak memory"),
    ):
        yield Figure(f"ACTIVSg70k ÷ ACTIVSg10k: {name}", large(column) / small(column), "≤", 10)
    yield Figure("ACTIVSg70k: error ÷ oracle, best 99% of buses", large("error_ratio_99"), "≤", 1.1)


def _machine() -> str:
    versions = [f"Python {platform.python_version()}", f"dse {dse.__version__}"]
    for package in ("power-grid-model", "pandapower", "clarabel", "numpy", "scipy"):
        try:
            versions.append(f"{package} {version(package)}")
        except PackageNotFoundError:
            versions.append(f"no {package}")
    return f"{os.cpu_count()} {platform.machine()} cores; {', '.join(versions)}."


def plot(runs: pd.DataFrame) -> bytes:
    """One row of panels for each share of gross errors. A line ends where its estimator failed."""
    from matplotlib.figure import Figure as Canvas

    shares, columns = runs.gross_share.unique(), list(COLUMNS)[:3]
    runs = runs.reindex(columns=["gross_share", "estimator", "buses", *columns])
    canvas = Canvas(figsize=(11, 3.2 * max(len(shares), 1)), layout="constrained")
    panels = canvas.subplots(max(len(shares), 1), len(columns), squeeze=False, sharex=True)
    for share, row in zip(shares, panels, strict=False):
        by_estimator = runs[runs.gross_share == share].groupby("estimator", sort=False)
        for column, panel in zip(columns, row, strict=True):
            for (estimator, group), marker in zip(by_estimator, cycle("osx^")):
                panel.plot(group.groupby("buses")[column].median(), marker=marker, label=estimator)
            panel.set(xscale="log", xlabel="Buses", ylabel=COLUMNS[column])
            panel.set_title(f"{share:.0%} gross errors", fontsize="medium")
            panel.xaxis.set_minor_formatter("")
            panel.grid(alpha=0.3)
            if (values := runs[column][runs.gross_share == share]).max() > 10 * values.min():
                panel.set_yscale("log")
    canvas.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    image = io.BytesIO()
    canvas.savefig(image, format="png", dpi=120)
    return image.getvalue()
