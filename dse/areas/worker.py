"""One area, with its open branches and isolated buses. It keeps the model that the data supports,
and has an `AreaEstimator` for the part that is live under that model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dse.areas.estimator import NO_READINGS, AreaEstimator, required
from dse.areas.model.amendments import merged
from dse.areas.model.carried import Carried, Verdicts
from dse.areas.model.dormant import cost_at_zero, dormant_evidence, reads_live
from dse.areas.model.elements import Elements
from dse.areas.model.held_estimate import held_estimate
from dse.areas.model.hypotheses import Hypothesis, unnamed
from dse.areas.model.screen import Screen
from dse.areas.model.trials import Trial, Trials
from dse.areas.start import StartingMethod
from dse.arrays import Floats
from dse.grid.findings import Finding, Parameter, amended, pack_findings, unpack_findings
from dse.grid.readings import Readings
from dse.partition.area import Area
from dse.partition.live import LivePart
from dse.protocol import model, scan
from dse.protocol.boundary import BoundaryValues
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
        self._live = LivePart.of(area)
        self.estimator = AreaEstimator(self._live.area, settings, method)
        self._applied: tuple[Finding, ...] = ()  # those that the live part has
        # The scan: its readings, of which the last are offered as pseudo-measurements.
        self._readings, self._n_pseudo = NO_READINGS, 0
        self._reported: Sequence[Finding] = ()
        self._rows = np.zeros(0, int)  # the readings on the live part
        self._trials = Trials(area.network, (), 0)
        self._start: Carried | None = None
        self._elements: Elements | None = None
        self._screen: Screen | None = None
        self._screened_rows = self._released = np.zeros(0, int)
        self._undoings: list[Hypothesis] = []
        # The findings in hand: those inside the area, until those on its ties join them.
        self._pending: tuple[Finding, ...] = ()
        self._present: Carried | None = None  # the last fit to have been measured
        self._last: Carried | None = None  # of the last scan

    def load(self, readings: Readings, reported: Sequence[Finding] = (), n_pseudo: int = 0) -> None:
        """`reported` is what the scan's `status` and `tap` readings say."""
        self._readings, self._reported, self._n_pseudo = readings, reported, n_pseudo

    def handle(self, step: AnyStep, request: Message) -> Message:
        if step not in HANDLERS:
            return self.estimator.handle(step, request)
        owner, method = HANDLERS[step]
        return method(self if owner is AreaWorker else required(self._screen), request)

    def estimate(self) -> Estimate:
        live = self.estimator.estimate()
        return held_estimate(live, self._live, self._rows, self._readings, self._trials)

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
        self._hand_over()
        amends = bool(self._reported) or self._applied != self._trials.findings
        n_meters = np.count_nonzero(self._readings.sigma) - self._n_pseudo
        return scan.MeterSet(self.estimator.needs_analysis, int(n_meters), amends)

    @handles(scan.TRACK)
    def track(self, noise: model.Noise) -> Message:
        layout = self.estimator.layout_for(noise.tolerance > 0)
        self.estimator.begin_from(noise, required(self._last).state(self._live, layout))
        return EMPTY

    @handles(scan.ADOPT)
    def adopt(self, _: Message) -> Message:
        self._start = Carried.of(self._live, self.estimator.layout, self.estimator.adopt())
        return EMPTY

    @handles(scan.KEEP)
    def keep(self, _: Message) -> Message:
        fit = self.estimator.fit
        self._last, self._screen = Carried.of(self._live, fit.layout, fit.state), None
        return EMPTY

    @handles(model.TIES)
    def ties(self, _: Message) -> model.TieNames:
        return model.TieNames(self.area.names_of(self._ties))

    @handles(model.REPORT)
    def report(self, _: Message) -> model.TieFindings:
        return self._propose(self._reported)

    @handles(model.TRY)
    def try_hypothesis(self, choice: model.Choice) -> model.TieFindings:
        listed, self._released = self._undoings, np.zeros(0, int)
        if self._screen is not None:
            listed = self._screen.hypotheses
            self._released = self._screened_rows[self._screen.released(choice.released)]
        self._trials.tried |= {listed[k].findings[0].key: listed[k].gain for k in choice.hypotheses}
        return self._propose([one for k in choice.hypotheses for one in listed[k].findings])

    @handles(model.REMODEL)
    def remodel(self, ties: model.TieFindings) -> model.Remodelled:
        on_ties = [
            replace(one, element=int(self._ties[one.element]))
            for one in unpack_findings(ties.table)
        ]
        self._pending += tuple(on_ties)
        findings = merged(self.area.network, self._trials.findings, self._pending)
        live = LivePart.of(replace(self.area, network=amended(self.area.network, findings)))
        if not len(live.branches):
            return model.Remodelled(False, False, is_void=True)
        if self._trials.baseline is None:  # these are the scan's reports, and no trial
            self._trials.findings = findings
        changed = not live.same_model(self._live)
        if changed:
            self.estimator = self.estimator.successor(live.area, live.same_topology(self._live))
            self._live = live
            self._hand_over()
        self._applied = findings
        return model.Remodelled(changed, self.estimator.needs_analysis, is_void=False)

    @handles(model.REFIT)
    def refit(self, request: model.Refit) -> model.BoundaryStart:
        baseline, noise = self._trials.baseline, model.Noise(request.scale, request.tolerance)
        origin = required(
            {Origin.START: self._start, Origin.LATEST: self._present}.get(request.origin, baseline)
        )
        state = origin.state(self._live, self.estimator.layout_for(noise.tolerance > 0))
        if origin.verdicts is None or request.origin == Origin.BASELINE_AFRESH:
            self.estimator.begin_from(noise, state)
        elif request.origin == Origin.LATEST:
            self.estimator.begin_from(noise, state, origin.verdicts.accepted[self._rows])
        else:
            before, released = origin.verdicts.take(self._rows), np.isin(self._rows, self._released)
            settled = np.where(released, np.nan, before.normalized)
            self.estimator.begin_from(noise, state, before.accepted | released, settled)
        return self.estimator.boundary_start()

    @handles(model.RESUME)
    def resume(self, boundary: BoundaryValues) -> Message:
        self.estimator.agree(boundary.values)
        return EMPTY

    @handles(model.MISFIT)
    def misfit(self, _: Message) -> model.Misfit:
        """A reading that the fit no longer sees keeps the verdict and the cost that it had."""
        fit, now, before = self.estimator.fit, self.estimator.verdicts, self._trials.baseline
        count = len(self._readings)
        verdicts = Verdicts(np.ones(count, bool), np.full(count, np.nan), self._dormant_cost())
        verdicts.cost[self._rows] = 0
        if before and before.verdicts:
            verdicts.accepted[self._rows] = before.verdicts.accepted[self._rows]
            verdicts.cost[self._rows] = before.verdicts.cost[self._rows]
        judged = fit.equations.judged
        rows = self._rows[fit.equations.source[judged]]
        verdicts.accepted[rows], verdicts.cost[rows] = fit.accepted[judged], now.cost()[judged]
        verdicts.normalized[rows] = np.nan_to_num(now.normalized())[judged]
        self._present = replace(Carried.of(self._live, fit.layout, fit.state), verdicts=verdicts)
        self._trials.record(Trial(self._pending, self._present))
        self._pending = ()
        return self.estimator.sums.misfit(verdicts.cost.sum())

    @handles(model.DECIDE)
    def decide(self, decision: model.Decision) -> Message:
        self._trials.decide(decision, required(self._present))
        return EMPTY

    @handles(model.SYMPTOMS)
    def symptoms(self, _: Message) -> model.Symptoms:
        live, fit, self._screened_rows = self._live, self.estimator.fit, self._rows
        if self._elements is None or not self._elements.suits(live, fit):
            self._elements = Elements(live, fit)
        open_cost, direct = dormant_evidence(live.held, self._readings, self._dormant_cost)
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

    def _propose(self, findings: Sequence[Finding]) -> model.TieFindings:
        place = {branch: k for k, branch in enumerate(self._ties.tolist())}
        on_ties = [one for one in findings if not one.at_bus and one.element in place]
        self._pending = tuple(one for one in findings if one not in on_ties)
        return model.TieFindings(
            pack_findings(replace(f, element=place[f.element]) for f in on_ties)
        )

    def _hand_over(self) -> None:
        self._rows, readings = self._live.readings(self._readings)
        self.estimator.load(readings, self._rows >= len(self._readings) - self._n_pseudo)

    def _dormant_cost(self) -> Floats:
        cost = cost_at_zero(self._readings, self.estimator.noise.scale)
        cost[len(cost) - self._n_pseudo :] = 0
        return cost


HANDLERS = handler_table([AreaWorker, Screen])
