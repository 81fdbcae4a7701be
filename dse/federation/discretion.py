"""An error inside a utility may quote its files, so its text is never sent to another party."""

import hashlib
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from dse.errors import InputError, OutputError, PeerError
from dse.formats.atomic import write_file
from dse.launch.failures import describe
from dse.launch.progress import say

ERROR_FILE = "error.txt"


def host_digest() -> str:
    return hashlib.sha256(socket.gethostname().encode()).hexdigest()


@dataclass(frozen=True)
class Discretion:
    name: str
    results: Path
    coordinator_host: str | None  # its `host_digest`; None if one process runs everything

    @contextmanager
    def guarding(self) -> Iterator[None]:
        """Replace any error by one of the same exit code that only says where its cause is."""
        try:
            yield
        except MemoryError:
            raise MemoryError from None
        except Exception as error:
            if self.coordinator_host is None:
                raise
            where = self._keep(describe(error))
            if isinstance(error, InputError):
                raise InputError(f"Utility {self.name} refused its own input. {where}") from None
            if isinstance(error, OutputError):
                raise OutputError(f"Utility {self.name} cannot write. {where}") from None
            raise PeerError(f"{type(error).__name__}. {where}") from None

    def _keep(self, cause: str) -> str:
        """A launcher relays every rank's standard error, so only its own host's may be used."""
        if self.coordinator_host == host_digest():
            say(f"{self.name}: {cause}")
            return "Its rank has printed the cause."
        with suppress(InputError, OutputError):
            write_file(self.results / ERROR_FILE, cause + "\n")
            return f"The cause is in {ERROR_FILE} among its results, on its own host."
        return f"Nor can it record the cause in {ERROR_FILE} among its results."
