"""Trials of hypotheses against the baseline, which is the fit that was last kept."""

import math
from dataclasses import dataclass

import numpy as np

from dse.areas.model.thresholds import TRIAL_PASSES
from dse.coordinator import refinement
from dse.coordinator.model.fitting import Fitting
from dse.coordinator.model.screen import Candidate, screen
from dse.protocol import model
from dse.protocol.by_area import lengths
from dse.protocol.model import Action, Origin

# An error of this gain can have pulled a whole region into another minimum. If its trial falls far
# short, it is repeated with no verdict kept.
SWEEPING = 128.0
# A hypothesis that is predicted to exceed its price by less is tried locally first. One that
# chance proposed does better than that once in e⁶.
NARROW = 12.0


@dataclass(frozen=True)
class Trial:
    candidate: Candidate
    number: int
    gain: float

    @property
    def surplus(self) -> float:
        return self.gain - self.candidate.price


class Trials:
    def __init__(self, fitting: Fitting) -> None:
        self._fitting, self._team = fitting, fitting.team
        self._loss = 0.0  # of the baseline
        self._count = 0
        # The numbers of the trials whose fits the areas hold, and have as their baseline.
        self._held = self._baseline = 0
        self._is_surrounded = False  # the areas know how the rest responds at this baseline
        self._first_symptom = np.zeros(1, int)  # by area, in the last screen

    @property
    def at_baseline(self) -> bool:
        return self._held == self._baseline

    def keep(self) -> None:
        """Make the present fit the baseline."""
        self._fitting.decide(Action.KEEP)
        self._loss, self._baseline = self._fitting.misfit.loss, self._held
        self._is_surrounded = False

    def screen(self) -> list[Candidate]:
        """At the baseline. Best first."""
        symptoms = self._team.ask(model.SYMPTOMS)
        self._first_symptom = np.append(0, np.cumsum(lengths(symptoms, "residual")))
        listed = screen(self._fitting, symptoms)
        self._is_surrounded = any(map(self._is_local, listed))
        if self._is_surrounded:
            self._team.scatter(model.SURROUND, self._fitting.newton.solver.covariances())
        return listed

    def run(self, candidate: Candidate) -> Trial:
        """A local trial may dismiss a hypothesis or suspect it. Only a whole one corrects."""
        if self._is_surrounded and self._is_local(candidate):
            local = self._team.scatter(model.TRY_LOCALLY, self._choices(candidate))[candidate.area]
            self._count += 1
            limit = candidate.floor if local.is_rough else candidate.price
            if local.is_contained and local.gain < limit:
                return Trial(candidate, self._count, local.gain)
        gain = self.fit_with(candidate)
        if gain < candidate.gain / 2 and candidate.gain > SWEEPING:
            gain = self.fit_with(candidate, afresh=True)
        return Trial(candidate, self._count, gain)

    def fit_with(self, *candidates: Candidate, afresh: bool = False) -> float:
        """The fall of the loss when the baseline takes these hypotheses, by a whole fit."""
        fitting, self._held = self._fitting, -1
        if fitting.grid.remodel(self._team.scatter(model.TRY, self._choices(*candidates))).is_void:
            return -math.inf
        self._held = self._count = self._count + 1
        if not (candidates or afresh):
            return self._loss - fitting.return_to_baseline().loss
        origin = Origin.BASELINE_AFRESH if afresh else Origin.BASELINE
        passes = TRIAL_PASSES if candidates else refinement.MAX_PASSES
        return self._loss - fitting.refit(fitting.noise, origin, passes).loss

    def decide(self, action: Action, trial: Trial) -> None:
        self._fitting.decide(action, self._count - trial.number, trial.gain)
        if action in (Action.CORRECT, Action.PREFER):
            self._loss, self._baseline = self._loss - trial.gain, trial.number
            self._is_surrounded = False

    def _is_local(self, candidate: Candidate) -> bool:
        first, end = self._first_symptom[candidate.area : candidate.area + 2]
        is_inside = all(first <= symptom < end for symptom in candidate.explains)
        return is_inside and candidate.surplus < NARROW

    def _choices(self, *candidates: Candidate) -> list[model.Choice]:
        released = np.array(sorted({k for one in candidates for k in one.reaches}), int)
        first = self._first_symptom
        return [
            model.Choice(
                np.array([one.index for one in candidates if one.area == area], int),
                released[(first[area] <= released) & (released < first[area + 1])] - first[area],
            )
            for area in range(len(self._team.names))
        ]
