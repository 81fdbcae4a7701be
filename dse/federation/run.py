"""`dse run federation.yaml`: the coordinator's part, and how any rank opens its utilities."""

from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np

from dse.arrays import Ints
from dse.federation.agreement import Agreement, load_agreement
from dse.federation.handshake import collect_declarations, matched
from dse.federation.job import TABLES, FederatedJob
from dse.federation.redactor import host_digest
from dse.federation.site import UtilitySite
from dse.formats.atomic import refuse_inputs
from dse.protocol import federation
from dse.protocol.wire import NamedArrays, pack_json
from dse.results.files import check_folder
from dse.results.summary import exit_code
from dse.results.verdict import summary_text
from dse.runs.checkpoint import CHECKPOINT, Checkpoint
from dse.runs.progress import say
from dse.runs.series import SeriesRunner
from dse.transport.link import Link
from dse.transport.rank_team import RankTeam, set_terms


def run_federation(args: Namespace, link: Link | None, started: float) -> int:
    agreement, folder = load_agreement(Path(args.scenario), args.set), Path(args.out)
    settings, n_ranks = agreement.settings, link.size if link else 1
    check_results_folder(folder, agreement)
    checkpoint = Checkpoint(folder / CHECKPOINT, agreement.fingerprint)
    series = SeriesRunner(checkpoint, settings.checkpoint_seconds)
    saved = series.saved_state() if args.resume else None

    ranks = utility_ranks(len(agreement.names), n_ranks)
    team = RankTeam(agreement.names, ranks, partial(UtilitySite, agreement, folder), link)
    if link:  # reading a large table may take longer than any step of the solve
        set_terms(link, max(link.timeout, settings.timeout))
    opening = {"federation": pack_json([agreement.fingerprint, host_digest() if link else None])}
    team.open([opening] * len(ranks))
    times, terms = matched(team.names, collect_declarations(team, team.names))
    team.scatter(federation.AGREE, terms)
    team.call_log.end_round("handshake")
    if link:
        set_terms(link, settings.timeout, survives_errors=bool(times))

    if saved is not None and "finished" in saved and not _all_finished(team):
        say("a utility no longer has its results: starting from the beginning")
        saved = None
    if (summary := series.finished_summary(saved)) is None:
        job = FederatedJob(agreement, team, times, n_ranks, folder, started, series.end_round)
        summary = series.run(job, saved)
    print(summary_text(summary))
    print(f"Results are in {folder}, and each utility's in its own folder there", flush=True)
    return exit_code(summary["status"])


def open_utility(args: Namespace, utility: int, arrays: NamedArrays) -> UtilitySite:
    """On a worker rank, which takes its paths and settings from its own command line alone."""
    agreement = load_agreement(Path(args.scenario), args.set)
    return UtilitySite(agreement, Path(args.out), utility, arrays)


def utility_ranks(n_utilities: int, n_ranks: int) -> Ints:
    """Utilities are dealt out in order. With a rank to spare, the coordinator's holds none."""
    return (np.arange(n_utilities) + (n_ranks > n_utilities)) % n_ranks


def _all_finished(team: RankTeam) -> bool:
    """A utility whose inputs have changed since then refuses to answer."""
    return all(finished.value for finished in team.ask(federation.HAS_FINISHED))


def check_results_folder(folder: Path, agreement: Agreement) -> None:
    check_folder(folder, [agreement.path])
    refuse_inputs([folder / f"{name}.csv" for name in TABLES], [agreement.path])
    if (folder / "buses.csv").exists():
        say(f"{folder / 'buses.csv'} and its fellows are an earlier pooled run's, and stay so")
