"""What the two ends of a gRPC stream have in common. Each of its messages is one frame.

    utility   hello     its protocol version and release, and a token for its process
    reply     welcome   the terms of the run; or `refusal`, and why
    utility   ready     once it has accepted them and read its folder
    then      call      answered by `reply` or `failure`, one at a time, until `stop`

In place of any answer the utility may send `leave`, and why.
"""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from dse.errors import InputError
from dse.transport.frames import Frame, decode

SERVICE, METHOD = "dse.Federation", "Converse"
MEGABYTE = 10**6
_LONGEST_TEXT = 2000
# A link that loses its packets without closing is noticed within the sum of these.
_PING_EVERY_MS, _PING_PATIENCE_MS = 10_000, 20_000


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    @classmethod
    def parse(cls, text: str, option: str) -> "Address":
        host, _, port = text.rpartition(":")
        is_bracketed = host.startswith("[") and host.endswith("]")
        host = host[1:-1] if is_bracketed else host
        is_host = host and all(c.isalnum() or c in ".-_" + ":" * is_bracketed for c in host)
        if not (is_host and port.isdecimal() and int(port) < 2**16):
            raise InputError(
                f"{option} {text}: write HOST:PORT, as in grid.example.org:7443 or [::1]:7443."
            )
        return cls(host, int(port))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def grpc_options(max_bytes: int) -> list[tuple[str, Any]]:
    return [
        ("grpc.max_receive_message_length", max_bytes),
        ("grpc.keepalive_time_ms", _PING_EVERY_MS),
        ("grpc.keepalive_timeout_ms", _PING_PATIENCE_MS),
        ("grpc.http2.ping_timeout_ms", _PING_PATIENCE_MS),
        ("grpc.http2.max_pings_without_data", 0),
        ("grpc.http2.min_ping_interval_without_data_ms", _PING_EVERY_MS // 2),
    ]


def too_large(message: bytes, max_bytes: int, whose: str) -> str:
    return (
        f"a message of {len(message):,} bytes is over the limit of {max_bytes / MEGABYTE:g} MB "
        f"that {whose} has set with --max-message"
    )


def read_frame(data: bytes) -> Frame:
    """Raises ValueError. The arrays are writable, as they are on any other transport."""
    return decode(np.frombuffer(data, np.uint8).copy())


def plain_frame(kind: str, **entries: Any) -> Frame:
    return Frame(kind, json.dumps(entries))


def plain_entries(frame: Frame, kind: str, **types: type) -> list[Any]:
    """The named entries of a `plain_frame`. Raises ValueError unless each has its type."""
    try:
        entries = json.loads(frame.text)
        if frame.kind == kind and all(type(entries[key]) is types[key] for key in types):
            return [entries[key] for key in types]
    except (TypeError, KeyError, RecursionError):
        pass
    raise ValueError(f"it is no `{kind}`")


def printable(text: str, limit: int = _LONGEST_TEXT) -> str:
    """Another party's words, made fit for a terminal."""
    return "".join(c if c.isprintable() else " " for c in text[:limit])
