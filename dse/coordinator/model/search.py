"""Find the model that explains a scan at the least truncated loss (docs/model-errors.md)."""

import math
from dataclasses import dataclass

import numpy as np

from dse.areas.bad_data.thresholds import REJECT_AT
from dse.areas.model.probing import MOST_SYMPTOMS
from dse.coordinator import refinement
from dse.coordinator.model import noise
from dse.coordinator.model.fitting import Fitting
from dse.coordinator.model.screen import Candidate, candidates, screen
from dse.protocol import model
from dse.protocol.model import Action, Origin
from dse.settings import Settings

MAX_SCREENS = 16
# Each trial is a whole fit. Those that confirm an error do not count.
MAX_FAILED_TRIALS = 24
TRIAL_PASSES = 12
# Hypotheses of one incident are all tried, up to a limit, if their predictions are this close,
# or within the share of the gain by which the linear model is often off.
CONTENDING, PREDICTION_ERROR, MOST_CONTENDERS = 12.0, 0.2, 4
# An error of this gain can have pulled a whole region into another minimum. If its trial falls far
# short, it is repeated with no verdict kept.
SWEEPING = 128.0
# The data settles an incident if the best one's surplus leads by this much: odds of 10 to 1.
CLEAR = 4.6
# A scan that contradicts its noise is searched first only if one error explains this share of that.
DOMINANT = 0.2


@dataclass(frozen=True)
class _Trial:
    candidate: Candidate
    number: int
    gain: float

    @property
    def surplus(self) -> float:
        return self.gain - self.candidate.price


