"""Rank 0's part of `dse run` on a scenario that holds the whole network."""

from argparse import Namespace
from functools import partial
from pathlib import Path

from dse.errors import InputError
from dse.formats.scenario.load import Scenario, load_scenario
from dse.launch.guard import release
from dse.protocol.team import ReplyError
from dse.results.files import TABLES, check_folder
from dse.results.summary import exit_code
from dse.results.verdict import summary_text
from dse.runs.checkpoint import CHECKPOINT, Checkpoint
from dse.runs.fingerprint import Fact, Fingerprint, of_files, of_record, of_settings
from dse.runs.pooled_job import Exports, PooledJob, saved_area_count
from dse.runs.scans import open_scans
from dse.runs.series import SeriesRunner
from dse.runs.session import Session
from dse.settings import BASELINE_METHODS
from dse.transport.failures import AreaError
from dse.transport.link import Link
from dse.transport.rank_team import set_terms


def run_pooled(args: Namespace, link: Link | None, started: float) -> int:
    scenario = load_scenario(args.scenario, args.set)
    settings, folder = scenario.settings, Path(args.out)
    tables = [f"{name}.{args.format}" for name in (*TABLES, "timing")]
    check_folder(folder, scenario.inputs, [*tables, "report.html", "summary.json"])
    if settings.method in BASELINE_METHODS:
        release(link)
    elif link:  # reading a large table may take longer than any step of the solve
        set_terms(link, max(link.timeout, settings.timeout))
    series = SeriesRunner(
        Checkpoint(folder / CHECKPOINT, _fingerprint(scenario, args.format)),
        settings.checkpoint_seconds,
        survivable=(AreaError, ReplyError),
    )
    saved = series.saved_state() if args.resume else None
    if (summary := series.finished_summary(saved)) is None:
        scans = open_scans(scenario)
        exports = _sv_export(scenario, bool(scans.times), folder) if args.cgmes_sv else None
        areas = saved_area_count(saved)
        session = Session(scenario.model, settings, link, series.end_round, areas)
        if link and settings.method not in BASELINE_METHODS:
            set_terms(link, settings.timeout, survives_errors=bool(scans.times))
        let_go, inputs = partial(release, link), scenario.inputs
        job = PooledJob(session, scans, let_go, folder, inputs, started, exports, args.format)
        summary = series.run(job, saved)
    print(f"{summary_text(summary)}\nResults are in {folder}", flush=True)
    return exit_code(summary["status"])


def _sv_export(scenario: Scenario, is_series: bool, folder: Path) -> Exports:
    from dse.results.sv_profile import SV_FILE, check_sv_source, sv_files

    if is_series:
        raise InputError(
            f"--cgmes-sv writes one state, but {scenario.path} is a series. "
            "Give it one scan with no time column, or leave the option out."
        )
    check_sv_source(scenario.network_file)
    check_folder(folder, scenario.inputs, [SV_FILE])
    return partial(sv_files, scenario.network_file)


def _fingerprint(scenario: Scenario, table_format: str) -> Fingerprint:
    files = of_files(file for file in scenario.inputs if file != scenario.path)
    simulated = of_record(scenario.simulate, "simulate.") if scenario.simulate else {}
    reading = {"units": Fact(scenario.units)} | of_record(scenario.time_keys)
    writing = {"--format": Fact(table_format, is_default=table_format == "csv")}
    return files | reading | writing | simulated | of_settings(scenario.settings)
