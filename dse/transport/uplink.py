"""A utility's one outgoing connection, made again whenever it drops."""

import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from queue import SimpleQueue
from typing import Any, Protocol

import grpc

from dse import __version__
from dse.errors import InputError, PeerError
from dse.protocol.version import protocol_version
from dse.transport.frames import Frame, encode
from dse.transport.identity import TLS_HOST, Certificate, Identity
from dse.transport.probe import Probe
from dse.transport.stream import (
    METHOD,
    SERVICE,
    Address,
    grpc_options,
    plain_entries,
    plain_frame,
    printable,
    read_frame,
    too_large,
)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 3.0
_SECONDS_TO_LEAVE = 3.0


class Party(Protocol):
    """The utility behind an uplink. An exception from it ends its part in the run."""

    def accept(self, terms: dict[str, Any]) -> None: ...

    def answer(self, call: Frame) -> Frame: ...

    def record(self, frame: Frame, data: bytes) -> None:
        """Called before anything is sent."""
        ...

    def excuse(self, error: BaseException) -> str:
        """What the coordinator may know of an error."""
        ...


class Uplink:
    def __init__(
        self,
        address: Address,
        identity: Identity,
        coordinator: Certificate,
        max_bytes: int,
        notify: Callable[[str], None],
    ) -> None:
        self._address, self._identity, self._coordinator = address, identity, coordinator
        self._max_bytes, self._notify = max_bytes, notify
        self._limits = {identity.name: max_bytes}
        self._hello = plain_frame(
            "hello",
            protocol=protocol_version(),
            release=__version__,
            process=secrets.token_hex(16),
            max_bytes=max_bytes,
        )
        self._last: Frame | None = None  # the answer to the latest call
        self._welcomes = 0

    def serve(self, party: Party, patience: Callable[[], float]) -> str | None:
        """Answer the coordinator until it says stop, and return its reason: "" if all went well.

        Returns None once there has been no coordinator for `patience()` seconds.
        """
        since, pause, said = time.monotonic(), _FIRST_PAUSE, ""
        party.record(self._hello, encode(self._hello))  # every connection starts with this one
        probe = Probe(self._address, self._identity, self._coordinator)
        while True:
            welcomes = self._welcomes
            if (reason := self._converse(party)) is not None:
                return reason
            if self._welcomes > welcomes:
                since, pause, trouble = time.monotonic(), _FIRST_PAUSE, "the connection has dropped"
                probe.reset()
            else:
                trouble = self._trouble(probe)
            if (left := since + patience() - time.monotonic()) <= 0:
                return None
            if trouble and (trouble != said or self._welcomes > welcomes):
                said = trouble
                self._notify(f"waiting for the coordinator at {self._address}: {trouble}")
            time.sleep(min(pause, left))
            pause = min(1.5 * pause, _LONGEST_PAUSE)

    def _trouble(self, probe: Probe) -> str:
        """A refusal is final, unless this process has been admitted before."""
        try:
            return probe.trouble()
        except InputError as refusal:
            if not self._welcomes:
                raise
            return str(refusal)

    def _converse(self, party: Party) -> str | None:
        """One connection. Returns the reason to stop, or None if it dropped."""
        outgoing: SimpleQueue[bytes | None] = SimpleQueue()
        outgoing.put(encode(self._hello))

        def send(frame: Frame) -> None:
            data = encode(frame)
            for whose, limit in self._limits.items():
                if frame.kind == "reply" and len(data) > limit:
                    raise PeerError(f"{too_large(data, limit, whose)}.")
            party.record(frame, data)
            outgoing.put(data)

        with closing(self._channel()) as channel:
            call = channel.stream_stream(f"/{SERVICE}/{METHOD}")(iter(outgoing.get, None))
            try:
                return self._answer(party, self._frames(call), send)
            except BaseException as error:
                with suppress(Exception):  # the first error is the one to report
                    if call.is_active():
                        send(Frame("leave", party.excuse(error)))
                raise
            finally:
                outgoing.put(None)
                ended = threading.Event()
                if call.add_callback(ended.set) and self._welcomes:
                    ended.wait(_SECONDS_TO_LEAVE)

    def _answer(
        self, party: Party, frames: Iterator[Frame], send: Callable[[Frame], None]
    ) -> str | None:
        if (welcome := next(frames, None)) is None:
            return None
        try:
            goes_on, self._limits["the coordinator"], terms = plain_entries(
                welcome, "welcome", goes_on=bool, max_bytes=int, terms=dict
            )
        except ValueError as error:
            raise PeerError(f"the coordinator's first message is malformed: {error}.") from None
        self._welcomes += 1
        if goes_on:
            self._notify("connected again")
        else:
            self._last = None
        party.accept(terms)
        send(Frame("ready"))
        for frame in frames:
            if frame.kind == "stop":
                send(Frame("leave"))
                return printable(frame.text)
            if frame.kind != "call":
                raise PeerError("the coordinator sent a message that it may not send.")
            # A call comes again if the link dropped before its answer arrived.
            if self._last is None or self._last.serial != frame.serial:
                self._last = party.answer(frame)
            send(self._last)
        return None

    def _frames(self, call: Any) -> Iterator[Frame]:
        """Until the connection drops."""
        try:
            for data in call:
                frame = read_frame(data)
                if frame.kind == "refusal":
                    name = self._identity.name
                    raise InputError(f"The coordinator refused {name}: {printable(frame.text)}.")
                yield frame
        except ValueError as error:
            raise PeerError(f"the coordinator's message cannot be read: {error}.") from None
        except grpc.RpcError as error:
            if error.code() == grpc.StatusCode.RESOURCE_EXHAUSTED:
                raise PeerError(
                    f"a message was too large ({printable(error.details() or '', 200)}). "
                    "--max-message sets each party's limit."
                ) from None

    def _channel(self) -> Any:
        own = self._identity.key, self._identity.certificate.pem
        options = [
            *grpc_options(self._max_bytes),
            ("grpc.ssl_target_name_override", TLS_HOST),
            ("grpc.enable_http_proxy", 0),
            ("grpc.enable_retries", 0),
            ("grpc.service_config_disable_resolution", 1),
            ("grpc.use_local_subchannel_pool", 1),  # or it inherits the last channel's back-off
        ]
        credentials = grpc.ssl_channel_credentials(self._coordinator.pem, *own)
        return grpc.secure_channel(f"dns:///{self._address}", credentials, options)
