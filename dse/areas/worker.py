"""One area, with its open branches and isolated buses. It keeps the model that the data supports,
and tries others."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dse.areas.estimator import NO_READINGS, AreaEstimator, required
from dse.areas.live_model import LiveModel
from dse.areas.model.amendments import merged
from dse.areas.model.carried import Carried
from dse.areas.model.dormant import dormant_evidence, reads_live
from dse.areas.model.elements import Elements
from dse.areas.model.held_estimate import held_estimate
from dse.areas.model.hypotheses import Hypothesis, unnamed
from dse.areas.model.local_trial import LocalTrials
from dse.areas.model.screen import Screen
from dse.areas.model.trials import Trial, Trials
from dse.areas.start import StartingMethod
from dse.grid.findings import Finding, Parameter, amended, pack_findings, unpack_findings
from dse.grid.readings import Readings
from dse.partition.area import Area
from dse.partition.live import LivePart
from dse.protocol import model, scan
from dse.protocol.boundary import BoundaryCovariance, BoundaryValues
from dse.protocol.model import Origin
from dse.protocol.order import ESTIMATOR
from dse.protocol.step import AnyStep, handler_table, handles
from dse.protocol.wire import EMPTY, Message, NamedArrays
from dse.records import Estimate
from dse.settings import Settings


class AreaWorker:
    """A `Site` by itself, for callers that `load` it directly."""

    orders = (ESTIMATOR,)

    def __init__(self, area: Area, settings: Settings, method: StartingMethod | None = None):
        self.area, self._ties = area, area.tie_lines
        part = LivePart.of(area)
        self._live = LiveModel(part, AreaEstimator(part.area, settings, method))
        self._applied: tuple[Finding, ...] = ()  # those that the live part has
        # The scan: its readings, of which the last are offered as pseudo-measurements.
        self._readings, self._n_pseudo = NO_READINGS, 0
        self._reported: Sequence[Finding] = ()
        self._trials = Trials(area.network, (), 0)
        self._start: Carried | None = None
        self._elements: Elements | None = None
        self._screen: Screen | None = None
        self._screened_rows = self._released = np.zeros(0, int)
        self._local: LocalTrials | None = None
        self._undoings: list[Hypothesis] = []
        # The findings in hand: those inside the area, until those on its ties join them.
        self._pending: tuple[Finding, ...] = ()
        self._present: Carried | None = None  # the last fit to have been measured
        self._last: Carried | None = None  # of the last scan

    @property
    def estimator(self) -> AreaEstimator:
        return self._live.estimator

    def load(self, readings: Readings, reported: Sequence[Finding] = (), n_pseudo: int = 0) -> None:
        """`reported` is what the scan's `status` and `tap` readings say."""
        self._readings, self._reported, self._n_pseudo = readings, reported, n_pseudo

    def handle(self, step: AnyStep, request: Message) -> Message:
        if step not in HANDLERS:
            return self.estimator.handle(step, request)
        owner, method = HANDLERS[step]
        return method(self if owner is AreaWorker else required(self._screen), request)

    def estimate(self) -> Estimate:
        live, estimate = self._live, self.estimator.estimate()
        return held_estimate(estimate, live.part, live.rows, self._readings, self._trials)

    def snapshot(self) -> NamedArrays:
        """The findings; and within a starting method its iterate, or else the last estimate."""
        saved = {"findings": pack_findings(self._trials.findings), **self.estimator.snapshot()}
        if len(saved) == 1 and self._last is not None:
            saved |= {"voltage": self._last.voltage, "current": self._last.current}
        return saved

    def restore(self, saved: NamedArrays) -> None:
        iterate = dict(saved)
        findings = unpack_findings(iterate.pop("findings", pack_findings(())))
        self._trials = Trials(self.area.network, tuple(findings), 0)
        if "voltage" in iterate:
            self._last = Carried(iterate.pop("voltage"), iterate.pop("current"))
        self.estimator.restore(iterate)

    @handles(scan.COMPARE)
    def compare(self, request: scan.Opening) -> scan.MeterSet:
        kept = [one for one in self._trials.findings if one.is_correction and request.keep_findings]
        lives = reads_live(self._readings, self.area.network.n_buses)
        dead = [one for one in kept if one.parameter == Parameter.ENERGIZED and not one.value]
        if any(lives[one.element] for one in dead):
            kept = [one for one in kept if one not in dead]
        self._trials = Trials(self.area.network, tuple(kept), len(self._readings))
        self._start, self._screen, self._pending = self._last, None, ()
        self._live.load(self._readings, self._n_pseudo)
        amends = bool(self._reported) or self._applied != self._trials.findings
        n_meters = np.count_nonzero(self._readings.sigma) - self._n_pseudo
        return scan.MeterSet(self.estimator.needs_analysis, int(n_meters), amends)

    @handles(scan.TRACK)
    def track(self, noise: model.Noise) -> Message:
        self._live.begin_afresh(noise, required(self._last))
        return EMPTY

    @handles(scan.ADOPT)
    def adopt(self, _: Message) -> Message:
        self._start = Carried.of(self._live.part, self.estimator.layout, self.estimator.adopt())
        return EMPTY

    @handles(scan.KEEP)
    def keep(self, _: Message) -> Message:
        self._last, self._screen, self._local = self._live.carried(), None, None
        return EMPTY

    @handles(model.TIES)
    def ties(self, _: Message) -> model.TieNames:
        return model.TieNames(self.area.names_of(self._ties))

    @handles(model.REPORT)
    def report(self, _: Message) -> model.TieFindings:
        return self._propose(self._reported)

    @handles(model.TRY)
    def try_hypothesis(self, choice: model.Choice) -> model.TieFindings:
        return self._propose(self._chosen(choice))

    @handles(model.SURROUND)
    def surround(self, covariance: BoundaryCovariance) -> Message:
        if required(self._screen).hypotheses:
            with suppress(np.linalg.LinAlgError):
                baseline = required(self._trials.baseline)
                self._local = LocalTrials(self._live, baseline, covariance.matrix)
        return EMPTY

    @handles(model.TRY_LOCALLY)
    def try_locally(self, choice: model.Choice) -> model.LocalTrial:
        """Every other area records the trial too, as leaving its baseline as it is."""
        findings, tried = tuple(self._chosen(choice)), None
        if findings and self._local and not any(map(self._is_on_tie, findings)):
            tried = self._local.run(self._amended(findings)[1], self._released)
        reply, fit = tried or (model.LocalTrial(), required(self._trials.baseline))
        self._trials.record(Trial(findings, fit))
        return reply

    @handles(model.REMODEL)
    def remodel(self, ties: model.TieFindings) -> model.Remodelled:
        on_ties = [
            replace(one, element=int(self._ties[one.element]))
            for one in unpack_findings(ties.table)
        ]
        self._pending += tuple(on_ties)
        findings, part = self._amended(self._pending)
        if not len(part.branches):
            return model.Remodelled(False, False, is_void=True)
        if self._trials.baseline is None:  # these are the scan's reports, and no trial
            self._trials.findings = findings
        if changed := not part.same_model(self._live.part):
            self._live = self._live.successor(part)
        self._applied = findings
        return model.Remodelled(changed, self.estimator.needs_analysis, is_void=False)

    @handles(model.REFIT)
    def refit(self, request: model.Refit) -> model.BoundaryStart:
        baseline, noise = self._trials.baseline, model.Noise(request.scale, request.tolerance)
        origin = required(
            {Origin.START: self._start, Origin.LATEST: self._present}.get(request.origin, baseline)
        )
        if origin.verdicts is None or request.origin == Origin.BASELINE_AFRESH:
            self._live.begin_afresh(noise, origin)
        elif request.origin == Origin.LATEST:
            self._live.begin_with_verdicts(noise, origin)
        else:
            self._live.begin_trial(noise, origin, self._released)
        return self.estimator.boundary_start()

    @handles(model.RESUME)
    def resume(self, boundary: BoundaryValues) -> Message:
        self.estimator.agree(boundary.values)
        return EMPTY

    @handles(model.MISFIT)
    def misfit(self, _: Message) -> model.Misfit:
        self._present, misfit = self._live.measure(self._trials.baseline)
        self._trials.record(Trial(self._pending, self._present))
        self._pending = ()
        return misfit

    @handles(model.DECIDE)
    def decide(self, decision: model.Decision) -> Message:
        self._trials.decide(decision, required(self._present))
        return EMPTY

    @handles(model.SYMPTOMS)
    def symptoms(self, _: Message) -> model.Symptoms:
        live, fit, self._screened_rows = self._live.part, self.estimator.fit, self._live.rows
        self._local = None
        if self._elements is None or not self._elements.suits(live, fit):
            self._elements = Elements(live, fit)
        open_cost, direct = dormant_evidence(live.held, self._readings, self._live.dormant_cost)
        corrected = {one.key for one in self._trials.findings if one.is_correction}
        self._screen = Screen(
            self._elements,
            self.estimator.verdicts,
            open_cost,
            corrected,
            self._trials.tried,
            direct,
        )
        return self._screen.symptoms()

    @handles(model.REVIEW)
    def review(self, _: Message) -> model.Hypotheses:
        self._screen, self._undoings = None, self._trials.undoings(self.area.n_owned)
        return unnamed(self._undoings)

    def _chosen(self, choice: model.Choice) -> list[Finding]:
        listed, self._released = self._undoings, np.zeros(0, int)
        if self._screen is not None:
            listed = self._screen.hypotheses
            self._released = self._screened_rows[self._screen.released(choice.released)]
        self._trials.tried |= {listed[k].findings[0].key: listed[k].gain for k in choice.hypotheses}
        return [one for k in choice.hypotheses for one in listed[k].findings]

    def _amended(self, new: Sequence[Finding]) -> tuple[tuple[Finding, ...], LivePart]:
        """The baseline's findings with these, and what is live then."""
        network = self.area.network
        findings = merged(network, self._trials.findings, new)
        return findings, LivePart.of(replace(self.area, network=amended(network, findings)))

    def _is_on_tie(self, finding: Finding) -> bool:
        return not finding.at_bus and finding.element in self._ties

    def _propose(self, findings: Sequence[Finding]) -> model.TieFindings:
        place = {branch: k for k, branch in enumerate(self._ties.tolist())}
        on_ties = list(filter(self._is_on_tie, findings))
        self._pending = tuple(one for one in findings if one not in on_ties)
        return model.TieFindings(
            pack_findings(replace(f, element=place[f.element]) for f in on_ties)
        )


HANDLERS = handler_table([AreaWorker, Screen])
