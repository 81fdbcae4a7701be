"""Estimate scan after scan of one network, from rank 0."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from time import perf_counter

import numpy as np

from dse.arrays import Floats, Ints
from dse.coordinator.scan import Coordinator
from dse.grid.findings import Finding, amended
from dse.grid.network import Network
from dse.grid.readings import Readings, passive_buses, zero_injections
from dse.linalg.dissection import Dissection
from dse.partition.areas import Areas
from dse.partition.assignment import Assignment
from dse.partition.partitioner import partition
from dse.protocol import pooled
from dse.protocol.pooled import Arrays
from dse.protocol.wire import NamedArrays, prefixed, section
from dse.records import BY_READING, Estimate, Outcome, Round
from dse.runs.packing import pack_areas, pack_scans, unpack_estimates
from dse.runs.pooled import PooledSite
from dse.runs.supplements import Supplemented
from dse.settings import BASELINE_METHODS, Settings
from dse.transport.call_log import CallLog
from dse.transport.link import Link
from dse.transport.placement import place
from dse.transport.tree_team import TreeTeam


class Session:
    """Partitions the network once. With a link, the other ranks must `serve` `PooledSite`s."""

    def __init__(
        self,
        network: Network,
        settings: Settings,
        link: Link | None = None,
        progress: Callable[[Round], None] | None = None,
        default_areas: int | None = None,
    ) -> None:
        """`default_areas` serves if the settings give no areas. It defaults to the rank count."""
        started = perf_counter()
        self.network, self.settings = network, settings
        self.n_ranks = link.size if link else 1
        self._progress = progress
        self._is_baseline = settings.method in BASELINE_METHODS
        self._passive = passive_buses(network, settings.zero_injection)
        self.zero_injections = zero_injections(self._passive)  # those of the last scan
        count = 1 if self._is_baseline else default_areas or self.n_ranks
        self.partition = partition(network, settings, count)
        if not self._is_baseline:
            self.partition = self.partition.with_open_parts()
        areas = self.partition.areas
        keys = areas.boundary_keys()
        self.tree, self.work = Dissection.of(keys), _work(areas, keys)
        ranks = place(self.tree, self.work, self.n_ranks)
        self.team = TreeTeam(self.partition.names, self.tree, ranks, PooledSite, link)
        self._coordinator = Coordinator(self.team, settings, self._end_round)
        self._restored: NamedArrays | None = None
        self._assignment: Assignment | None = None  # of the last scan
        self._is_open = False
        self.may_track = True  # from the last scan
        # Until a scan's time has been charged with it.
        self.setup_seconds = perf_counter() - started

    @property
    def call_log(self) -> CallLog:
        """The calls of the last `solve`."""
        return self.team.call_log

    def solve(
        self, readings: Readings, track: bool = False, reported: Sequence[Finding] = ()
    ) -> tuple[Estimate, Outcome]:
        """Estimate one scan. With `track`, try first from the last scan's estimate."""
        self.team.restart_log()
        settings = self.settings
        is_auto, with_pseudo = settings.zero_injection == "auto", settings.pseudo_measurements
        given = Supplemented.of(self.network, readings, self._passive, is_auto, with_pseudo)
        self.zero_injections = given.exact
        if self._is_baseline:
            estimate, outcome = self._solve_on_one_rank(given, reported)
        else:
            estimate, outcome = self._solve_by_area(given, reported, track and self.may_track)
        outcome.notices += given.notices
        real = {name: getattr(estimate, name)[: len(readings)] for name in BY_READING}
        return replace(estimate, **real), outcome

    def snapshot(self) -> NamedArrays:
        """What the next scan needs of this one or, between ADMM rounds, what this scan needs."""
        if not self._is_open:
            return {}
        state = prefixed("coordinator", self._coordinator.snapshot())
        for area, own in enumerate(self.team.ask(pooled.SNAPSHOT)):
            state |= prefixed(f"area{area}", own.arrays)
        return state

    def restore(self, state: NamedArrays) -> None:
        """Make the next `solve` go on from a snapshot."""
        self._restored = state or None

    def close(self) -> None:
        """Let go of this rank's areas and the boundary. No scan can follow, and `team` is gone."""
        del self.team, self._coordinator, self._assignment

    def _solve_on_one_rank(
        self, given: Supplemented, reported: Sequence[Finding]
    ) -> tuple[Estimate, Outcome]:
        from dse.estimators.baselines import run_baseline

        estimate, outcome = run_baseline(
            amended(self.network, reported),
            given.readings,
            self.settings,
            self._end_round,
            given.n_pseudo,
        )
        estimate = replace(estimate, findings=tuple(reported))
        outcome.figures |= {"areas": 1, "ranks": 1}
        if self.n_ranks > 1 or len(self.partition.names) > 1:
            outcome.notices.append(
                f"{self.settings.method} cannot be distributed, so it ran in one piece on one rank."
            )
        return estimate, outcome

    def _solve_by_area(
        self, given: Supplemented, reported: Sequence[Finding], track: bool
    ) -> tuple[Estimate, Outcome]:
        areas = self.partition.areas
        if not self._is_open:
            self.team.open(pack_areas(areas, self.settings))
        if not (self._assignment and self._assignment.suits(given.readings)):
            self._assignment = Assignment(self.partition.sites, given.readings)
        self._load(self._assignment, given, reported)
        if (state := self._restored) is not None:
            self._restored = None
            saved = [Arrays(section(f"area{k}", state)) for k in range(len(areas))]
            self.team.scatter(pooled.RESTORE, saved)
            self._coordinator.restore(section("coordinator", state))
        self.team.flush()
        self._is_open = True
        self.call_log.end_round("hand-out")
        outcome = self._coordinator.solve(track)
        outcome.figures["ranks"] = self.n_ranks
        if self.partition.decomposition:
            self.partition.decomposition.describe(outcome)
        self.call_log.end_round("closing")
        parts = unpack_estimates(self.team.ask(pooled.ESTIMATE), areas)
        self.call_log.end_round("gather")
        return self.partition.gather(parts, self._assignment.rows, len(given.readings)), outcome

    def _load(
        self, assignment: Assignment, given: Supplemented, reported: Sequence[Finding]
    ) -> None:
        shares, counts = assignment.shares(given.readings), assignment.counts
        pseudo = np.flatnonzero(assignment.rows >= len(given.readings) - given.n_pseudo)
        n_pseudo = np.diff(pseudo.searchsorted(np.cumsum(counts)), prepend=0)
        scans = pack_scans(shares, counts, self.partition.deal(reported), n_pseudo)
        self.team.scatter(pooled.LOAD, scans)

    def _end_round(self, round: Round) -> None:
        self.call_log.end_round(round.stage, round.number)
        if self._progress:
            self._progress(round)


def _work(areas: Areas, keys: Sequence[Ints]) -> Floats:
    """A fixed cost, its buses and branches, its dense boundary, and its PSD blocks. The first four
    weights were fitted to the areas' times on four networks, which they foresee to about 10%."""
    boundary, blocks = np.array([len(own) for own in keys]), areas.total_by_bags(areas.bag_sizes**4)
    return np.asarray(300 + areas.n_owned + 4 * areas.n_branches + (boundary**2 + blocks) / 4)
