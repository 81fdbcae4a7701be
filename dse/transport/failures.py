"""An exception on one rank, as the other ranks learn of it."""

import os
import traceback
from pathlib import Path

from dse.errors import DseError, InputError, OutputError, PeerError

_MAX_CHARACTERS = 2000


class AreaError(PeerError):
    """An area's step raised an exception. Its rank can take further steps."""


class Interrupted(KeyboardInterrupt):
    """SIGINT or SIGTERM arrived."""


_KINDS: dict[str, type[BaseException]] = {
    "input": InputError,
    "output": OutputError,
    "area": AreaError,
    "interrupt": Interrupted,
}


def describe(error: BaseException) -> str:
    """One line. An exception that dse did not mean to raise says where it came from."""
    if isinstance(error, DseError | KeyboardInterrupt):
        return str(error)
    if os.environ.get("DSE_TRACEBACK"):
        traceback.print_exception(error)
    places = traceback.extract_tb(error.__traceback__)
    place = f" ({Path(places[-1].filename).name}, line {places[-1].lineno})" if places else ""
    return f"{type(error).__name__}: {error}{place}"


def to_text(error: BaseException) -> str:
    kind = next((name for name, kind in _KINDS.items() if isinstance(error, kind)), "peer")
    return f"{kind}:{describe(error)}"


def from_text(text: str, sender: int) -> BaseException:
    """The exception that `to_text` described, without the control characters a peer might add."""
    kind, _, message = text[:_MAX_CHARACTERS].partition(":")
    message = "".join(c if c.isprintable() or c == "\n" else " " for c in message)
    if kind not in _KINDS:
        return PeerError(f"Rank {sender} failed: {message}")
    return _KINDS[kind](message)
