"""What a run's results depend on, in a form that later releases can still compare."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, fields, is_dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from dse.errors import InputError
from dse.formats.scenario.schema import as_plain
from dse.settings import Settings


class Fact(NamedTuple):
    value: Any  # as JSON holds it
    is_default: bool = False  # in the release that recorded it


Fingerprint = Mapping[str, Fact]  # by dotted scenario key
_ABSENT = Fact(None, is_default=True)


def differences(then: Fingerprint, now: Fingerprint) -> list[str]:
    """The keys that the user has changed. A release may add a setting, or change its default."""
    pairs = {key: (then.get(key, _ABSENT), now.get(key, _ABSENT)) for key in {**then, **now}}
    return [
        key
        for key, (old, new) in pairs.items()
        if old.value != new.value and not (old.is_default and new.is_default)
    ]


def from_json(data: Mapping[str, list[Any]]) -> Fingerprint:
    return {key: Fact(*fact) for key, fact in data.items()}


def of_files(files: Iterable[Path]) -> dict[str, Fact]:
    """What the files hold, wherever they are."""
    return {"input files": Fact([file_digest(path) for path in files])}


def of_settings(settings: Settings) -> dict[str, Fact]:
    """Those that bear on the results. An area map counts among the files."""
    if isinstance(settings.areas, Path):
        settings = replace(settings, areas=None)
    facts = of_record(settings)
    del facts["timeout"], facts["checkpoint_seconds"]
    return facts


def of_record(record: Any, prefix: str = "") -> dict[str, Fact]:
    """A fact for each field of a dataclass, and of those within it."""
    facts: dict[str, Fact] = {}
    for field, (name, plain) in zip(fields(record), as_plain(record).items(), strict=True):
        key, value = prefix + name, getattr(record, field.name)
        default = field.default if field.default_factory is MISSING else field.default_factory()
        if is_dataclass(value):
            facts |= {key: Fact("a block", is_dataclass(default))} | of_record(value, f"{key}.")
        else:
            facts[key] = Fact(plain, value == default)
    return facts


def file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
