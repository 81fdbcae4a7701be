"""An area's record of one scan's trials: the baseline, and what each hypothesis made of it."""

from dataclasses import dataclass, replace

import numpy as np

from dse.areas.model.amendments import merged
from dse.areas.model.carried import Carried
from dse.areas.model.hypotheses import Hypothesis
from dse.areas.model.thresholds import NEARLY, PRICE
from dse.arrays import Bools, Complexes
from dse.grid.findings import Finding, Parameter, Verdict
from dse.grid.network import Network
from dse.protocol.model import Action, Decision

REMEMBERED = 12  # trials, which is more than the coordinator weighs against each other


@dataclass(frozen=True, eq=False)
class Trial:
    findings: tuple[Finding, ...]  # this area's part of the hypothesis
    fit: Carried


class Trials:
    def __init__(self, given: Network, findings: tuple[Finding, ...], n_readings: int) -> None:
        self._given, self.findings = given, findings  # those of the baseline
        self._inherited = {one.key for one in findings}
        self.baseline: Carried | None = None
        self._first: Carried | None = None
        self._trials: list[Trial] = []
        self.tried: dict[tuple[Parameter, int], float] = {}  # and what each had promised
        # What the suspicions leave open: v′ / v by bus for each, and the readings that they clear.
        self.alternatives: list[Complexes] = []
        self.disputed: Bools = np.zeros(n_readings, bool)

    def record(self, trial: Trial) -> None:
        self._trials = [trial, *self._trials[: REMEMBERED - 1]]

    def undoings(self, n_owned: int) -> list[Hypothesis]:
        """For each correction that this scan made here, the hypothesis that it is none.

        A dead section stands or falls as a whole, and is left out.
        """
        made = [
            one for one in self.findings if one.is_correction and one.key not in self._inherited
        ]
        if any(one.parameter == Parameter.ENERGIZED for one in made):
            return []
        return [
            Hypothesis((replace(one, value=one.modelled),), 0, 0, PRICE[one.parameter] - NEARLY)
            for one in made
            if one.at_bus or self._given.from_bus[one.element] < n_owned
        ]

    def decide(self, decision: Decision, present: Carried) -> None:
        if decision.action == Action.KEEP:
            self.baseline, self._first = present, self._first or present
        elif decision.action == Action.WITHDRAW:
            assert self._first is not None and self.baseline is not None
            self.baseline, corrected = self._first, self.baseline
            self.findings = tuple(
                one if one.verdict == Verdict.REPORTED else replace(one, verdict=Verdict.SUSPECTED)
                for one in self.findings
            )
            self._doubt(corrected)
        elif decision.action == Action.UPHOLD:
            undone = {one.key for one in self._trials[decision.trial].findings}
            self.findings = tuple(
                replace(one, evidence=decision.evidence) if one.key in undone else one
                for one in self.findings
            )
        else:
            trial, verdict = self._trials[decision.trial], _VERDICTS[decision.action]
            new = [replace(f, verdict=verdict, evidence=decision.evidence) for f in trial.findings]
            self.findings = merged(self._given, self.findings, new)
            if decision.action == Action.SUSPECT:
                self._doubt(trial.fit)
            else:
                self.baseline = trial.fit

    def _doubt(self, other: Carried) -> None:
        baseline = self.baseline
        assert baseline and baseline.verdicts and other.verdicts
        with np.errstate(invalid="ignore"):
            self.alternatives.append(other.voltage / baseline.voltage)
        self.disputed |= other.verdicts.accepted & ~baseline.verdicts.accepted


_VERDICTS = {
    Action.CORRECT: Verdict.CORRECTED,
    Action.PREFER: Verdict.LIKELIEST,
    Action.SUSPECT: Verdict.SUSPECTED,
}
