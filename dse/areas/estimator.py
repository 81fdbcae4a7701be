"""The live part of an area, on one model. Each stage is built from the one before."""

from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from dse.areas.bad_data.conflicts import ConflictSearch
from dse.areas.bad_data.identification import BadDataIdentification, own_verdicts
from dse.areas.bad_data.sensitivity import ErrorSensitivity
from dse.areas.bad_data.settling import take_turn
from dse.areas.conic.admm import AdmmRounds, AreaAdmm
from dse.areas.conic.start import ConicStart
from dse.areas.estimate import summarize
from dse.areas.lav.prox_linear import ProxLinear
from dse.areas.layout import AreaLayout
from dse.areas.model.noise import VarianceSums
from dse.areas.observability import ObservabilityAnalysis, ObservableSet
from dse.areas.pseudo import Supplement
from dse.areas.recovery import Recovery
from dse.areas.refinement.equations import build_equations, reread, with_tolerance
from dse.areas.refinement.gauss_newton import GaussNewton
from dse.areas.refinement.rotation import Unrotated
from dse.areas.refinement.structure import FitStructure
from dse.areas.start import AreaScan, InitialEstimate, Start, StartingMethod
from dse.arrays import Bools, Complexes, Floats
from dse.errors import PeerError
from dse.grid.readings import Readings
from dse.partition.area import Area
from dse.protocol import bad_data, model, refinement, scan
from dse.protocol.boundary import ReducedRhs
from dse.protocol.step import AnyStep, handler_table, handles
from dse.protocol.wire import EMPTY, Message, NamedArrays
from dse.records import Estimate
from dse.relaxations import RELAXATIONS
from dse.settings import Settings

STARTING_METHODS: dict[str, StartingMethod] = {
    **dict.fromkeys(RELAXATIONS, ConicStart),
    "lav": ProxLinear,
}

NO_READINGS = Readings(np.zeros(0, np.int8), np.zeros(0, int), np.zeros(0), np.zeros(0))

T = TypeVar("T")


