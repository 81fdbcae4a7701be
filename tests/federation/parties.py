"""Federations of separate parties on the loopback. Each is a thread, unless it is to be killed."""

import shutil
import socket
import sys
import threading
import time
from collections import defaultdict
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime, timedelta
from importlib import import_module
from unittest.mock import patch

from dse.errors import DseError
from dse.federation.agreement import load_agreement
from dse.formats.folder_lock import locked_folder
from dse.launch.cli import build_parser, report_failure
from dse.transport.identity import create_identity
from tests.launch.jobs import DSE, started

LIMIT = 45


def identity(name, key, days=1):
    now = datetime.now(UTC)
    create_identity(name, key, now - timedelta(9), now + timedelta(days))
    return key


class Party(threading.Thread):
    """One command, with what it has printed."""

    def __init__(self, words, printed):
        super().__init__(daemon=True)
        self._arguments = build_parser().parse_args(list(map(str, words)))
        self._printed, self.code = printed[self], None
        self.start()

    def run(self):
        command = import_module(f"dse.launch.commands.{self._arguments.command}")
        try:
            with locked_folder(self._arguments.out):
                self.code = command.main(self._arguments)
        except DseError as error:
            self.code = report_failure(error)

    @property
    def text(self):
        return "".join(self._printed)

    def says(self, words, times=1):
        deadline = time.monotonic() + LIMIT
        while (was_alive := self.is_alive()) and time.monotonic() < deadline:
            if self.text.count(words) >= times:
                return
            time.sleep(0.01)
        assert self.text.count(words) >= times, f"{words!r}, {was_alive=}:\n{self.text}"

    def ends(self, code=0, saying=""):
        self.join(LIMIT)
        assert self.code == code and saying in self.text, f"{self.code}:\n{self.text}"


class Parties:
    """Every party has an identity in `keys`, and all their certificates are in `trust`."""

    def __init__(self, file, folder, held):
        self.file, self.folder, self._held = file, folder, held
        self.out, self.keys, self.trust = folder / "out", folder / "keys", folder / "trust"
        agreement = load_agreement(file)
        self.names = agreement.names
        self.folders = dict(zip(self.names, agreement.folders, strict=True))
        self.trust.mkdir()
        for name in ("coordinator", *self.names):
            key = identity(name, self.keys / f"{name}.key")
            shutil.copy(key.with_suffix(".crt"), self.trust)
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self._printed, self.threads = defaultdict(list), []

    def write(self, text):
        self._printed[threading.current_thread()].append(text)

    def flush(self):
        pass

    @property
    def doorway_text(self):
        """The coordinator's other threads speak of connections."""
        own = [p for t, p in list(self._printed.items()) if not isinstance(t, Party)]
        return "".join(text for printed in own for text in printed)

    def hears(self, words):
        deadline = time.monotonic() + 20
        while words not in self.doorway_text and time.monotonic() < deadline:
            time.sleep(0.01)
        assert words in self.doorway_text, self.doorway_text

    def words(self, name, *options):
        """Later options override earlier ones."""
        own = "--identity", self.keys / f"{name}.key", "--trust", self.trust
        address = f"127.0.0.1:{self.port}"
        if name == "coordinator":
            start = "coordinate", self.file, "--listen", address, "--out", self.out
            return *start, "--set", f"timeout={LIMIT}", *own, *options
        start = "join", self.folders[name], "--connect", address, "--out", self.out / name
        return *start, "--wait", LIMIT, *own, *options

    def start(self, name, *options):
        self.threads.append(Party(self.words(name, *options), self._printed))
        return self.threads[-1]

    def start_process(self, name, prelude, *options):
        words = self.words(name, *options)
        return self._held.enter_context(started(None, "-c", f"{prelude}\n{DSE[1]}", *words))


@contextmanager
def parties_of(file, folder):
    with ExitStack() as held:
        parties = Parties(file, folder, held)
        held.enter_context(patch.multiple(sys, stdout=parties, stderr=parties))
        yield parties
        assert not any(thread.is_alive() for thread in parties.threads)


@contextmanager
def failing_link(port, every):
    """A port that leads to `port`, and a list of its cuts. Each connection is cut in place of the
    chunk that takes it past `every` bytes, in the two directions by turns."""
    cuts = []

    def copy(source, target, allowance):
        with suppress(OSError):
            while (chunk := source.recv(2**16)) and (allowance := allowance - len(chunk)) > 0:
                target.sendall(chunk)
            if chunk:
                cuts.append(source)
        for end in (source, target):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def serve(listener, held):
        with suppress(OSError):
            while True:
                near = held.enter_context(listener.accept()[0])
                far = held.enter_context(socket.create_connection(("127.0.0.1", port)))
                ways = [(near, far), (far, near)][:: 1 if len(cuts) % 2 else -1]
                for way, allowance in zip(ways, (every, 2**40), strict=True):
                    way[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=copy, args=(*way, allowance), daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener, ExitStack() as held:
        threading.Thread(target=serve, args=(listener, held), daemon=True).start()
        yield listener.getsockname()[1], cuts
        listener.shutdown(socket.SHUT_RDWR)
