"""One scan from end to end: observability, the method, recovery, refinement, verdicts."""

from collections.abc import Callable
from dataclasses import astuple
from typing import Protocol

import numpy as np

from dse.areas.refinement.descent import MAX_STEPS, approach, release_outliers
from dse.coordinator import bad_data
from dse.coordinator.conic.start import ConicStart
from dse.coordinator.lav import LavStart
from dse.coordinator.model.fitting import Fitting, Grid
from dse.coordinator.model.noise import given_noise, noise_notices, settle_as_given
from dse.coordinator.model.search import ModelSearch
from dse.coordinator.newton import fix_rotation
from dse.coordinator.schur import SchurSolver
from dse.errors import InputError
from dse.protocol import model, scan
from dse.protocol.bad_data import Tally
from dse.protocol.by_area import summed
from dse.protocol.model import Noise
from dse.protocol.team import Team
from dse.protocol.wire import NamedArrays, pack_json, unpack_json
from dse.records import Outcome, Round
from dse.relaxations import RELAXATIONS
from dse.settings import Settings

# A tracked scan is distrusted if it needs more Huber steps than this, moves the voltage ratios
# across branches by more than this (RMS), or rejects far more than the last cold scan did.
TRACKING_STEPS = 12
TRACKING_DRIFT = 0.05
# The noise of two scans alone makes a step gain about 2 for each unknown, which is under 1 for each
# reading wherever there is redundancy to spare. So a step that gains less has arrived.
TRACKING_GAIN = 1.0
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
        self.team, self.settings, self.progress = team, settings, progress
        self._grid = Grid(team, settings, federated)
        self._has_failed = False
        # Of the scan that tracking descends from, and of the last one.
        self._cold: Tally | None = None
        self._noise = given_noise(settings)
        self._starting: tuple[Start, Outcome] | None = None
        self._interrupted: NamedArrays = {}  # for the next solve to finish

    def solve(self, track: bool = False) -> Outcome:
        """Estimate the scan that the areas have loaded; with `track`, first from the last one."""
        if self._has_failed:
            self._grid.forget()
        # An error leaves none of these behind, so the next scan starts afresh.
        cold, saved, self._has_failed = self._cold, self._interrupted, True
        self._cold, self._interrupted, self._starting = None, {}, None
        track = track and self.settings.refine
        n_readings, remodelled = self._open(keep_findings=track)
        outcome = Outcome.from_plain(unpack_json(saved["outcome"])) if saved else Outcome()

        if not n_readings:
            outcome.notices.append("The scan has no usable readings.")

        may_track = track and n_readings
        tally = self._track(n_readings, remodelled, cold, outcome) if may_track and cold else None
        if tally is None:
            tally = self._start_cold(n_readings, outcome, saved)
            cold = tally if n_readings else cold
        assert self._grid.observed is not None
        outcome.notices[:0] = self._grid.observed.notices
        solver = self._grid.solver(self._noise.tolerance > 0)
        outcome.notices += bad_data.doubt_unchecked(solver, tally)
        if n_readings:  # or the next scan tracks from the one before this
            self.team.ask(scan.KEEP)
        self._cold, self._has_failed = cold if outcome.converged else None, False
        outcome.notices += noise_notices(self._noise, given_noise(self.settings))
        outcome.figures |= bad_data.figures(tally)
        outcome.figures |= {
            "sigma_scale": self._noise.scale,
            "model.tolerance": self._noise.tolerance,
        }
        return outcome

    def snapshot(self) -> NamedArrays:
        """Within a starting method, the solve so far; between scans, what tracking needs."""
        if self._starting and (iterate := self._starting[0].snapshot()):
            return {**iterate, "outcome": pack_json(self._starting[1].to_plain())}
        if self._cold is None:
            return {}
        return {"cold": np.array(astuple(self._cold)), "noise": np.array(astuple(self._noise))}

    def restore(self, saved: NamedArrays) -> None:
        self._cold = Tally(*saved["cold"]) if "cold" in saved else None
        self._noise = Noise(*saved["noise"].tolist()) if "noise" in saved else self._noise
        self._interrupted = saved if "outcome" in saved else {}

    def _open(self, keep_findings: bool) -> tuple[int, bool]:
        """Returns the number of readings, and whether the model differs from the last scan's."""
        grid, remodelled = self._grid, False
        meters = grid.open_scan(keep_findings)
        if meters.amends:
            result = grid.remodel(self.team.ask(model.REPORT))
            if result.is_void:
                raise InputError("The `status` readings leave an area with no closed branch.")
            remodelled = bool(result.changed)
        if meters.changed or grid.observed is None:
            grid.analyse()
        return meters.n_readings, remodelled

    def _start_cold(self, n_readings: int, outcome: Outcome, saved: NamedArrays) -> Tally:
        outcome.figures.setdefault("start", "cold")
        solver, given = self._grid.solver(), given_noise(self.settings)
        self._noise = Noise(given.scale)
        self.team.broadcast(scan.START_COLD, self._noise)
        start = STARTING_METHODS[self.settings.method](self.settings, saved)
        self._starting = start, outcome
        start.run(solver, outcome, self.progress)
        self._starting = None
        self.team.ask(scan.ADOPT)
        fix_rotation(solver)
        if not self.settings.refine:
            outcome.figures.setdefault("boundary_mismatch", solver.mismatch())
            return bad_data.assess_unrefined(solver)

        fitting = Fitting(self._grid, self._noise, n_readings, outcome, self.progress)
        approach(fitting.newton, n_readings)
        release_outliers(fitting.newton)
        settle_as_given(fitting, self.settings)
        if given.tolerance:  # its rows are weighted by the flows, which the fit has now given
            fitting.refit(given, model.Origin.LATEST)
        tally = self._finish(fitting, outcome)
        if not fitting.converged:
            outcome.converged = False
            outcome.notices.append(f"Refinement did not converge in {MAX_STEPS} steps.")
        return tally

    def _track(
        self, n_readings: int, remodelled: bool, cold: Tally, outcome: Outcome
    ) -> Tally | None:
        """None if the scan fails its checks, which a local minimum would."""
        fitting = Fitting(self._grid, self._noise, n_readings, outcome, self.progress)
        if remodelled:
            fitting.restart(self._noise, model.Origin.START)
        else:
            self.team.broadcast(scan.TRACK, self._noise)
            fix_rotation(fitting.newton.solver)
        if not approach(fitting.newton, n_readings, TRACKING_STEPS, TRACKING_GAIN):
            reason = "it was slow to settle"
        elif _drift(self.team) > TRACKING_DRIFT:
            reason = "the state had changed too much"
        else:
            release_outliers(fitting.newton)
            fitting.settle()
            tally = self._finish(fitting, outcome) if fitting.converged else None
            if tally and fitting.converged and not _much_worse(tally, cold):
                outcome.figures |= {"start": "tracked", "admm.rounds": 0}
                return tally
            reason = "it rejected too many readings" if fitting.converged else "it did not converge"
        outcome.figures["start"] = "fallback"
        outcome.notices.append(
            f"Tracking from the last scan was dropped because {reason}. "
            f"The scan fell back to a cold start with {self.settings.method}."
        )
        return None

    def _finish(self, fitting: Fitting, outcome: Outcome) -> Tally:
        search = ModelSearch(fitting, self.settings)
        search.run()
        outcome.notices += search.notices
        self._noise, solver = fitting.noise, fitting.newton.solver
        outcome.figures["boundary_mismatch"] = solver.mismatch()
        return bad_data.conclude(solver)


def _drift(team: Team) -> float:
    drift = summed(team.ask(scan.DRIFT))
    return float(np.sqrt(drift.squares / max(drift.n_branches, 1)))


def _much_worse(tally: Tally, cold: Tally) -> bool:
    usual = 1.5 * cold.rejected / max(cold.judged, 1) + SPARE_SHARE
    too_many = tally.rejected > usual * tally.judged + SPARE_READINGS
    return too_many or tally.overruled_buses > 2 * cold.overruled_buses + tally.judged / 20_000
