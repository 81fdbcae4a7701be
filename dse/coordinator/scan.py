"""One scan from end to end: observability, the method, recovery, refinement, verdicts."""

from collections.abc import Callable, Mapping
from dataclasses import astuple

import numpy as np

from dse.arrays import Floats
from dse.coordinator import refinement
from dse.coordinator.admm import run_admm
from dse.coordinator.admm_state import AdmmState
from dse.coordinator.joint import Joint, each
from dse.coordinator.newton import Newton
from dse.coordinator.observability import Findings, observe
from dse.coordinator.refinement import Tally
from dse.coordinator.team import Team, ask
from dse.records import Outcome, Round
from dse.settings import Settings

POLAR_FITS = 2
# A tracked scan is distrusted if it needs more Huber steps than this, moves the voltage ratios
# across branches by more than this (RMS), or rejects far more than the last cold scan did.
TRACKING_STEPS = 12
TRACKING_DRIFT = 0.05
SPARE_SHARE, SPARE_READINGS = 0.02, 3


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
        self._joint: Joint | None = None
        self._findings: Findings | None = None
        self._cold: Tally | None = None  # of the scan that tracking descends from
        self._in_admm: tuple[AdmmState, Outcome] | None = None
        self._interrupted: tuple[AdmmState, Outcome] | None = None  # for the next solve to finish

    def solve(self, track: bool = False) -> Outcome:
        """Estimate the scan that the areas have loaded; with `track`, first from the last one."""
        joint = self._joint = self._joint or Joint(self.team)
        # An error leaves neither behind, so the next scan starts afresh.
        findings, cold, self._findings, self._cold = self._findings, self._cold, None, None
        changed, self._n_readings = joint.figures("scan.compare", (), 2).sum(axis=0)
        if changed or findings is None:
            ask(self.team, "scan.observe")
            findings = observe(joint, keep_areas=self._federated)
            ask(self.team, "scan.observed")
        self._findings, outcome = findings, Outcome(notices=findings.notices)

        admm, outcome = self._interrupted or (AdmmState(), outcome)
        self._in_admm = self._interrupted = tally = None
        if track and cold and self.settings.refine:
            tally = self._track(joint, cold, outcome)
        if tally is None:
            tally = cold = self._start_cold(joint, outcome, admm)
        outcome.notices += refinement.doubt_unchecked(joint, tally)
        ask(self.team, "scan.keep")
        self._cold = cold if outcome.converged else None
        outcome.figures |= tally.figures()
        return outcome

    def snapshot(self) -> dict[str, Floats]:
        """Between ADMM rounds, the solve so far; between scans, what tracking needs."""
        if self._in_admm:
            admm, outcome = self._in_admm
            return admm.snapshot() | {"outcome": outcome.to_array()}
        return {"cold": np.array(astuple(self._cold))} if self._cold else {}

    def restore(self, saved: Mapping[str, Floats]) -> None:
        self._cold = Tally(*saved["cold"]) if "cold" in saved else None
        if "outcome" in saved:
            self._interrupted = AdmmState.restore(saved), Outcome.from_array(saved["outcome"])

    def _start_cold(self, joint: Joint, outcome: Outcome, admm: AdmmState) -> Tally:
        outcome.figures.setdefault("start", "cold")
        ask(self.team, "scan.cold")
        if self.settings.method == "lav":
            from dse.estimators.lav import run_lav

            run_lav(self.team, self.settings, outcome, self.progress)
        else:
            self._in_admm = admm, outcome
            run_admm(self.team, self.settings, outcome, self.progress, admm)
            self._in_admm = None
            _recover_voltages(joint)
        ask(self.team, "scan.adopt")
        _fix_rotation(joint)
        if not self.settings.refine:
            outcome.figures.setdefault("boundary_mismatch", joint.mismatch("fit.boundary"))
            return refinement.assess_unrefined(joint)

        newton = Newton(joint, outcome, self.progress)
        refinement.approach(newton, self._n_readings)
        if not refinement.reject_outliers(newton):
            outcome.converged = False
            outcome.notices.append(f"Refinement did not converge in {refinement.MAX_STEPS} steps.")
        return _finish(joint, outcome)

    def _track(self, joint: Joint, cold: Tally, outcome: Outcome) -> Tally | None:
        """None if the scan fails its checks, which a local minimum would."""
        ask(self.team, "scan.track")
        _fix_rotation(joint)
        newton = Newton(joint, outcome, self.progress)
        if not refinement.approach(newton, self._n_readings, TRACKING_STEPS):
            reason = "it was slow to settle"
        elif _drift(joint) > TRACKING_DRIFT:
            reason = "the state had changed too much"
        elif not refinement.reject_outliers(newton):
            reason = "it did not converge"
        elif _much_worse(tally := _finish(joint, outcome), cold):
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


def _recover_voltages(joint: Joint) -> None:
    ask(joint.team, "scan.recover")
    for step in ["recover.phasors"] + ["recover.polar"] * POLAR_FITS:
        joint.tell("recover.take", each(joint.factor_and_solve(step)))


def _fix_rotation(joint: Joint) -> None:
    """Turn each island to its reference's angle, or to its measured angles."""
    real, imaginary = joint.by_piece("fit.rotation", None, 2).T
    turn = np.arctan2(joint.island_total(imaginary), joint.island_total(real))
    joint.tell("fit.rotate", joint.split(turn))


def _finish(joint: Joint, outcome: Outcome) -> Tally:
    outcome.figures["boundary_mismatch"] = joint.mismatch("fit.boundary")
    return refinement.conclude(joint)


def _drift(joint: Joint) -> float:
    squares, count = joint.figures("scan.drift", (), 2).sum(axis=0)
    return float(np.sqrt(squares / max(count, 1)))


def _much_worse(tally: Tally, cold: Tally) -> bool:
    usual = 1.5 * cold.rejected / max(cold.judged, 1) + SPARE_SHARE
    too_many = tally.rejected > usual * tally.judged + SPARE_READINGS
    return too_many or tally.overruled_buses > 2 * cold.overruled_buses + tally.judged / 20_000
