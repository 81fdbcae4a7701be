"""Find the model that explains a scan at the least truncated loss (docs/model-errors.md)."""

import numpy as np

from dse.areas.bad_data.thresholds import REJECT_AT
from dse.areas.model.probing import MOST_SYMPTOMS
from dse.areas.model.thresholds import TRIAL_PASSES
from dse.coordinator.model import noise
from dse.coordinator.model.fitting import Fitting
from dse.coordinator.model.screen import Candidate, candidates, screen
from dse.coordinator.model.trials import Trial, Trials
from dse.protocol import model
from dse.protocol.by_area import lengths
from dse.protocol.model import Action, Origin
from dse.settings import Settings

MAX_SCREENS = 16
# Trials that confirm an error do not count.
MAX_FAILED_TRIALS = 24
# Hypotheses of one incident are all tried, up to a limit, if their predictions are this close,
# or within the share of the gain by which the linear model is often off.
CONTENDING, PREDICTION_ERROR, MOST_CONTENDERS = 12.0, 0.2, 4
# The data settles an incident if the best one's surplus leads by this much: odds of 10 to 1.
CLEAR = 4.6
# A scan that contradicts its noise is searched first only if one error explains this share of that.
DOMINANT = 0.2


class ModelSearch:
    def __init__(self, fitting: Fitting, settings: Settings) -> None:
        self._fitting, self._settings, self._team = fitting, settings, fitting.team
        self._given = noise.given_noise(settings)
        self._may_calibrate = "auto" in (settings.sigma_scale, settings.model.tolerance)
        self._trials = Trials(fitting)
        self._n_failed = self._n_corrected = 0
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
                self._trials.fit_with()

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
        count = lengths(symptoms, "residual").sum()
        unexplained = noise.excess(misfit) + REJECT_AT**2 * count
        if DOMINANT * unexplained > REJECT_AT**2 * MOST_SYMPTOMS:
            return False
        return any(one.gain > DOMINANT * unexplained for one in screen(self._fitting, symptoms))

    def _search(self) -> None:
        self._trials.keep()
        for _ in range(MAX_SCREENS):
            corrected = self._n_corrected
            self._confirm(self._trials.screen())
            if self._n_corrected > corrected and self._trials.fit_with(afresh=True) > 0:
                self._trials.keep()  # the old verdicts were made for a wrong model
            elif not self._trials.at_baseline:
                self._trials.fit_with()
                self._trials.keep()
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
            trial = self._trials.run(undoing)
            if -trial.gain >= undoing.floor:
                self._fitting.decide(Action.UPHOLD, evidence=-trial.gain)
            else:
                self._trials.decide(Action.CORRECT, trial)
        self._trials.fit_with()
        self._trials.keep()

    def _confirm(self, waiting: list[Candidate]) -> None:
        """Take the incidents in turn. An incident is the hypotheses that explain the same."""
        corrected = self._n_corrected
        while waiting and self._n_failed < MAX_FAILED_TRIALS:
            leader = waiting[0]
            if leader.surplus < 0 and self._n_corrected > corrected:
                return  # after the next screen, the rest can be tried locally
            least = leader.surplus - max(CONTENDING, PREDICTION_ERROR * leader.gain)
            contenders = [one for one in waiting if _overlap(one, leader) and one.surplus > least]
            contenders = contenders[:MOST_CONTENDERS]
            trials = [self._trials.run(one) for one in reversed(contenders)]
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

    def _judge(self, trials: list[Trial]) -> None:
        best, *others = trials
        alternatives = [one for one in others if one.surplus > best.surplus - CLEAR]
        if best.surplus < 0:
            for one in (best, *alternatives):
                self._trials.decide(Action.SUSPECT, one)
            return
        # With no symptom in common to show it, two errors may as well be far apart.
        alternatives = [
            one for one in alternatives if one.candidate.explains or not self._both(best, one)
        ]
        self._trials.decide(Action.PREFER if alternatives else Action.CORRECT, best)
        for one in alternatives:
            self._trials.decide(Action.SUSPECT, one)
        self._n_corrected += 1

    def _both(self, one: Trial, other: Trial) -> bool:
        """Whether the two gains add up."""
        return (
            self._trials.fit_with(one.candidate, other.candidate) > one.gain + other.candidate.floor
        )


def _overlap(one: Candidate, other: Candidate) -> bool:
    return bool(one.explains & other.explains) or not (one.explains or other.explains)
