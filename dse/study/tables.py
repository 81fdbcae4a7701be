"""A study's records as tidy tables."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from dse.formats.csv_writer import csv_chunks
from dse.study.plan import Study
from dse.study.trial import Record

DIGITS = 12
# These stand first, and are there even if every run failed.
LEADING = (
    "status", "error", "oracle_error", "crb", "error_ratio", "error_ratio_99",
    "precision", "recall", "seconds",
)  # fmt: skip


def build_tables(study: Study, records: Mapping[str, Record]) -> dict[str, pd.DataFrame]:
    """runs, summary and the further tables that the study asks for."""
    found = [records[run.key] for run in study.runs]
    pairs = list(zip(study.labels, found, strict=True))
    runs = pd.DataFrame([record["runs"] | labels for labels, record in pairs])
    axes = list(study.labels[0])
    order = dict.fromkeys([*axes, *LEADING, *runs.columns.drop("notices"), "notices"])
    runs = _with_model_check(runs.reindex(columns=list(order)), axes)
    tables = {"runs": runs, "summary": _summary(runs, cell_axes(study))}
    for name in study.runs[0].tables:
        parts = [pd.DataFrame(labels | record[name]) for labels, record in pairs if name in record]
        parts = [part for part in parts if len(part)]
        tables[name] = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=axes)
    return tables


def cell_axes(study: Study) -> list[str]:
    """A cell is the runs that differ in their seed alone."""
    return [axis for axis in study.labels[0] if axis != "seed"]


def table_chunks(table: pd.DataFrame) -> Iterator[bytes]:
    def plain(column: pd.Series) -> np.ndarray:
        if column.dtype.kind in "fi":
            return column.to_numpy()
        return column.astype(object).where(column.notna(), "").to_numpy()

    return csv_chunks({str(name): plain(column) for name, column in table.items()}, DIGITS)


def overview(study: Study, runs: pd.DataFrame) -> str:
    """For the terminal: each cell's medians."""
    axes = [axis for axis in cell_axes(study) if axis == "method" or runs[axis].nunique() > 1]
    cells = runs.assign(converged=runs["status"] == "converged").groupby(axes, sort=False)
    shown = ["error", "oracle_error", "crb", "error_ratio", "seconds"]
    table = cells.agg(runs=("status", "size"), converged=("converged", "sum"))
    table = table.join(cells[shown].median()).reset_index()
    return str(table.to_string(index=False, na_rep="-", float_format="{:.3g}".format))


def _with_model_check(runs: pd.DataFrame, axes: list[str]) -> pd.DataFrame:
    """Set each run's wall time beside what the model foresaw from its one-rank twin."""
    numbers = runs.columns.intersection(LEADING[1:]).union(runs.columns[runs.isna().all()])
    runs = runs.astype(dict.fromkeys(numbers, float))
    if "models" not in runs:
        return runs
    if "ranks" in axes:
        twins = runs[[axis for axis in axes if axis != "ranks"]].apply(tuple, axis=1)
        alone = (runs["ranks"] == 1) & runs["models"].notna()
        models = dict(zip(twins[alone], runs["models"][alone], strict=True))
        runs["modelled_seconds"] = [
            models.get(twin, {}).get(str(ranks), np.nan)
            for twin, ranks in zip(twins, runs["ranks"], strict=True)
        ]
        runs["model_ratio"] = runs["modelled_seconds"] / runs["seconds"]
    return runs.drop(columns="models")


def _summary(runs: pd.DataFrame, axes: list[str]) -> pd.DataFrame:
    """A row for each cell and quantity. `runs` counts those in which the quantity exists."""
    shares = {"converged": runs["status"] == "converged", "failed": runs["status"] == "failed"}
    quantities = runs.drop(columns=[*axes, "seed"]).select_dtypes("number").assign(**shares)
    cells = quantities.astype(float).groupby([runs[axis] for axis in axes], sort=False)
    names = {"count": "runs", "sem": "standard_error"}
    wide = cells.agg(["count", "median", "mean", "sem", "min", "max"])
    long = wide.rename_axis(columns=["quantity", None]).stack("quantity", future_stack=True)
    return long[long["count"] > 0].rename(columns=names).reset_index()