class AreaEstimator:
    """A stage is None before it begins and after it ends."""

    def __init__(self, area: Area, settings: Settings, method: StartingMethod | None = None):
        self.settings, self.layout = settings, AreaLayout(area)
        self._method = method or STARTING_METHODS[settings.method]
        self._readings, self._is_pseudo = NO_READINGS, np.zeros(0, bool)
        self.noise = model.Noise()
        # These last as long as the meter set does.
        self._analysed: Readings | None = None
        self.observable: ObservableSet | None = None
        self._search: ConflictSearch | None = None
        # The stages of a scan, in order.
        self.analysis: ObservabilityAnalysis | None = None
        self._supplement: Supplement | None = None
        self._scan: AreaScan | None = None
        self._start: Start | None = None
        self._initial: InitialEstimate | None = None
        self._unrotated: Unrotated | None = None
        self._fit: GaussNewton | None = None
        self._identification: BadDataIdentification | None = None
        self._sums: VarianceSums | None = None
        self._sensitivity: ErrorSensitivity | None = None
        self._interrupted: NamedArrays = {}

    def successor(self, area: Area, same_topology: bool) -> "AreaEstimator":
        """For another model of the same area."""
        other = AreaEstimator(area, self.settings, self._method)
        other._interrupted = self._interrupted
        if same_topology:
            other._analysed, other.observable = self._analysed, self.observable
        return other

    def load(self, readings: Readings, is_pseudo: Bools) -> None:
        """The pseudo-measurements are on offer, for where the others leave buses unknown."""
        self._readings, self._is_pseudo = readings, is_pseudo
        self._start = self.analysis = self._supplement = self._initial = None

    @property
    def needs_analysis(self) -> bool:
        return self._analysed is None or not self._analysed.same_meters(self._readings)

    @property
    def fit(self) -> GaussNewton:
        return required(self._fit)

    @property
    def verdicts(self) -> BadDataIdentification:
        return required(self._identification)

    @property
    def sums(self) -> VarianceSums:
        return required(self._sums)

    def layout_for(self, elastic: bool) -> AreaLayout:
        return self._elastic_layout if elastic else self.layout

    @cached_property
    def _elastic_layout(self) -> AreaLayout:
        return AreaLayout(self.layout.area, elastic=True)

    def handle(self, step: AnyStep, request: Message) -> Message:
        owner, method = HANDLERS[step]
        stages = (
            self,
            self._fit,
            self._identification,
            self._sensitivity,
            self._unrotated,
            self._sums,
        )
        for stage in (*stages, self.analysis, *(self._start.stages if self._start else ())):
            if type(stage) is owner:
                return method(stage, request)
        raise PeerError(f"step {step.name} is out of order: its stage is not open.")

    def estimate(self) -> Estimate:
        outliers = self._initial.outliers if self._initial else None
        return summarize(required(self._sensitivity), required(self._scan), outliers)

    def snapshot(self) -> NamedArrays:
        """Within a starting method, its iterate."""
        return self._start.snapshot() if self._start else {}

    def restore(self, saved: NamedArrays) -> None:
        self._interrupted = saved

    @handles(scan.SURVEY)
    def survey(self, variables: scan.Variables) -> scan.Survey:
        layout = self.layout_for(variables.elastic)
        return scan.Survey(layout.shared_names, layout.shared_component, layout.n_components)

    @handles(scan.OBSERVE)
    def observe(self, _: Message) -> Message:
        self._analysed = self.observable = None
        used = self._supplement.used if self._supplement else ~self._is_pseudo
        self.analysis = ObservabilityAnalysis(self.layout, self._readings.take(used))
        return EMPTY

    @handles(scan.SUPPLEMENT)
    def supplement(self, _: Message) -> bad_data.Count:
        alone = required(required(self.analysis).observable)
        self._supplement = Supplement.of(self.layout, self._readings, self._is_pseudo, alone)
        return bad_data.Count(int(np.count_nonzero(self._supplement.used & self._is_pseudo)))

    @handles(scan.OBSERVED)
    def observed(self, _: Message) -> Message:
        found, self.analysis = required(required(self.analysis).observable), None
        supplement, self._supplement = self._supplement or Supplement(~self._is_pseudo, None), None
        self.observable, self._analysed = supplement.over_all(found), self._readings
        return EMPTY

    @handles(scan.START_COLD)
    def start_cold(self, noise: model.Noise) -> Message:
        saved, self._interrupted = self._interrupted, {}
        self._start = self._method(self._begin_scan(model.Noise(noise.scale)), saved)
        return EMPTY

    def adopt(self) -> Complexes:
        """Start the fit from the starting method's estimate, and return that."""
        area_scan, initial = required(self._scan), required(self._start).initial_estimate()
        self._initial, self._start = initial, None
        self._unrotated = Unrotated(area_scan.structure, area_scan.equations, initial.state)
        return initial.state

    def begin_from(
        self,
        noise: model.Noise,
        state: Complexes,
        accepted: Bools | None = None,
        settled: Floats | None = None,
    ) -> None:
        """By reading: verdicts to start with, and the normalized residuals that they rest on."""
        area_scan = self._begin_scan(noise)
        self._unrotated = Unrotated(
            area_scan.structure, area_scan.equations, state, accepted, settled
        )

    def boundary_start(self) -> model.BoundaryStart:
        start = required(self._unrotated)
        layout = start.structure.layout
        owned = layout.bus_of_entry[layout.shared] < layout.area.n_owned
        return model.BoundaryStart(start.state[layout.shared].view(float), np.repeat(owned, 2))

    def agree(self, boundary: Floats) -> None:
        start = required(self._unrotated)
        state = start.state.copy()
        state[start.structure.layout.shared] = boundary.view(complex)
        self._unrotated = replace(start, state=state)

    @handles(refinement.ROTATE)
    def rotate(self, rotation: refinement.Rotation) -> Message:
        start, self._unrotated = required(self._unrotated), None
        structure = start.structure
        self._search = self._search or ConflictSearch(
            structure.model.rows, start.equations.rows.kind
        )
        equations, state = start.turned(rotation.angle)
        if self.noise.tolerance:
            equations = with_tolerance(equations, structure.layout, state, self.noise.tolerance)
        eligible = start.accepted is None or np.append(start.accepted, True)[equations.source]
        self._fit = GaussNewton(structure, equations, state, eligible)
        settled = None if start.settled is None else np.append(start.settled, 0)[equations.source]
        self._identification = BadDataIdentification(self._fit, self._search, settled)
        self._sums = VarianceSums(self._identification)
        return EMPTY

    @handles(scan.FREEZE)
    def freeze(self, _: Message) -> Message:
        """Keep the starting method's estimate, with that method's own verdicts."""
        fit = required(self._fit)
        fit.accept(own_verdicts(fit, required(self._initial), self.settings))
        return EMPTY

    @handles(bad_data.TOGGLE)
    def toggle(self, turn: bad_data.Turn) -> Message:
        take_turn(required(self._identification), turn)
        return EMPTY

    @handles(bad_data.PERTURB_CRITICAL)
    def perturb_critical(self, _: Message) -> ReducedRhs:
        self._sensitivity = ErrorSensitivity(required(self._identification))
        return self._sensitivity.perturb_critical()

    def _begin_scan(self, noise: model.Noise) -> AreaScan:
        self.noise, layout = noise, self.layout_for(noise.tolerance > 0)
        readings = self._readings
        if noise.scale != 1:
            readings = replace(readings, sigma=noise.scale * readings.sigma)
        observable = required(self.observable)
        last, equations = self._scan, None
        if last and last.layout is layout and last.observable is observable:
            equations = reread(last.equations, last.readings, readings)
        equations = equations or build_equations(layout, readings, observable)
        structure, last = last.structure if last else None, None
        self._scan = self._fit = self._identification = self._sums = self._sensitivity = None
        if structure is None or not structure.suits(layout, equations):
            structure = self._search = None  # freed before their successors are made
            structure = FitStructure(layout, equations)
        self._scan = AreaScan(layout, readings, observable, equations, structure, self.settings)
        return self._scan


def required(stage: T | None) -> T:
    if stage is None:
        raise PeerError("the step is out of order: a stage that it builds on has not been run.")
    return stage


HANDLERS = handler_table(
    [
        *(AreaEstimator, ObservabilityAnalysis, ConicStart, AreaAdmm, AdmmRounds, Recovery),
        *(ProxLinear, Unrotated, GaussNewton, BadDataIdentification, ErrorSensitivity),
        VarianceSums,
    ]
)
