"""One area through a scan. It builds each stage from the one before, and routes each step."""

from typing import TypeVar

from dse.areas.bad_data.conflicts import ConflictSearch
from dse.areas.bad_data.identification import BadDataIdentification, own_verdicts
from dse.areas.bad_data.sensitivity import ErrorSensitivity
from dse.areas.conic.admm import AdmmRounds, AreaAdmm
from dse.areas.conic.start import ConicStart
from dse.areas.estimate import summarize
from dse.areas.lav.prox_linear import ProxLinear
from dse.areas.layout import AreaLayout
from dse.areas.observability import ObservabilityAnalysis, ObservableSet
from dse.areas.recovery import Recovery
from dse.areas.refinement.equations import build_equations
from dse.areas.refinement.gauss_newton import GaussNewton
from dse.areas.refinement.rotation import Unrotated
from dse.areas.refinement.structure import FitStructure
from dse.areas.start import AreaScan, InitialEstimate, Start, StartingMethod
from dse.arrays import Complexes
from dse.errors import PeerError
from dse.grid.readings import Readings
from dse.partition.area import Area
from dse.protocol import bad_data, refinement, scan
from dse.protocol.boundary import ReducedRhs
from dse.protocol.order import ESTIMATOR
from dse.protocol.step import AnyStep, handler_table, handles
from dse.protocol.wire import EMPTY, Message, NamedArrays
from dse.records import Estimate
from dse.relaxations import RELAXATIONS
from dse.settings import Settings

STARTING_METHODS: dict[str, StartingMethod] = {
    **dict.fromkeys(RELAXATIONS, ConicStart),
    "lav": ProxLinear,
}

T = TypeVar("T")


