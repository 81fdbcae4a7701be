"""An error inside a utility may quote its files, so its text never leaves its host."""

import hashlib
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from dse.errors import InputError, OutputError, PeerError
from dse.formats.atomic import write_file
from dse.transport.failures import describe

ERROR_FILE = "error.txt"


def host_digest() -> str:
    return hashlib.sha256(socket.gethostname().encode()).hexdigest()


@dataclass(frozen=True)
class ErrorRedactor:
    name: str
    results: Path
    coordinator_host: str | None  # its `host_digest`; None if one process runs everything

    @contextmanager
    def guarding(self) -> Iterator[None]:
        """Replace an error by one of the same exit code that only says where its cause is.

        Bad input and a failed write end the job, and are told to nobody but the coordinator.
        On its host they can keep their words.
        """
        try:
            yield
        except MemoryError:
            raise MemoryError from None
        except (InputError, OutputError) as error:
            kind = InputError if isinstance(error, InputError) else OutputError
            if self.coordinator_host in (None, host_digest()):
                raise kind(f"Utility {self.name}: {error}") from None
            fault = "refused its own input" if kind is InputError else "cannot write"
            raise kind(f"Utility {self.name} {fault}. {self._keep(error)}") from None
        except Exception as error:
            if self.coordinator_host is None:
                raise
            raise PeerError(f"{type(error).__name__}. {self._keep(error)}") from None

    def _keep(self, error: Exception) -> str:
        """In a file, because a launcher relays whatever a rank prints."""
        with suppress(InputError, OutputError):
            write_file(self.results / ERROR_FILE, describe(error) + "\n")
            return f"The cause is in {ERROR_FILE} among its results, on its own host."
        return f"Nor can it record the cause in {ERROR_FILE} among its results."
