"""One utility on its own rank. It reads its own folder and writes its own results.

`handle` and `obey` are all that another party can ask of it.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dse.areas.worker import AreaWorker
from dse.arrays import Ints
from dse.coordinator.team import Message
from dse.errors import InputError, PeerError
from dse.federation.agreement import Agreement
from dse.federation.bulletin import own_counts, unpack_outcome
from dse.federation.declaration import Declaration
from dse.federation.discretion import Discretion
from dse.federation.folder import read_folder
from dse.federation.names import folder_name
from dse.federation.own_area import OwnArea
from dse.federation.own_results import OwnResults
from dse.federation.own_scans import OwnScans
from dse.federation.territory import Territory
from dse.federation.ties import AgreedTies
from dse.records import Estimate, Outcome
from dse.results.result import Result, build_result
from dse.runs.fingerprint import differences, from_json
from dse.transport.frames import NamedArrays, section, unpack_json


class UtilitySite:
    def __init__(self, agreement: Agreement, out: Path, utility: int, arrays: NamedArrays) -> None:
        """`agreement` is this rank's own copy, and `arrays` describes the coordinator's."""
        theirs, host = unpack_json(arrays["federation"])
        if changed := differences(from_json(theirs), agreement.fingerprint):
            raise InputError(
                f"Utility {arrays['#name'].tobytes().decode()} and the coordinator have different "
                f"{', '.join(changed)} in federation.yaml. Give every host the same."
            )
        self._agreement, name = agreement, agreement.names[utility]
        results, settings = out / folder_name(name), agreement.settings
        self._discretion = Discretion(name, results, host)
        with self._discretion.guarding():
            path = agreement.folders[utility]
            folder = read_folder(path, agreement.names, utility, settings.zero_injection)
            self._labels = np.array(agreement.names, dtype=object)[folder.owner]
            self._territory = Territory(folder, utility, agreement.base_mva)
            self._scans = OwnScans(folder)
            self._results = OwnResults(results, folder.inputs, agreement.fingerprint)
        self._restored: NamedArrays = {}

    def handle(self, step: str, message: Message) -> Message:
        with self._discretion.guarding():
            match step:
                case "declare":
                    scans = self._scans
                    ties = self._territory.ties()
                    return Declaration(ties, scans.times, scans.has_readings).message()
                case "counts":
                    return (own_counts(self._result.summary),)
                case "has_finished":
                    return (np.array(self._results.finished_stamp() is not None, float),)
                case _:
                    return self._worker.handle(step, message)

    def obey(self, order: str, arrays: NamedArrays) -> NamedArrays:
        """No order has an answer: whatever leaves goes through `handle`, in a checked shape."""
        with self._discretion.guarding():
            match order:
                case "agree":
                    self._agree(AgreedTies(**section("ties", arrays)), arrays["scans"])
                case "load":
                    self._load(int(arrays["scan"]), unpack_json(arrays["time"]))
                case "outcome":
                    self._take_outcome(unpack_outcome(arrays))
                case "write":
                    if alarms := unpack_json(arrays["alarms"]):
                        self._result = self._build_result(alarms)
                    self._results.add(self._result)
                case "save":
                    solver = self._worker.snapshot() if arrays["with_solver"] else {}
                    self._results.save(int(arrays["generation"]), int(arrays["stamp"]), solver)
                case "restore":
                    moment = int(arrays["generation"]), int(arrays["stamp"])
                    self._restored = self._results.restore(*moment)
                case "finish":
                    self._results.finish(self._scans.scan_of_row())
                case _:
                    raise PeerError(f"there is no order {order!r}.")
        return {}

    def _agree(self, ties: AgreedTies, scans: Ints) -> None:
        settings = self._agreement.settings
        self._own_area = OwnArea(self._territory, ties, settings)
        self._worker = AreaWorker(self._own_area.area, settings)
        self._scans.align(scans)

    def _load(self, scan: int, time: str | None) -> None:
        measurements, own_time = self._scans.load(scan)
        self._measurements, self._time = self._territory.adopt(measurements), own_time or time
        self._worker.load(self._own_area.readings(self._measurements))
        if self._restored:
            self._worker.restore(dict(self._restored))
            self._restored = {}

    def _take_outcome(self, outcome: Outcome) -> None:
        if self._own_area.decomposition:
            self._own_area.decomposition.describe(outcome)
        self._outcome = outcome
        self._result = self._build_result()

    def _build_result(self, alarms: Sequence[str] = ()) -> Result:
        territory, count = self._territory, len(self._measurements.usable)
        if self._outcome.figures.get("failed"):
            estimate = Estimate.blank(territory.network, count)
        else:
            estimate = self._own_area.estimate(self._worker.estimate(), count)
        return build_result(
            territory.network,
            self._measurements,
            estimate,
            self._outcome,
            self._labels,
            self._agreement.settings,
            time=self._time,
            own_buses=np.flatnonzero(territory.is_own),
            diagnosed_elsewhere=alarms,
        )
