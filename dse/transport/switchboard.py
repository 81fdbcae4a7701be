"""The coordinator's gRPC server: it admits each utility by its certificate, and gives it a line."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import grpc
from cryptography import x509

from dse import __version__
from dse.errors import InputError
from dse.protocol.version import protocol_version
from dse.transport.doorway import Doorway
from dse.transport.frames import Frame, encode
from dse.transport.identity import Certificate, Identity
from dse.transport.lines import Line, Lines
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
from dse.transport.trust import read_trust

# A process that is restarted at once may call before the end of its old connection is noticed.
_SECONDS_TO_VACATE = 1.0
_SECONDS_TO_LEAVE = 10.0
_SECONDS_BETWEEN_REPEATS = 60.0
_SPARE_THREADS = 16


class _RefusalError(Exception):
    """Its text is for both sides."""


class Switchboard:
    def __init__(
        self,
        address: Address,
        identity: Identity,
        trust: Path,
        names: Sequence[str],
        terms: Mapping[str, Any],
        max_bytes: int,
        notify: Callable[[str], None],
    ) -> None:
        """Each of `names` that has a certificate in `trust` may call, and is told the `terms`."""
        self.lines = Lines()
        self._identity, self._trust, self._names, self._terms = identity, trust, names, terms
        self._notify, self._is_closing = notify, False
        self._max_bytes = max_bytes
        self._said_at: dict[str, float] = {}
        self._pinned = read_trust(trust, names, self._warn)
        self._check_pinned()
        self._doorway = Doorway(address, self._warn)
        self.address = self._doorway.address
        handlers = {METHOD: grpc.stream_stream_rpc_method_handler(self._converse)}
        self._server = grpc.server(
            ThreadPoolExecutor(2 * len(names) + _SPARE_THREADS),
            handlers=[grpc.method_handlers_generic_handler(SERVICE, handlers)],
            options=grpc_options(max_bytes),
        )
        credentials = grpc.dynamic_ssl_server_credentials(
            self._tls(), self._reread_trust, require_client_authentication=True
        )
        self._server.add_secure_port(f"unix-abstract:{self._doorway.inner}", credentials)
        self._server.start()
        self._doorway.open()

    def close(self, reason: str | None) -> None:
        """Stop the utilities, with "" if all went well. With None they wait for a coordinator."""
        self._is_closing = True
        if reason is not None:
            self.lines.dismiss(Frame("stop", reason), _SECONDS_TO_LEAVE)
        self._server.stop(None).wait()
        self._doorway.close()

    def refuse(self, line: Line, reason: str) -> None:
        """Send away a utility that had been admitted."""
        self._notify(f"refused {line.name}: {reason}")
        self.lines.post({line: Frame("refusal", reason)})
        self.lines.wait(lambda: line.connection is None, _SECONDS_TO_LEAVE)
        self.lines.end(line, hang_up=True)

    def _converse(self, incoming: Iterator[bytes], context: Any) -> Iterator[bytes]:
        host = self._doorway.identified(context.peer())
        with suppress(grpc.RpcError, StopIteration):  # the connection has ended
            try:
                line = self._admit(next(incoming), context)
            except _RefusalError as refusal:
                self._warn(f"refused a connection from {host}: {refusal}")
                yield encode(Frame("refusal", str(refusal)))
                return
            if not context.add_callback(lambda: self._hung_up(line, context)):
                self._hung_up(line, context)
            goes_on = line.serial > 0
            self._notify(f"{line.name} is back" if goes_on else f"{line.name} calls from {host}")
            welcome = {"goes_on": goes_on, "max_bytes": self._max_bytes, "terms": self._terms}
            message: bytes | None = encode(plain_frame("welcome", **welcome))
            while message and len(message) <= line.max_bytes:
                yield message
                answer = self._answer(line, next(incoming))
                message = self.lines.take(line, context, answer) if answer else None
            if message:
                reason = too_large(message, line.max_bytes, line.name)
                self._notify(f"refused {line.name}: {reason}")
                self.lines.end(line)
                yield encode(Frame("refusal", reason))

    def _admit(self, data: bytes, context: Any) -> Line:
        (pem,) = context.auth_context()["x509_pem_cert"]
        shown = Certificate.of(x509.load_pem_x509_certificate(pem))
        name = printable(shown.name, 100)
        # TLS would also accept a certificate that a pinned one has signed.
        if self._pinned.get(shown.name) != shown:
            raise _RefusalError(f"its certificate is not the one that is trusted for {name}")
        if shown.lapse:
            raise _RefusalError(f"the certificate of {name} {shown.lapse}")
        try:
            hello = read_frame(data)
            self._check_version(name, *plain_entries(hello, "hello", protocol=str, release=str))
            entries = plain_entries(hello, "hello", process=str, release=str, max_bytes=int)
        except ValueError as error:
            raise _RefusalError(f"the greeting of {name} cannot be read: {error}") from None
        process, release, max_bytes = entries
        caller = Line(name, process, printable(release, 40), max_bytes, context)
        line = self.lines.connect(caller, _SECONDS_TO_VACATE)
        if line is None:
            raise _RefusalError(
                f"another process is already connected as {name}. Stop that one first; if its "
                "machine has failed, try again in a minute"
            )
        return line

    def _check_version(self, name: str, protocol: str, release: str) -> None:
        if protocol != protocol_version():
            raise _RefusalError(
                f"{name} has protocol version {printable(protocol, 40)} (dse "
                f"{printable(release, 40)}), and the coordinator has {protocol_version()} (dse "
                f"{__version__}). Install releases that have the same"
            )

    def _answer(self, line: Line, data: bytes) -> Frame | None:
        """None if it ends the line."""
        try:
            frame = read_frame(data)
        except ValueError as error:
            self._notify(f"refused {line.name}: it sent a message that cannot be read: {error}")
        else:
            if frame.kind in ("ready", "reply", "failure"):
                return frame
            if frame.text:
                self._notify(f"{line.name} has left: {printable(frame.text)}")
        self.lines.end(line)
        return None

    def _hung_up(self, line: Line, context: Any) -> None:
        if self.lines.disconnect(line, context) and not self._is_closing:
            self._notify(f"lost the connection to {line.name}")

    def _check_pinned(self) -> None:
        if not self._pinned:
            raise InputError(
                f"{self._trust} has no certificate of {', '.join(self._names)}. Put each "
                "utility's .crt file there, made under its name in the federation."
            )
        for name in self._names:
            pinned = self._pinned.get(name)
            if fault := "is missing" if pinned is None else pinned.lapse:
                self._warn(
                    f"the certificate of {name} {fault}: it is refused until a valid one is put "
                    f"in {self._trust}"
                )

    def _reread_trust(self) -> Any:
        """gRPC calls this before each handshake. None keeps the certificates as they were."""
        try:
            pinned = read_trust(self._trust, self._names, self._warn)
        except InputError as error:
            self._warn(f"keeping the certificates that were read before: {error}")
            return None
        is_changed, self._pinned = pinned != self._pinned, pinned
        return self._tls() if pinned and is_changed else None

    def _tls(self) -> Any:
        own = self._identity.key, self._identity.certificate.pem
        roots = b"".join(certificate.pem for certificate in self._pinned.values())
        return grpc.ssl_server_certificate_configuration([own], roots)

    def _warn(self, message: str) -> None:
        """Strangers can cause these, so each is said once in a while."""
        now, said = time.monotonic(), self._said_at.copy()
        recent = {text: at for text, at in said.items() if now - at < _SECONDS_BETWEEN_REPEATS}
        if message not in recent:
            self._said_at = recent | {message: now}
            self._notify(message)
