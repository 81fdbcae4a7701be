"""A `FederatedJob` whose utilities may be away for some scans, and come back."""

import secrets
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from dse import __version__
from dse.federation.agreement import Agreement
from dse.federation.job import FederatedJob
from dse.federation.register import Register
from dse.protocol import federation
from dse.protocol.wire import NamedArrays, pack_json, prefixed, section, unpack_json
from dse.records import BusStatus
from dse.results.summary import Summary
from dse.runs.checkpoint import SOLVER
from dse.runs.progress import say
from dse.runs.series import SeriesRunner, failed_outcome
from dse.transport.remote_team import RegroupError, RemoteTeam

# What the coordinator remembers of each utility: its last checkpoint, and its number of buses.
_ACCOUNTS = ("scans", "generation", "stamp", "buses")


class RemoteJob(FederatedJob):
    """It lasts while its team does. The `blank` utilities have lost, or never had, any scans."""

    def __init__(
        self,
        agreement: Agreement,
        team: RemoteTeam,
        times: list[str],
        folder: Path,
        started: float,
        series: SeriesRunner,
        register: Register,
        blank: Sequence[int],
    ) -> None:
        n_processes = 1 + len(team.present)
        super().__init__(agreement, team, times, n_processes, folder, started, series.end_round)
        self._remote, self._series, self._register, self._blank = team, series, register, blank
        self._accounts = {name: np.zeros(len(team.names), np.int64) for name in _ACCOUNTS}
        self._releases = [__version__, *(line.release for line in team.present.values())]
        self.has_begun = False

    def load(self, scan: int) -> None:
        self._admit_newcomers()
        super().load(scan)
        self.has_begun = True

    def solve(self, track: bool) -> None:
        super().solve(track)
        self._remote.flush()
        self._outcome.notices += [
            f"{self._team.names[utility]} was away, so its readings are missing. If it holds the "
            "angle reference, angles are relative to another bus."
            for utility in self._remote.absent
        ]

    def finish(self, mark_finished: Callable[[], None]) -> Summary:
        self._admit_newcomers()
        return super().finish(mark_finished)

    def snapshot(self, generation: int, with_solver: bool) -> NamedArrays:
        """Each utility counts its own generations, so that it always keeps the one on record."""
        written, accounts = len(self._writer or ()), self._accounts
        due = [k for k in self._remote.present if accounts["scans"][k] < written]
        with_solver = with_solver and not self._remote.absent  # a stand-in saves nothing
        stamp = 1 + secrets.randbits(62)
        accounts["generation"][due] += 1
        accounts["stamp"][due], accounts["scans"][due] = stamp, written
        requests = [federation.Saving(accounts["generation"][k], stamp, with_solver) for k in due]
        self._remote.only(due).scatter(federation.SAVE, requests)
        self._register.save()
        state = {**accounts, "written": np.array(written), "releases": pack_json(self._releases)}
        return state | prefixed(SOLVER, self._coordinator.snapshot() if with_solver else {})

    def restore(self, generation: int, state: NamedArrays) -> None:
        written, present = int(state["written"]), self._remote.present
        accounts = self._accounts = {name: state[name].copy() for name in _ACCOUNTS}
        accounts["scans"][list(self._blank)] = 0
        kept = [k for k in present if accounts["scans"][k]]
        moments = [(accounts["generation"][k], int(accounts["stamp"][k])) for k in kept]
        self._remote.only(kept).scatter(
            federation.RESTORE, [federation.Moment(*m) for m in moments]
        )
        self._writer = self._open_writer(written)
        if behind := [k for k in present if accounts["scans"][k] < written]:
            for utility in behind:
                self._catch_up(utility, range(accounts["scans"][utility], written))
            self._series.save(with_solver=False)
        elif unpack_json(state["releases"]) == self._releases:
            # The same parties on the same releases, so each has an estimate to track from.
            self._restored = section(SOLVER, state)

    def _admit_newcomers(self) -> None:
        """Only after a scan, so that a party that comes and goes cannot hold the others up."""
        if self.has_begun and self._remote.has_newcomer():
            raise RegroupError

    def _catch_up(self, utility: int, missed: range) -> None:
        """Its results list every scan, so those that it missed are written as failed."""
        team = self._remote.only([utility])
        say(f"{team.names[0]} missed scans {missed.start + 1} to {missed.stop}")
        outcome = failed_outcome("this utility was away.")
        outcome.figures |= self._figures
        for scan in missed:
            team.broadcast(federation.LOAD, federation.ScanLabel(scan, self.times[scan]))
            team.broadcast(federation.OUTCOME, federation.JointOutcome(outcome.to_plain()))
            team.ask(federation.COUNTS)
            team.broadcast(federation.WRITE, federation.Alarms([]))
        self._team.call_log.end_round("rejoin")

    def _counts(self) -> list[federation.Counts]:
        """No bus of an absent utility is estimated. If it never came, one stands for them all."""
        counts, buses = super()._counts(), self._accounts["buses"]
        for utility in self._remote.present:
            buses[utility] = counts[utility].buses.sum()
        is_unobservable = np.arange(len(BusStatus)) == BusStatus.UNOBSERVABLE
        for utility in self._remote.absent:
            unobservable = is_unobservable * max(buses[utility], 1)
            counts[utility] = replace(counts[utility], buses=unobservable)
        return counts
