"""`dse study`: rank 0 keeps the journal and writes the results, and every rank does runs."""

import time
from argparse import Namespace
from functools import partial
from pathlib import Path

from dse.errors import InputError
from dse.formats.atomic import Content, refuse_existing, refuse_inputs, write_files
from dse.launch.guard import release, run_job
from dse.runs.progress import say
from dse.study.journal import JOURNAL, Journal
from dse.study.plan import Study, load_study
from dse.study.runs import in_turn, serve_study, side_by_side
from dse.transport.link import Link

PROGRESS_SECONDS = 2.0  # between lines, so that a study of quick runs does not flood the log


def main(args: Namespace) -> int:
    return run_job(partial(_lead, args), serve_study, args.out)


def _lead(args: Namespace, link: Link | None) -> int:
    study, folder = load_study(args.study, args.set), Path(args.out)
    _check_ranks(study, link.size if link else 1)
    _check_folder(study, folder)
    journal = Journal(folder)
    _run_the_rest(study, journal, link)
    release(link)
    return _write_results(study, journal, folder)


def _check_ranks(study: Study, available: int) -> None:
    needed = max(run.ranks for run in study.runs)
    if needed > available:
        raise InputError(
            f"{study.inputs[0]}: `ranks` goes up to {needed}, but this job has {available}. "
            f"Start it with `mpirun -n {needed} dse study`, or use --set ranks=[1]."
        )


def _check_folder(study: Study, folder: Path) -> None:
    names = [f"{name}.csv" for name in ("runs", "summary", *study.runs[0].tables)]
    names += [f"{name}.png" for name in study.plots or ["overview"]]
    paths = [folder / name for name in names]
    refuse_inputs(paths, study.inputs)
    if not (folder / JOURNAL).exists():
        refuse_existing(paths, "study")


def _run_the_rest(study: Study, journal: Journal, link: Link | None) -> None:
    labels = {run.key: label for run, label in zip(study.runs, study.labels, strict=True)}
    distinct = {run.key: run for run in study.runs}
    rest = [run for key, run in distinct.items() if not journal.has_finished(key)]
    earlier = len(distinct) - len(rest)
    resuming = f", of which {earlier:,} are already in {journal.path}" if earlier else ""
    say(f"{study.title}: {len(distinct):,} runs{resuming}")
    started, next_line = time.monotonic(), 0.0
    finished = in_turn(rest, link) if study.is_timed else side_by_side(rest, link)
    for count, (run, record) in enumerate(finished, 1):
        journal.add(run.key, record)
        row, elapsed = record["runs"], time.monotonic() - started
        if elapsed >= next_line or count == len(rest) or row["status"] == "failed":
            next_line = elapsed + PROGRESS_SECONDS
            where = ", ".join(f"{axis} {value}" for axis, value in labels[run.key].items())
            verdict = f"failed. {row['notices']}" if row["status"] == "failed" else row["status"]
            say(f"run {earlier + count} of {len(distinct)}, {elapsed:.0f} s ({where}): {verdict}")


def _write_results(study: Study, journal: Journal, folder: Path) -> int:
    from dse.study.plots import PlotError, draw_plot, planned_plots
    from dse.study.tables import build_tables, overview, table_chunks

    tables = build_tables(study, journal.records)
    runs, faults = tables["runs"], []
    files: dict[str, Content] = {}
    for name, plot in planned_plots(study, runs).items():
        try:
            files[f"{name}.png"] = draw_plot(study, plot, tables[plot.table])
        except PlotError as error:
            faults.append(f"The plot `{name}` was not drawn: {error}")
    files |= {f"{name}.csv": table_chunks(table) for name, table in tables.items()}
    write_files(folder, files, study.inputs)
    if failed := int((runs["status"] == "failed").sum()):
        faults.append(f"{failed:,} of {len(runs):,} runs failed: see `notices` in runs.csv.")
    lines = [f"{study.title}: medians over the seeds", overview(study, runs), *faults]
    print(*lines, f"Results are in {folder}", sep="\n", flush=True)
    return 3 if faults else 0
