"""One scan from end to end: observability, the method, recovery, refinement, verdicts."""

from collections.abc import Callable
from dataclasses import astuple
from typing import Protocol

import numpy as np

from dse.coordinator import bad_data, refinement
from dse.coordinator.conic.start import ConicStart
from dse.coordinator.islands import summed
from dse.coordinator.lav import LavStart
from dse.coordinator.newton import Newton, fix_rotation
from dse.coordinator.observability import ObservabilityReport, observe
from dse.coordinator.schur import SchurSolver
from dse.protocol import scan
from dse.protocol.bad_data import Tally
from dse.protocol.team import Team
from dse.protocol.wire import NamedArrays, pack_json, unpack_json
from dse.records import Outcome, Round
from dse.relaxations import RELAXATIONS
from dse.settings import Settings

# A tracked scan is distrusted if it needs more Huber steps than this, moves the voltage ratios
# across branches by more than this (RMS), or rejects far more than the last cold scan did.
TRACKING_STEPS = 12
TRACKING_DRIFT = 0.05
SPARE_SHARE, SPARE_READINGS = 0.02, 3


class Start(Protocol):
    """The coordinator's side of a starting method. It leaves each area an initial estimate."""

    def run(
        self, solver: SchurSolver, outcome: Outcome, progress: Callable[[Round], None]
    ) -> None: ...

    def snapshot(self) -> NamedArrays:
        """What it needs to go on after a restart. Empty if it starts again instead."""
        ...


# Each is called with a snapshot to go on from, or an empty one.
STARTING_METHODS: dict[str, Callable[[Settings, NamedArrays], Start]] = {
    **dict.fromkeys(RELAXATIONS, ConicStart),
    "lav": LavStart,
}


class Coordinator:
    def __init__(
        self,
        team: Team,
        settings: Settings,
        progress: Callable[[Round], None],
        federated: bool = False,
    ) -> None:
        self._federated = federated
        self.team, self.settings, self.progress = team, settings, progress
        self._solver: SchurSolver | None = None
        self._observed: ObservabilityReport | None = None
        self._cold: Tally | None = None  # of the scan that tracking descends from
        self._starting: tuple[Start, Outcome] | None = None
        self._interrupted: NamedArrays = {}  # for the next solve to finish

    def solve(self, track: bool = False) -> Outcome:
        """Estimate the scan that the areas have loaded; with `track`, first from the last one."""
        solver = self._solver = self._solver or SchurSolver(self.team)
        # An error leaves none of these behind, so the next scan starts afresh.
        observed, cold, saved = self._observed, self._cold, self._interrupted
        self._observed, self._cold, self._interrupted, self._starting = None, None, {}, None
        meters = summed(self.team.ask(scan.COMPARE))
        if meters.changed or observed is None:
            observed = observe(solver, keep_areas=self._federated)
            self.team.ask(scan.OBSERVED)
        self._observed = observed

        outcome = Outcome(notices=observed.notices)
        if saved:
            outcome = Outcome.from_plain(unpack_json(saved["outcome"]))
        tally = None
        if track and cold and self.settings.refine:
            tally = self._track(solver, meters.n_readings, cold, outcome)
        if tally is None:
            self._start_cold(solver, outcome, saved)
            tally = cold = self._refine(solver, meters.n_readings, outcome)
        outcome.notices += bad_data.doubt_unchecked(solver, tally)
        self.team.ask(scan.KEEP)
        self._cold = cold if outcome.converged else None
        outcome.figures |= bad_data.figures(tally)
        return outcome

    def snapshot(self) -> NamedArrays:
        """Within a starting method, the solve so far; between scans, what tracking needs."""
        if self._starting and (iterate := self._starting[0].snapshot()):
            return {**iterate, "outcome": pack_json(self._starting[1].to_plain())}
        return {"cold": np.array(astuple(self._cold))} if self._cold else {}

    def restore(self, saved: NamedArrays) -> None:
        self._cold = Tally(*saved["cold"]) if "cold" in saved else None
        self._interrupted = saved if "outcome" in saved else {}

    def _start_cold(self, solver: SchurSolver, outcome: Outcome, saved: NamedArrays) -> None:
        outcome.figures.setdefault("start", "cold")
        self.team.ask(scan.START_COLD)
        start = STARTING_METHODS[self.settings.method](self.settings, saved)
        self._starting = start, outcome
        start.run(solver, outcome, self.progress)
        self._starting = None
        self.team.ask(scan.ADOPT)
        fix_rotation(solver)

    def _refine(self, solver: SchurSolver, n_readings: int, outcome: Outcome) -> Tally:
        if not self.settings.refine:
            outcome.figures.setdefault("boundary_mismatch", solver.mismatch())
            return bad_data.assess_unrefined(solver)
        newton = Newton(solver, outcome, self.progress)
        refinement.approach(newton, n_readings)
        if not refinement.reject_outliers(newton):
            outcome.converged = False
            outcome.notices.append(f"Refinement did not converge in {refinement.MAX_STEPS} steps.")
        return _finish(solver, outcome)

    def _track(
        self, solver: SchurSolver, n_readings: int, cold: Tally, outcome: Outcome
    ) -> Tally | None:
        """None if the scan fails its checks, which a local minimum would."""
        self.team.ask(scan.TRACK)
        fix_rotation(solver)
        newton = Newton(solver, outcome, self.progress)
        if not refinement.approach(newton, n_readings, TRACKING_STEPS):
            reason = "it was slow to settle"
        elif _drift(self.team) > TRACKING_DRIFT:
            reason = "the state had changed too much"
        elif not refinement.reject_outliers(newton):
            reason = "it did not converge"
        elif _much_worse(tally := _finish(solver, outcome), cold):
            reason = "it rejected too many readings"
        else:
            outcome.figures |= {"start": "tracked", "admm.rounds": 0}
            return tally
        outcome.figures["start"] = "fallback"
        outcome.notices.append(
            f"Tracking from the last scan was dropped because {reason}. "
            f"The scan fell back to a cold start with {self.settings.method}."
        )
        return None


def _finish(solver: SchurSolver, outcome: Outcome) -> Tally:
    outcome.figures["boundary_mismatch"] = solver.mismatch()
    return bad_data.conclude(solver)


def _drift(team: Team) -> float:
    drift = summed(team.ask(scan.DRIFT))
    return float(np.sqrt(drift.squares / max(drift.n_branches, 1)))


def _much_worse(tally: Tally, cold: Tally) -> bool:
    usual = 1.5 * cold.rejected / max(cold.judged, 1) + SPARE_SHARE
    too_many = tally.rejected > usual * tally.judged + SPARE_READINGS
    return too_many or tally.overruled_buses > 2 * cold.overruled_buses + tally.judged / 20_000
