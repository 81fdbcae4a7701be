"""A utility's own record of all that it sent: the bytes in sent.bin, and their index in sent.csv.

Both only grow, from run to run. A message is on record before it leaves.
"""

import csv
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from dse.errors import InputError
from dse.formats.atomic import writing_to
from dse.transport.frames import Frame
from dse.transport.stream import read_frame

INDEX, CONTENT = "sent.csv", "sent.bin"
_HEADER = b"sent_at,scan,kind,step,offset,bytes\n"


class SentLog:
    def __init__(self, folder: Path) -> None:
        self._index, self._content = folder / INDEX, folder / CONTENT
        with writing_to(folder):
            if self._index.exists() or self._content.exists():
                self._continue()
            else:
                self._index.write_bytes(_HEADER)

    def append(self, scan: int | None, kind: str, step: str, data: bytes) -> None:
        with writing_to(self._content), self._content.open("ab") as content:
            offset = content.tell()
            content.write(data)
        moment = datetime.now(UTC).isoformat(timespec="milliseconds")
        with writing_to(self._index), self._index.open("a") as index:
            index.write(f"{moment},{scan or ''},{kind},{step},{offset},{len(data)}\n")

    def _continue(self) -> None:
        _require_log(self._index, "is not a log of dse and would be changed; choose another --out")
        with self._index.open("r+b") as index:
            start = index.seek(max(index.seek(0, 2) - 1024, 0))
            # A row that a kill cut short is of a message that never left.
            index.truncate(start + index.read().rfind(b"\n") + 1)


def read_sent(folder: Path) -> Iterator[tuple[dict[str, str], Frame]]:
    """Each row of the index, with its message."""
    index = folder / INDEX
    _require_log(index, "is missing, or is no log. Give the --out folder of `dse join`")
    try:
        with index.open(newline="") as rows, (folder / CONTENT).open("rb") as content:
            for row in csv.DictReader(line for line in rows if line.endswith("\n")):
                content.seek(int(row["offset"]))
                yield row, read_frame(content.read(int(row["bytes"])))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"The log in {folder} is damaged: {error}.") from None


def _require_log(index: Path, fault: str) -> None:
    if index.is_file():
        with index.open("rb") as file:
            if file.read(len(_HEADER)) == _HEADER:
                return
    raise InputError(f"{index} or its {CONTENT} {fault}.")
