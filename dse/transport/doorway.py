"""The coordinator's listening socket, which passes each connection's bytes on to gRPC unread.

gRPC tells its application nothing of a connection that fails the TLS handshake. Standing in front
of it, the coordinator can say who was turned away.
"""

import asyncio
import secrets
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from itertools import count

from dse.errors import InputError
from dse.transport.stream import Address

_TLS_HANDSHAKE = b"\x16"  # the first byte of every TLS connection
_SECONDS_TO_IDENTIFY = 30.0
_CHUNK = 2**18
_ANSWER_TO_PLAIN_TEXT = (
    b"HTTP/1.1 400 Bad Request\r\nConnection: close\r\nContent-Type: text/plain\r\n\r\n"
    b"This is a dse coordinator, which speaks only gRPC with mutual TLS. Use `dse join`.\n"
)


class Doorway:
    """gRPC listens on the abstract Unix socket `inner`, where it asks for the same certificates."""

    def __init__(self, address: Address, notify: Callable[[str], None]) -> None:
        self.inner = f"dse-{secrets.token_hex(8)}"
        self._notify, self._numbers = notify, count()
        self._callers: dict[str, str] = {}  # the host behind each inner connection
        self._identified: set[str] = set()
        try:
            found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
            family, _, _, _, place = min(found, key=lambda entry: entry[0])  # IPv4, if it has one
            self._listener = socket.create_server(place, family=family)
        except (OSError, UnicodeError) as error:
            cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
            raise InputError(f"Cannot listen on {address}: {cause}. Change --listen.") from None
        self.address = Address(*self._listener.getsockname()[:2])
        self._loop, self._closing = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def open(self) -> None:
        self._thread.start()

    def close(self) -> None:
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._closing.set)
            self._thread.join()
        self._listener.close()
        self._loop.close()

    def identified(self, peer: str) -> str:
        """Note that gRPC has accepted this peer's certificate, and return the host behind it."""
        name = peer.partition(":")[2]
        if name in self._callers:
            self._identified.add(name)
        return self._callers.get(name, "this host")

    def _run(self) -> None:
        self._loop.run_until_complete(self._serve())

    async def _serve(self) -> None:
        server = await asyncio.start_server(self._receive, sock=self._listener, limit=_CHUNK)
        await self._closing.wait()
        server.close()
        if others := asyncio.all_tasks() - {asyncio.current_task()}:
            for task in (await asyncio.wait(others, timeout=0.5))[1]:  # for last words to pass
                task.cancel()
            await asyncio.wait(others)

    async def _receive(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        name = f"{self.inner}-{next(self._numbers)}"
        host = self._callers[name] = (writer.get_extra_info("peername") or ["?"])[0]
        try:
            first = await asyncio.wait_for(reader.read(_CHUNK), _SECONDS_TO_IDENTIFY)
            if first.startswith(_TLS_HANDSHAKE):
                await self._relay(name, first, reader, writer)
                if name not in self._identified and not self._closing.is_set():
                    self._notify(
                        f"refused a connection from {host}: its certificate is unknown here or has "
                        "expired, or it does not trust this coordinator's"
                    )
            elif first:
                self._notify(f"refused a connection from {host}: it spoke plain text, and not TLS")
                writer.write(_ANSWER_TO_PLAIN_TEXT)
        except (OSError, asyncio.CancelledError):
            pass  # the link has failed or the run has ended, and either is reported elsewhere
        finally:
            del self._callers[name]
            self._identified.discard(name)
            writer.close()

    async def _relay(
        self, name: str, first: bytes, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        # asyncio does this only for a listener that it has made itself.
        writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with socket.socket(socket.AF_UNIX) as inner:
            inner.bind("\0" + name)
            inner.setblocking(False)
            await self._loop.sock_connect(inner, "\0" + self.inner)
            answers, inward = await asyncio.open_unix_connection(sock=inner, limit=_CHUNK)
            inward.write(first)
            copies = [asyncio.create_task(_copy(*e)) for e in ((reader, inward), (answers, writer))]
            try:
                await asyncio.wait(copies, return_when=asyncio.FIRST_COMPLETED)
            finally:
                for copy in copies:
                    copy.cancel()
                inward.transport.abort()
                await asyncio.wait(copies)


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with suppress(OSError):
        while data := await reader.read(_CHUNK):
            writer.write(data)
            await writer.drain()
