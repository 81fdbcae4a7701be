"""The finished runs of a study, a line each, from which an interrupted one goes on."""

import json
import os
from pathlib import Path

from dse.errors import InputError
from dse.formats.atomic import write_file, writing_to
from dse.study.trial import Record

JOURNAL = "journal.jsonl"
FORMAT = 1


class Journal:
    """Records by `Run.key`. The first line holds the format."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / JOURNAL
        self.records: dict[str, Record] = {}
        with writing_to(self.path):
            if self.path.exists():
                self._read()
            else:
                write_file(self.path, json.dumps({"study": FORMAT}))

    def has_finished(self, key: str) -> bool:
        """A failed run is tried again: its cause may have been mended."""
        return key in self.records and self.records[key]["runs"]["status"] != "failed"

    def add(self, key: str, record: Record) -> None:
        self.records[key] = record
        with writing_to(self.path), self.path.open("a", encoding="ascii") as file:
            # The line break comes first, so that a line cut short cannot spoil the next one.
            file.write("\n" + json.dumps({key: record}))
            file.flush()
            os.fsync(file.fileno())

    def _read(self) -> None:
        with self.path.open("rb") as file:
            version = _entry(file.readline()).get("study")
            if version != FORMAT:
                newer = isinstance(version, int) and version > FORMAT
                cause = "is from a newer dse" if newer else "is not a study's journal"
                raise InputError(f"{self.path} {cause}. Choose another --out.")
            for line in file:
                self.records |= {k: v for k, v in _entry(line).items() if _is_record(v)}


def _entry(line: bytes) -> dict:
    try:
        entry = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return entry if isinstance(entry, dict) else {}


def _is_record(value: object) -> bool:
    if not isinstance(value, dict) or not all(isinstance(table, dict) for table in value.values()):
        return False
    return "status" in value.get("runs", ())
