"""`dse coordinate`: gather the utilities and lead the run, regrouping whenever they change.

A dropped link is mended below this, on its line. Whatever else befalls a party has one remedy: all
who are there shake hands again, and go on from the last checkpoint.
"""

import math
import time
from collections.abc import Collection
from pathlib import Path

from dse.errors import PeerError
from dse.federation.agreement import Agreement
from dse.federation.handshake import collect_declarations, matched
from dse.federation.member import IS_BLANK
from dse.federation.register import Register
from dse.federation.remote_job import RemoteJob
from dse.federation.stand_in import StandIn
from dse.protocol import federation
from dse.protocol.order import ESTIMATOR
from dse.protocol.wire import Message, NamedArrays
from dse.results.summary import Summary
from dse.runs.checkpoint import CHECKPOINT, Checkpoint
from dse.runs.fingerprint import Fact
from dse.runs.progress import say
from dse.runs.series import SeriesRunner
from dse.transport.lines import Line, Lines
from dse.transport.remote_team import RegroupError, RemoteTeam
from dse.transport.switchboard import Switchboard

# Steps with nothing to answer, but for those that a checkpoint or the results must wait for.
_DEFERRED = {
    step.name
    for step in (*ESTIMATOR, federation.LOAD, federation.OUTCOME, federation.WRITE)
    if step.reply is Message
}


class Coordination:
    def __init__(self, agreement: Agreement, folder: Path, resume: bool) -> None:
        self._agreement, self._names, self._folder = agreement, agreement.names, folder
        # `dse run` keeps one checkpoint for all utilities, so neither can resume the other's.
        fingerprint = agreement.fingerprint | {"the command": Fact("coordinate")}
        self._checkpoint = Checkpoint(folder / CHECKPOINT, fingerprint)
        self._register = Register(folder, self._names, fingerprint)
        self._saved = self._runner().saved_state() if resume else None
        if self._is_under_way():
            self._register.load()
        self._awaited = set(self._names)
        self._started = 0.0

    def lead(self, board: Switchboard, wait: float) -> Summary:
        """At the start, missing utilities have `wait` seconds from the latest arrival."""
        timeout = self._agreement.settings.timeout
        ready = _gather(board.lines, self._names, wait, is_start=True)
        self._started = time.perf_counter()
        while True:
            self._awaited &= set(ready)
            team = RemoteTeam(self._names, board.lines, ready, timeout, self._stand_in, _DEFERRED)
            series = self._runner()
            try:
                return self._run(board, team, series)
            except RegroupError as change:
                for name in change.silent:
                    say(f"no answer from {name} within {timeout:g} s")
                self._awaited -= set(change.silent)
            if series.has_saved:
                self._saved = self._checkpoint.load()
            awaited = [name for name in self._names if name in self._awaited]
            ready = _gather(board.lines, awaited, timeout, is_start=False)

    def _run(self, board: Switchboard, team: RemoteTeam, series: SeriesRunner) -> Summary:
        present, away = list(team.present), ", ".join(self._names[k] for k in team.absent)
        if not present:
            raise PeerError("Every utility is away. Start all the parties again with --resume.")
        states = zip(present, team.open(present), strict=True)
        blank = [k for k, state in states if IS_BLANK in state and state[IS_BLANK].any()]
        times = self._shake_hands(board, team)
        if self._saved is not None and "finished" in self._saved:
            if all(flag.value for flag in team.only(present).ask(federation.HAS_FINISHED)):
                return series.finished_summary(self._saved) or {}
            say("a utility no longer has its results: starting from the beginning")
            self._saved = None
        if away and not times:
            raise PeerError(
                f"Still missing: {away}. A single scan needs every utility. Start all the parties "
                "again; --wait and `timeout` say how long one may take to join and to answer."
            )
        if away:
            say(f"going on without {away}, who may join at any later scan")
        job = RemoteJob(
            self._agreement, team, times, self._folder, self._started, series, self._register, blank
        )
        try:
            return series.run(job, self._saved)
        finally:
            if job.has_begun:
                self._awaited = {line.name for line in team.present.values()}

    def _shake_hands(self, board: Switchboard, team: RemoteTeam) -> list[str]:
        """Returns the time of each scan."""
        declarations = collect_declarations(team.only(list(team.present)), self._names)
        for (utility, line), declared in zip(team.present.items(), declarations, strict=True):
            if self._is_under_way() and (objection := self._register.objection(utility, declared)):
                board.refuse(line, objection)
                raise RegroupError
            self._register.enter(utility, declared)
        if odd := self._register.strike_odd_one_out():
            if line_of_odd := team.present.get(odd[0]):
                board.refuse(line_of_odd, odd[1])
            raise RegroupError
        times, terms = matched(self._names, self._register.declarations())
        team.open(team.absent)
        team.only(team.absent).ask(federation.DECLARE)
        team.scatter(federation.AGREE, terms)
        team.call_log.end_round("handshake")
        return times

    def _stand_in(self, utility: int, _: NamedArrays) -> StandIn:
        return StandIn(self._agreement, utility, self._register.declarations()[utility].ties)

    def _is_under_way(self) -> bool:
        return self._saved is not None and bool(self._saved.get("job/written", 0))

    def _runner(self) -> SeriesRunner:
        """No checkpoint is taken within a solve, as the parties that resume it may be others."""
        return SeriesRunner(self._checkpoint, interval=math.inf)


def _gather(
    lines: Lines, awaited: Collection[str], seconds: float, is_start: bool
) -> dict[str, Line]:
    """Those who are ready once the `awaited` are, or `seconds` after the latest has arrived."""
    seen: set[str] = set()
    deadline = math.inf if is_start else time.monotonic() + seconds
    while True:
        ready = lines.ready()
        if not (missing := [name for name in awaited if name not in ready]):
            return ready
        if ready.keys() - seen:
            seen |= ready.keys()
            deadline = time.monotonic() + seconds
        left = math.inf if is_start and not ready else deadline - time.monotonic()
        limit = f", for up to {max(left, 0):.0f} s" if left < math.inf else ""
        say(f"waiting for {', '.join(missing)}{limit}")
        if not lines.wait(lambda: lines.ready() != ready, left):  # noqa: B023
            return ready