class ModelSearch:
    def __init__(self, fitting: Fitting, settings: Settings) -> None:
        self._fitting, self._settings, self._team = fitting, settings, fitting.team
        self._given = noise.given_noise(settings)
        self._may_calibrate = "auto" in (settings.sigma_scale, settings.model.tolerance)
        self._loss = 0.0  # of the baseline
        self._n_trials = self._n_failed = self._n_corrected = 0
        self._at_baseline = True  # whether the areas hold the baseline's fit
        self._first_symptom = np.zeros(1, int)  # by area, in the last screen
        self.notices: list[str] = []

    def run(self) -> None:
        """From a finished fit, which is left finished, on the model and noise that were found."""
        fitting, searches = self._fitting, self._settings.model.errors != "ignore"
        if not (searches or self._may_calibrate):
            return
        calibrated = False
        if self._is_contradicted() and not (searches and self._has_dominant_error()):
            calibrated = self._calibrate()
        if searches:
            self._search()
            if self._n_corrected and (calibrated or self._is_contradicted()):
                self._calibrate()
                if not calibrated:
                    self._search()
            elif not calibrated and self._is_contradicted():
                self._calibrate()
            if self._settings.model.errors == "report" and self._n_corrected:
                fitting.decide(Action.WITHDRAW)
                self._fit_with()

    def _is_contradicted(self) -> bool:
        estimated = self._fitting.noise != self._given
        return self._may_calibrate and noise.contradicts(self._fitting.misfit, estimated)

    def _calibrate(self) -> bool:
        """True if the noise is not the one given."""
        fitting = self._fitting
        if fitting.noise != self._given:
            fitting.refit(self._given, Origin.LATEST, TRIAL_PASSES)
        if noise.contradicts(fitting.misfit):
            noise.calibrate(fitting, self._settings)
        return fitting.noise != self._given

    def _has_dominant_error(self) -> bool:
        misfit, symptoms = self._fitting.misfit, self._team.ask(model.SYMPTOMS)
        count = sum(len(own.residual) for own in symptoms)
        unexplained = noise.excess(misfit) + REJECT_AT**2 * count
        if DOMINANT * unexplained > REJECT_AT**2 * MOST_SYMPTOMS:
            return False
        return any(one.gain > DOMINANT * unexplained for one in screen(self._fitting, symptoms))

    def _search(self) -> None:
        self._keep()
        for _ in range(MAX_SCREENS):
            corrected, symptoms = self._n_corrected, self._team.ask(model.SYMPTOMS)
            self._first_symptom = np.cumsum([0, *(len(own.residual) for own in symptoms)])
            self._confirm(screen(self._fitting, symptoms))
            if self._n_corrected > corrected and self._fit_with(afresh=True) > 0:
                self._keep()  # the old verdicts were made for a wrong model
            elif not self._at_baseline:
                self._fit_with()
                self._keep()
            if self._n_failed >= MAX_FAILED_TRIALS:
                break
            if self._n_corrected == corrected:
                self._review()
                return
        self.notices.append(
            "The search for model errors stopped at its limit, so more may remain. Mend those that "
            "it names, and run again."
        )

    def _review(self) -> None:
        """Undo each correction in turn. An early one may only have stood in for a later one."""
        if self._n_corrected < 2:
            return
        listed = self._team.ask(model.REVIEW)
        for undoing in candidates(listed, np.zeros((len(listed), 0), int)):
            trial = self._try(undoing)
            if -trial.gain >= undoing.floor:
                self._fitting.decide(Action.UPHOLD, evidence=-trial.gain)
            else:
                self._decide(Action.CORRECT, trial)
                self._loss -= trial.gain
        self._fit_with()
        self._keep()

    def _keep(self) -> None:
        self._fitting.decide(Action.KEEP)
        self._loss, self._at_baseline = self._fitting.misfit.loss, True

    def _confirm(self, waiting: list[Candidate]) -> None:
        """Take the incidents in turn. An incident is the hypotheses that explain the same."""
        corrected = self._n_corrected
        while waiting and self._n_failed < MAX_FAILED_TRIALS:
            leader = waiting[0]
            least = leader.surplus - max(CONTENDING, PREDICTION_ERROR * leader.gain)
            contenders = [one for one in waiting if _overlap(one, leader) and one.surplus > least]
            contenders = contenders[:MOST_CONTENDERS]
            trials = [self._try(one) for one in reversed(contenders)]
            trials = sorted(
                (t for t in trials if t.gain >= t.candidate.floor), key=lambda t: -t.surplus
            )
            waiting = [one for one in waiting if one not in contenders]
            if not trials:
                if self._n_corrected > corrected:
                    return  # the predictions have gone stale
                self._n_failed += len(contenders)
                continue
            self._judge(trials)
            best = trials[0].candidate
            waiting = [one for one in waiting if not _overlap(one, best)]
            if trials[0].surplus >= 0:  # whatever it may have changed waits for the next screen
                waiting = [
                    one for one in waiting if one.explains and not one.explains & best.reaches
                ]

    def _judge(self, trials: list[_Trial]) -> None:
        best, *others = trials
        alternatives = [one for one in others if one.surplus > best.surplus - CLEAR]
        if best.surplus < 0:
            for one in (best, *alternatives):
                self._decide(Action.SUSPECT, one)
            return
        # With no symptom in common to show it, two errors may as well be far apart.
        alternatives = [
            one for one in alternatives if one.candidate.explains or not self._both(best, one)
        ]
        self._decide(Action.PREFER if alternatives else Action.CORRECT, best)
        for one in alternatives:
            self._decide(Action.SUSPECT, one)
        self._at_baseline = best.number == self._n_trials
        self._loss, self._n_corrected = self._loss - best.gain, self._n_corrected + 1

    def _both(self, one: _Trial, other: _Trial) -> bool:
        """Whether the two gains add up."""
        return self._fit_with(one.candidate, other.candidate) > one.gain + other.candidate.floor

    def _decide(self, action: Action, trial: _Trial) -> None:
        self._fitting.decide(action, self._n_trials - trial.number, trial.gain)

    def _fit_with(self, *candidates: Candidate, afresh: bool = False) -> float:
        """The fall of the loss when the baseline takes these hypotheses."""
        fitting, self._at_baseline = self._fitting, False
        released = np.array(sorted({k for one in candidates for k in one.reaches}), int)
        first = self._first_symptom
        choices = [
            model.Choice(
                np.array([one.index for one in candidates if one.area == area], int),
                released[(first[area] <= released) & (released < first[area + 1])] - first[area],
            )
            for area in range(len(self._team.names))
        ]
        if fitting.grid.remodel(self._team.scatter(model.TRY, choices)).is_void:
            return -math.inf
        self._n_trials += 1
        origin = Origin.BASELINE_AFRESH if afresh else Origin.BASELINE
        passes = TRIAL_PASSES if candidates else refinement.MAX_PASSES
        return self._loss - fitting.refit(fitting.noise, origin, passes).loss

    def _try(self, candidate: Candidate) -> _Trial:
        gain = self._fit_with(candidate)
        if gain < candidate.gain / 2 and candidate.gain > SWEEPING:
            gain = self._fit_with(candidate, afresh=True)
        return _Trial(candidate, self._n_trials, gain)


def _overlap(one: Candidate, other: Candidate) -> bool:
    return bool(one.explains & other.explains) or not (one.explains or other.explains)