class AreaWorker:
    """A `Site` by itself, for callers that `load` it directly. A stage is None while it is shut."""

    orders = (ESTIMATOR,)

    def __init__(self, area: Area, settings: Settings, method: StartingMethod | None = None):
        self.area, self.settings, self.layout = area, settings, AreaLayout(area)
        self._method = method or STARTING_METHODS[settings.method]
        self._readings: Readings | None = None
        # These last as long as the meter set does.
        self._analysed: Readings | None = None
        self.observable: ObservableSet | None = None
        self._search: ConflictSearch | None = None
        # The stages of a scan, in order.
        self.analysis: ObservabilityAnalysis | None = None
        self._scan: AreaScan | None = None
        self._start: Start | None = None
        self._initial: InitialEstimate | None = None
        self._unrotated: Unrotated | None = None
        self._fit: GaussNewton | None = None
        self._identification: BadDataIdentification | None = None
        self._sensitivity: ErrorSensitivity | None = None
        # From one scan, or one run, to the next.
        self._last_state: Complexes | None = None
        self._interrupted: NamedArrays = {}

    def load(self, readings: Readings) -> None:
        self._readings = readings

    def handle(self, step: AnyStep, request: Message) -> Message:
        owner, method = HANDLERS[step]
        stages = self, self._fit, self._identification, self._sensitivity, self._unrotated
        for stage in (*stages, self.analysis, *(self._start.stages if self._start else ())):
            if type(stage) is owner:
                return method(stage, request)
        raise PeerError(f"step {step.name} is out of order: its stage is not open.")

    def estimate(self) -> Estimate:
        sensitivity, initial = _open(self._sensitivity), _open(self._initial)
        return summarize(sensitivity, _open(self._scan), initial)

    def snapshot(self) -> NamedArrays:
        """Within a starting method, its iterate; between scans, the estimate to track from."""
        if self._start and (iterate := self._start.snapshot()):
            return iterate
        return {} if self._last_state is None else {"state": self._last_state}

    def restore(self, saved: NamedArrays) -> None:
        self._last_state = saved.get("state")
        self._interrupted = {} if "state" in saved else saved

    @handles(scan.SURVEY)
    def survey(self, _: Message) -> scan.Survey:
        layout = self.layout
        return scan.Survey(layout.shared_names, layout.shared_component, layout.n_components)

    @handles(scan.COMPARE)
    def compare(self, _: Message) -> scan.MeterSet:
        now = _open(self._readings)
        self._start = self.analysis = None  # which a failed scan leaves open
        same = self._analysed is not None and self._analysed.same_meters(now)
        return scan.MeterSet(not same, len(now))

    @handles(scan.OBSERVE)
    def observe(self, _: Message) -> Message:
        self._analysed = self.observable = None
        self.analysis = ObservabilityAnalysis(self.layout, _open(self._readings))
        return EMPTY

    @handles(scan.OBSERVED)
    def observed(self, _: Message) -> Message:
        analysis, self.analysis = _open(self.analysis), None
        self.observable, self._analysed = analysis.observable, analysis.readings
        return EMPTY

    @handles(scan.START_COLD)
    def start_cold(self, _: Message) -> Message:
        saved, self._interrupted = self._interrupted, {}
        self._start = self._method(self._begin_scan(), saved)
        return EMPTY

    @handles(scan.ADOPT)
    def adopt(self, _: Message) -> Message:
        initial, self._start = _open(self._start).initial_estimate(), None
        self._start_from(initial)
        return EMPTY

    @handles(scan.TRACK)
    def track(self, _: Message) -> Message:
        self._begin_scan()
        self._start_from(InitialEstimate(_open(self._last_state)))
        return EMPTY

    @handles(refinement.ROTATE)
    def rotate(self, rotation: refinement.Rotation) -> Message:
        start, self._unrotated = _open(self._unrotated), None
        structure = start.structure
        self._search = self._search or ConflictSearch(
            structure.model.rows, start.equations.rows.kind
        )
        self._fit = GaussNewton(structure, *start.turned(rotation.angle))
        self._identification = BadDataIdentification(self._fit, self._search)
        return EMPTY

    @handles(scan.FREEZE)
    def freeze(self, _: Message) -> Message:
        """Keep the starting method's estimate, with that method's own verdicts."""
        fit = _open(self._fit)
        fit.accept(own_verdicts(fit, _open(self._initial), self.settings))
        return EMPTY

    @handles(bad_data.TOGGLE)
    def toggle(self, turn: bad_data.Turn) -> Message:
        if (accepted := _open(self._identification).next_verdicts(turn.may_contest)) is not None:
            _open(self._fit).accept(accepted)
        return EMPTY

    @handles(bad_data.PERTURB_CRITICAL)
    def perturb_critical(self, _: Message) -> ReducedRhs:
        self._sensitivity = ErrorSensitivity(_open(self._identification))
        return self._sensitivity.perturb_critical()

    @handles(scan.KEEP)
    def keep(self, _: Message) -> Message:
        self._last_state = _open(self._fit).state
        return EMPTY

    def _begin_scan(self) -> AreaScan:
        readings, observable = _open(self._readings), _open(self.observable)
        equations = build_equations(self.layout, readings, observable)
        structure = self._scan.structure if self._scan else None
        self._scan = self._fit = self._identification = self._sensitivity = None
        if structure is None or not structure.suits(equations):
            structure = self._search = None  # freed before their successors are made
            structure = FitStructure(self.layout, equations)
        self._scan = AreaScan(
            self.layout, readings, observable, equations, structure, self.settings
        )
        return self._scan

    def _start_from(self, initial: InitialEstimate) -> None:
        area_scan, self._initial = _open(self._scan), initial
        self._unrotated = Unrotated(area_scan.structure, area_scan.equations, initial.state)


def _open(stage: T | None) -> T:
    if stage is None:
        raise PeerError("the step is out of order: a stage that it builds on has not been run.")
    return stage


HANDLERS = handler_table(
    [
        *(AreaWorker, ObservabilityAnalysis, ConicStart, AreaAdmm, AdmmRounds, Recovery),
        *(ProxLinear, Unrotated, GaussNewton, BadDataIdentification, ErrorSensitivity),
    ]
)
