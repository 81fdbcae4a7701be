"""One utility on its own rank. It reads its own folder and writes its own results.

The steps in `UtilitySite.orders` are all that another party can ask of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dse.areas.worker import AreaWorker
from dse.arrays import Ints
from dse.errors import InputError, PeerError
from dse.federation.agreement import Agreement
from dse.federation.declaration import Declaration
from dse.federation.folder import read_folder
from dse.federation.joint_summary import own_counts
from dse.federation.names import folder_name
from dse.federation.own_area import OwnArea
from dse.federation.own_results import OwnResults
from dse.federation.own_scans import OwnScans
from dse.federation.redactor import ErrorRedactor
from dse.federation.utility_network import UtilityNetwork
from dse.grid.measurements import Measurements
from dse.protocol import federation
from dse.protocol.order import ESTIMATOR
from dse.protocol.step import AnyStep, handler_table, handles
from dse.protocol.wire import EMPTY, Message, NamedArrays, unpack_json
from dse.records import Estimate, Outcome
from dse.results.result import Result, build_result
from dse.runs.fingerprint import differences, from_json
from dse.runs.supplements import Supplemented, meter_rows, reported_changes


@dataclass(frozen=True, eq=False)
class _Loaded:
    measurements: Measurements
    time: str | None
    rows: Ints  # of the table, which are the first of the given readings
    given: Supplemented
    held: Ints  # of the given readings


class UtilitySite:
    orders = federation.ORDER, ESTIMATOR

    def __init__(
        self,
        agreement: Agreement,
        out: Path,
        utility: int,
        arrays: NamedArrays,
        owns_out: bool = False,
    ) -> None:
        """`agreement` is this rank's own copy, and `arrays` describes the coordinator's.

        Results go to the utility's folder within `out`, or with `owns_out` to `out` itself.
        """
        theirs, host = unpack_json(arrays["federation"])
        if changed := differences(from_json(theirs), agreement.fingerprint):
            raise InputError(
                f"Utility {arrays['#name'].tobytes().decode()} and the coordinator have different "
                f"{', '.join(changed)} in federation.yaml. Give every host the same."
            )
        self._agreement, name = agreement, agreement.names[utility]
        results, settings = out if owns_out else out / folder_name(name), agreement.settings
        self._redactor = ErrorRedactor(name, results, host)
        with self._redactor.guarding():
            path = agreement.folders[utility]
            folder = read_folder(path, agreement.names, utility, settings.zero_injection)
            self._labels = np.array(agreement.names, dtype=object)[folder.owner]
            self._network = UtilityNetwork(folder, utility, agreement.base_mva)
            self._scans = OwnScans(folder)
            self._results = OwnResults(results, folder.inputs, agreement.fingerprint)
        self._restored: NamedArrays = {}
        # From the handshake on:
        self._area: OwnArea | None = None
        self._worker: AreaWorker | None = None
        # Of the present scan:
        self._loaded: _Loaded | None = None
        self._outcome = Outcome()
        self._result: Result | None = None

    def handle(self, step: AnyStep, request: Message) -> Message:
        with self._redactor.guarding():
            if step in _HANDLERS:
                return _HANDLERS[step][1](self, request)
            if self._worker is None or self._loaded is None:
                raise PeerError(f"step {step.name} is out of order: no scan is loaded.")
            return self._worker.handle(step, request)

    @handles(federation.DECLARE)
    def declare(self, _: Message) -> federation.Declared:
        scans = self._scans
        return Declaration(self._network.ties(), scans.times, scans.has_readings).message()

    @handles(federation.AGREE)
    def agree(self, terms: federation.Terms) -> Message:
        settings = self._agreement.settings
        self._area = OwnArea(self._network, terms, settings)
        self._worker = AreaWorker(self._area.area, settings)
        self._scans.align(terms.scans)
        return EMPTY

    @handles(federation.HAS_FINISHED)
    def has_finished(self, _: Message) -> federation.Flag:
        return federation.Flag(self._results.finished_stamp() is not None)

    @handles(federation.LOAD)
    def load(self, label: federation.ScanLabel) -> Message:
        assert self._area and self._worker
        measurements, own_time = self._scans.load(label.scan)
        own, settings = self._network, self._agreement.settings
        measurements = own.adopt(measurements)
        rows, dispatch = meter_rows(measurements), own.network.dispatch
        has_loads = dispatch is not None and not dispatch.is_idle
        given = Supplemented.of(
            own.network,
            measurements.readings.take(rows),
            own.passive,
            own.passive_by_model,
            settings.pseudo_measurements and has_loads,
            np.flatnonzero(own.is_own),
        )
        if settings.pseudo_measurements and not has_loads:
            given.notices.append("Your network has no loads to take pseudo-measurements from.")
        held, readings = self._area.readings(given.readings)
        self._loaded = _Loaded(measurements, own_time or label.time, rows, given, held)
        reported = self._area.reported(reported_changes(own.network, measurements))
        self._worker.load(readings, reported, given.n_pseudo)
        if self._restored:
            self._worker.restore(self._restored)
            self._restored = {}
        return EMPTY

    @handles(federation.OUTCOME)
    def take_outcome(self, joint: federation.JointOutcome) -> Message:
        assert self._area
        self._outcome = Outcome.from_plain(joint.outcome)
        if self._area.decomposition:
            self._area.decomposition.describe(self._outcome)
        self._result = self._build_result()
        return EMPTY

    @handles(federation.COUNTS)
    def counts(self, _: Message) -> federation.Counts:
        assert self._result
        return own_counts(self._result, self._network.tie_branches)

    @handles(federation.WRITE)
    def write(self, alarms: federation.Alarms) -> Message:
        if alarms.sentences:
            self._result = self._build_result(alarms.sentences)
        assert self._result
        self._results.add(self._result)
        self._loaded = None
        return EMPTY

    @handles(federation.SAVE)
    def save(self, saving: federation.Saving) -> Message:
        assert self._worker
        solver = self._worker.snapshot() if saving.with_solver else {}
        self._results.save(saving.generation, int(saving.stamp), solver)
        return EMPTY

    @handles(federation.RESTORE)
    def restore(self, moment: federation.Moment) -> Message:
        self._restored = self._results.restore(moment.generation, int(moment.stamp))
        return EMPTY

    @handles(federation.FINISH)
    def finish(self, _: Message) -> Message:
        self._results.finish(self._scans.scan_of_row())
        return EMPTY

    def _build_result(self, alarms: Sequence[str] = ()) -> Result:
        assert self._area and self._worker and self._loaded
        own, measurements = self._network, self._loaded.measurements
        loaded, count = self._loaded, len(self._loaded.rows)
        if self._outcome.figures.get("failed"):
            estimate = Estimate.blank(own.network, count)
        else:
            estimate = self._area.estimate(self._worker.estimate(), loaded.held, count)
        return build_result(
            own.network,
            measurements,
            estimate,
            replace(self._outcome, notices=self._outcome.notices + loaded.given.notices),
            self._labels,
            self._agreement.settings,
            time=self._loaded.time,
            own_buses=np.flatnonzero(own.is_own),
            diagnosed_elsewhere=alarms,
            rows=loaded.rows,
            exact=loaded.given.exact,
        )


_HANDLERS = handler_table([UtilitySite])
