"""One area through a scan: it holds each stage's area side, and takes the coordinator's steps."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dse.areas.doubts import Doubts
from dse.areas.equations import build_equations
from dse.areas.fit import Fit
from dse.areas.layout import Layout
from dse.areas.recovery import Recovery
from dse.areas.relaxation import Relaxation
from dse.areas.structure import Structure
from dse.areas.summary import summarize
from dse.areas.verdicts import REJECT_AT, Verdicts
from dse.arrays import Complexes, Floats
from dse.coordinator.team import Message
from dse.errors import PeerError
from dse.grid.admittance import state_from_buses
from dse.grid.readings import Kind, Readings
from dse.partition.area import Area
from dse.records import Estimate
from dse.settings import Settings

NOMINAL_SIGMA = 0.01  # of the 1 p.u. that starts an island with no voltmeter


class AreaWorker:
    _verdicts: Verdicts
    _doubts: Doubts

    def __init__(self, area: Area, settings: Settings) -> None:
        self.area, self.settings, self.layout = area, settings, Layout(area)
        self._meters: Readings | None = None
        self._fit: Fit | None = None
        self._last_state: Complexes | None = None
        self._method: Any = None
        self._interrupted: Mapping[str, Floats] = {}  # the iterate for the next cold start
        self._steps: dict[str, Callable[..., Message]] = {
            "survey": self._survey,
            "scan.compare": self._compare,
            "scan.observe": self._observe,
            "scan.observed": self._observed,
            "scan.cold": self._start_cold,
            "scan.recover": self._recover,
            "scan.adopt": self._adopt,
            "scan.freeze": self._freeze,
            "scan.track": self._track,
            "scan.drift": self._drift,
            "scan.keep": self._keep,
        }

    def load(self, readings: Readings) -> None:
        self.readings = readings

    def handle(self, step: str, message: Message) -> Message:
        if step not in self._steps:
            raise PeerError(f"The coordinator asked area {self.area.name} for a step {step!r}.")
        return self._steps[step](*message)

    def estimate(self) -> Estimate:
        return summarize(self._doubts, self.visibility, self._outliers)

    def snapshot(self) -> dict[str, Floats]:
        """Between ADMM rounds, the iterate; between scans, the estimate to track from."""
        if isinstance(self._method, Relaxation):
            return self._method.snapshot()
        return {} if self._last_state is None else {"state": self._last_state}

    def restore(self, saved: Mapping[str, Floats]) -> None:
        self._last_state = saved.get("state")
        self._interrupted = {} if "state" in saved else saved

    def _survey(self) -> Message:
        layout = self.layout
        table = np.column_stack([layout.shared_names, layout.shared_piece])
        return table.astype(float), np.array([layout.n_pieces], dtype=float)

    def _compare(self) -> Message:
        """Whether this meter set differs from the one last analysed, and its size."""
        now = self.readings
        same = self._meters is not None and self._meters.same_meters(now)
        return (np.array([not same, len(now)], dtype=float),)

    def _observe(self) -> Message:
        self.structure, self._meters = Structure(self.layout, self.readings), self.readings
        self._steps |= self.structure.steps
        return ()

    def _observed(self) -> Message:
        self.visibility = self.structure.visibility
        self._retire(self.structure)
        del self.structure
        return ()

    def _retire(self, stage: Any) -> None:
        """Forget a finished stage. Its steps refer back to it, which would keep it in memory."""
        for step in stage.steps:
            self._steps.pop(step, None)
        stage.steps.clear()

    def _start_cold(self) -> Message:
        """Hand the method its readings. If refinement follows, spare it the impossible ones."""
        fit, visible = self._load_fit(), self.visibility
        self._given = visible.relevant.copy()
        if self.settings.refine:
            self._given[fit.equations.source[~fit.possible]] = False
        buses, ones = visible.pinned_levels, np.ones(len(visible.pinned_levels))
        nominal = Readings(np.full(len(buses), Kind.VM), buses, ones, NOMINAL_SIGMA * ones)
        readings = self.readings.take(self._given) + nominal
        if self.settings.method == "lav":
            from dse.estimators.lav_area import LavArea

            self._method = LavArea(self.area, readings, self.settings)
        else:
            self._method = Relaxation(self.area, readings, self.settings)
            if self._interrupted:
                self._method.restore(self._interrupted)
                self._interrupted = {}
        self._steps |= self._method.steps
        return ()

    def _recover(self) -> Message:
        entries = self._method.squared_magnitudes, self._method.branch_products
        anchors = self.visibility.anchors
        self._recovery = Recovery(self.layout, self._method.readings, anchors, *entries)
        self._steps |= self._recovery.steps
        return ()

    def _adopt(self) -> Message:
        """Start the AC fit from the method's estimate."""
        method, fit = self._method, self._verdicts.fit
        if self.settings.method == "lav":
            fit.state = method.state
        else:
            voltage = self._recovery.voltage if method.voltage is None else method.voltage
            self._retire(self._recovery)
            del self._recovery
            fit.state = state_from_buses(self.area.network, voltage)
            self._outliers[self._given] = method.outliers[: np.count_nonzero(self._given)]
        self._retire(method)
        self._method = None
        return ()

    def _freeze(self) -> Message:
        """Give the verdicts of the method itself: by its outlier vector, or else its residuals."""
        assert self._fit is not None
        fit, rows = self._fit, self._fit.equations.rows
        outliers = np.append(self._outliers, np.nan)[fit.equations.source]
        allowed = 0 if self.settings.loss == "wlav" else self.settings.huber_lambda
        own = np.where(outliers == 0, 0, np.abs(outliers) + allowed * rows.sigma)
        if self.settings.loss == "wls":
            own[:] = np.nan
        misfit = np.where(np.isnan(own), fit.exact_model.residuals(rows.value, fit.state), own)
        fit.accepted = ~fit.judged | (np.abs(misfit) <= REJECT_AT * rows.sigma)
        return ()

    def _track(self) -> Message:
        assert self._last_state is not None
        self._load_fit().state = self._last_state
        return ()

    def _load_fit(self) -> Fit:
        equations = build_equations(self.layout, self.readings, self.visibility)
        if self._fit is not None:
            self._retire(self._doubts)
            if not self._fit.suits(equations):
                self._retire(self._fit)
                self._retire(self._verdicts)
                self._fit = None
        if self._fit is None:
            self._fit = Fit(self.layout, equations)
            self._verdicts = Verdicts(self._fit)
            self._steps |= self._fit.steps | self._verdicts.steps
        self._fit.load(equations)
        self._verdicts.begin()
        self._doubts = Doubts(self._verdicts)
        self._steps |= self._doubts.steps
        self._outliers = np.full(len(self.readings), np.nan)
        return self._fit

    def _drift(self) -> Message:
        """How far the fit has moved the voltage ratios across branches: Σ squares, and count."""
        assert self._fit is not None
        network, change = self.area.network, self._fit.state / self._fit.start
        across = np.abs(change[network.from_bus] / change[network.to_bus] - 1)
        return (np.array([across @ across, len(across)]),)

    def _keep(self) -> Message:
        assert self._fit is not None
        self._last_state = self._fit.state
        return ()
