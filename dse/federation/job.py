"""A federation as a `Job`: the coordinator leads each scan, and holds no utility's tables."""

import secrets
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dse.coordinator.scan import Coordinator
from dse.federation.agreement import Agreement
from dse.federation.exchange import exchange_table
from dse.federation.joint_summary import joint_findings, raised_alarms
from dse.formats.atomic import Content, write_file, writing_to
from dse.formats.csv_writer import Table, csv_chunks
from dse.protocol import federation
from dse.protocol.wire import NamedArrays, prefixed, section
from dse.records import Outcome, Round
from dse.results.files import DIGITS, replace_results
from dse.results.report.page import report_page
from dse.results.series import SeriesWriter
from dse.results.summary import Summary, build_summary, summary_json
from dse.results.tables import convergence_table, with_time
from dse.runs.checkpoint import SOLVER
from dse.runs.series import failed_outcome
from dse.transport.logged_team import LoggedTeam

TABLES = ("convergence", "exchange", "timing")


class FederatedJob:
    """`team` has been through the handshake, which gave the `times`."""

    def __init__(
        self,
        agreement: Agreement,
        team: LoggedTeam,
        times: list[str],
        n_ranks: int,
        folder: Path,
        started: float,
        progress: Callable[[Round], None],
    ) -> None:
        self.times = times
        self._agreement, self._team, self._progress = agreement, team, progress
        self._folder, self._started = folder, started
        self._figures = {"areas": len(team.names), "ranks": n_ranks}
        self._coordinator = Coordinator(team, agreement.settings, self._end_round, federated=True)
        self._writer = self._open_writer(0)
        self._restored: NamedArrays = {}

    def load(self, scan: int) -> None:
        self._time = self.times[scan] if self.times else None
        self._team.broadcast(federation.LOAD, federation.ScanLabel(scan, self._time))
        self._team.call_log.end_round("load")
        if self._restored:
            self._coordinator.restore(self._restored)
            self._restored = {}

    def solve(self, track: bool) -> None:
        started = time.perf_counter()
        self._outcome = self._coordinator.solve(track)
        self._outcome.figures["seconds.solve"] = time.perf_counter() - started

    def write(self, failure: str | None) -> Summary | None:
        outcome = self._outcome if failure is None else failed_outcome(failure)
        self._outcome = outcome = replace(outcome, figures=outcome.figures | self._figures)
        self._team.call_log.end_round("closing")
        findings = self._publish(outcome)
        if self._time is not None:
            findings["time"] = self._time
        self._summary = build_summary(outcome, self._agreement.settings, findings)
        self._summary["notices"] += _silent_utilities(self._summary)
        if self._writer is None:
            return None
        tables = {name: with_time(table, str(self._time)) for name, table in self._tables().items()}
        self._writer.append_tables(tables, self._summary)
        return self._summary

    def finish(self, mark_finished: Callable[[], None]) -> Summary:
        self._team.ask(federation.FINISH)
        if self._writer is not None:
            summary = self._writer.finish(mark_finished=mark_finished)
            self._log_last_messages()
            return summary
        summary = self._summary
        files: dict[str, Content] = {
            f"{name}.csv": csv_chunks(table, DIGITS) for name, table in self._tables().items()
        }
        summary["seconds"]["total"] = time.perf_counter() - self._started
        files["report.html"] = report_page(summary, None, self._outcome.rounds)
        files["summary.json"] = summary_json(summary)
        replace_results(self._folder, files, [self._agreement.path])
        mark_finished()
        return summary

    def snapshot(self, generation: int, with_solver: bool) -> NamedArrays:
        """Each utility saves its own state. Only the coordinator's is returned."""
        stamp = 1 + secrets.randbits(62)
        self._team.broadcast(federation.SAVE, federation.Saving(generation, stamp, with_solver))
        moment = {"generation": np.array(generation), "stamp": np.array(stamp)}
        solver = self._coordinator.snapshot() if with_solver else {}
        return moment | {"written": np.array(len(self._writer or ()))} | prefixed(SOLVER, solver)

    def restore(self, generation: int, state: NamedArrays) -> None:
        self._team.broadcast(federation.RESTORE, federation.Moment(generation, int(state["stamp"])))
        self._writer = self._open_writer(int(state["written"]))
        self._restored = section(SOLVER, state)

    def _publish(self, outcome: Outcome) -> dict[str, Any]:
        """Have each utility write its scan. Returns the entries of the joint summary."""
        self._team.broadcast(federation.OUTCOME, federation.JointOutcome(outcome.to_plain()))
        counts = self._counts()
        alarms = raised_alarms(self._team.names, counts)
        self._team.broadcast(federation.WRITE, federation.Alarms(alarms))
        if alarms:  # no bus is `ok` any more
            counts = self._counts()
        return joint_findings(self._team.names, counts) | {"diagnosis": alarms}

    def _counts(self) -> list[federation.Counts]:
        return list(self._team.ask(federation.COUNTS))

    def _end_round(self, entry: Round) -> None:
        self._team.call_log.end_round(entry.stage, entry.number)
        self._progress(entry)

    def _open_writer(self, written: int) -> SeriesWriter | None:
        if not self.times:
            return None
        return SeriesWriter(self._folder, [self._agreement.path], written, self._started, TABLES)

    def _tables(self) -> dict[str, Table]:
        """The scan's tables, with every message since they were last asked for."""
        team, call_log = self._team, self._team.call_log
        call_log.end_round("results")
        team.restart_log()
        return {
            "convergence": convergence_table(self._outcome.rounds),
            "exchange": exchange_table(call_log, team.names),
            "timing": call_log.by_round(team.names, team.ranks),
        }

    def _log_last_messages(self) -> None:
        """A series' last checkpoint and its `finish` come after its last scan is written."""
        self._team.call_log.end_round("results")
        rest = with_time(exchange_table(self._team.call_log, self._team.names), self.times[-1])
        path = self._folder / "exchange.csv"

        def extended() -> Iterator[bytes]:
            with writing_to(path), path.open("rb") as logged:
                yield from logged
            yield from csv_chunks(rest, header=False)

        write_file(path, extended())


def _silent_utilities(summary: Summary) -> list[str]:
    utilities = summary["utilities"]
    return [f"{u['name']} gave no readings." for u in utilities if not u["measurements_total"]]
