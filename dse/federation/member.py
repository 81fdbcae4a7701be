"""`dse join`: one utility as a process of its own, which takes nothing from others on trust."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np

from dse.errors import InputError, OutputError, PeerError
from dse.federation.agreement import Agreement
from dse.federation.budget import Budget
from dse.federation.exposure import exposure_notice
from dse.federation.folder import read_folder
from dse.federation.offer import accept_offer, agreement_text
from dse.federation.sent_log import SentLog
from dse.federation.site import UtilitySite
from dse.protocol import federation
from dse.protocol.endpoint import Endpoint, Order
from dse.protocol.order import ESTIMATOR
from dse.protocol.step import AnyStep
from dse.protocol.wire import EMPTY, Message, NamedArrays, pack_json
from dse.runs.checkpoint import CHECKPOINT
from dse.runs.progress import say
from dse.transport.failures import describe
from dse.transport.frames import Frame
from dse.transport.host import OPEN, SECONDS

# The entry of the answer to `OPEN` which says that the utility has no earlier scans to go on from.
IS_BLANK = "#blank"
_ESTIMATOR_STEPS = {step.name for step in ESTIMATOR}


@dataclass(frozen=True)
class Choices:
    """All that the utility decides for itself."""

    name: str
    folder: Path
    out: Path
    resume: bool
    budget: int
    solver: str | None = None
    expected: Agreement | None = None


class Member:
    """The `Party` behind an uplink, and the `Site` behind its own endpoint."""

    orders: Sequence[Order] = UtilitySite.orders

    def __init__(self, choices: Choices) -> None:
        self._choices, self._log = choices, SentLog(choices.out)
        self._may_restore = choices.resume
        self.has_finished = False
        self.budget: Budget | None = None
        self._offered: dict[str, Any] | None = None
        self._endpoint: Endpoint | None = None
        self._scan: int | None = None
        self._taken: list[str] = []  # the steps of the latest call

    def accept(self, terms: dict[str, Any]) -> None:
        if terms == self._offered:
            return
        own = self._choices
        self._agreement = accept_offer(terms, own.name, own.folder, own.solver, own.expected)
        self._number = self._agreement.names.index(own.name)
        say(
            f"joining as {own.name}, on the coordinator's terms:\n{agreement_text(self._agreement)}"
        )
        self._site, self._endpoint, self._is_unused = self._open_site(), None, True
        declared = cast(federation.Declared, self._site.handle(federation.DECLARE, EMPTY))
        self.budget = self.budget or Budget(own.budget, declared)
        folder = read_folder(own.folder, self._agreement.names, self._number, "none")
        say(exposure_notice(folder.network, folder.owner == self._number))
        self._offered = terms

    def answer(self, call: Frame) -> Frame:
        """See `dse.transport.remote_team` for the form of a call."""
        steps, cpu, wall = call.text.split(" "), time.thread_time(), time.perf_counter()
        if list(call.parts) != list(range(len(steps))):
            raise PeerError("the coordinator sent a malformed call.")
        self._taken = []
        for step, arrays in zip(steps, call.parts.values(), strict=True):
            try:
                reply = self._reply(step, arrays)
            except (InputError, OutputError, PeerError, MemoryError):
                raise
            except Exception as error:
                if step not in _ESTIMATOR_STEPS:
                    raise
                say(f"step {step} failed, and its scan with it: {describe(error)}")
                return Frame("failure", f"step {step}: {self.excuse(error)}", call.serial)
            self._taken.append(step)
        seconds = np.array([time.thread_time() - cpu, time.perf_counter() - wall])
        return Frame("reply", "", call.serial, {0: {**reply, SECONDS: seconds}})

    def record(self, frame: Frame, data: bytes) -> None:
        self._log.append(
            self._scan, frame.kind, " ".join(self._taken if frame.serial else ()), data
        )

    def excuse(self, error: BaseException) -> str:
        """Any error but a refusal may quote the utility's files."""
        if isinstance(error, PeerError):
            return str(error)
        if isinstance(error, KeyboardInterrupt):
            return "it was interrupted."
        causes = {InputError: "a fault in its own input", OutputError: "a failed write"}
        known = (cause for kind, cause in causes.items() if isinstance(error, kind))
        return f"{next(known, type(error).__name__)}, which its own terminal shows."

    def handle(self, step: AnyStep, request: Message) -> Message:
        assert self.budget
        self.budget.spend(request)
        if step is federation.RESTORE and not self._may_restore:
            raise InputError(
                f"The run is under way, and {self._choices.out} holds earlier scans. Add --resume "
                "to keep them, or choose another --out to go on without them."
            )
        reply = self._site.handle(step, request)
        if isinstance(request, federation.ScanLabel):
            self._scan = request.scan + 1
        elif step is federation.WRITE:
            say(f"scan {self._scan} is done")
        self._may_restore |= step is federation.SAVE
        had_finished = step is federation.HAS_FINISHED and cast(federation.Flag, reply).value
        self.has_finished = step is federation.FINISH or had_finished
        return reply

    def _reply(self, step: str, arrays: NamedArrays) -> NamedArrays:
        if step != OPEN:
            if self._endpoint is None:
                raise PeerError("the coordinator asked for a step before it opened the run.")
            return self._endpoint.answer(step, arrays)
        assert self.budget
        self.budget.spend(EMPTY)
        self._site = self._site if self._is_unused else self._open_site()
        self._endpoint, self._is_unused = Endpoint(self), False
        has_checkpoint = any(self._choices.out.glob(f"{CHECKPOINT}-*"))
        return {IS_BLANK: np.array(not (self._choices.resume or has_checkpoint))}

    def _open_site(self) -> UtilitySite:
        """With no coordinator's host to hide them from, its errors keep their words."""
        opening = {"federation": pack_json([self._agreement.fingerprint, None])}
        own = self._choices
        try:
            return UtilitySite(self._agreement, own.out, self._number, opening, owns_out=True)
        except InputError as error:
            raise InputError(
                f"{error}\n  This process is {own.name} by its certificate, so {own.folder} must "
                f"be the folder of {own.name}."
            ) from None
