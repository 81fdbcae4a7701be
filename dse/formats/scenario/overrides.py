"""A YAML file with the command line's `--set` applied, which knows where each key came from."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dse.errors import InputError
from dse.formats import limits
from dse.formats.scenario.schema import BadKeyError
from dse.formats.text import is_file

_REMOVE: Any = object()


@dataclass(frozen=True)
class Source:
    path: Path
    data: dict[str, Any]
    lines: Mapping[str, int]
    overrides: Mapping[str, str]  # the text of each --set, by its key

    @classmethod
    def read(cls, path: Path, overrides: Sequence[str] = ()) -> "Source":
        """`KEY=null` removes a key, so that its default holds."""
        from dse.formats.scenario.documents import parse_document, read_document

        document = read_document(path)
        if not isinstance(document.data, dict):
            what = "is empty" if document.data is None else "holds no keys"
            raise InputError(
                f"{path}: the file {what}. Write YAML lines such as `network: case14`."
            )
        data, texts = document.data, {}
        for override in overrides:
            key, equals, text = (part.strip() for part in override.partition("="))
            if not (key and equals and text):
                raise InputError(f"--set {override}: write KEY=VALUE, as in admm.max_rounds=50.")
            value = parse_document(text, f"--set {override}").data
            # A null for a key that is not there stays, so that a misspelt key is still caught.
            removes = value is None and (key in document.lines or key in texts)
            data, texts[key] = with_key(data, key, _REMOVE if removes else value), override
        return cls(path, data, document.lines, texts)

    @contextmanager
    def placing_errors(self) -> Iterator[None]:
        """Put the file and line, or the `--set`, in front of any InputError's message."""
        try:
            yield
        except InputError as error:
            key = error.key if isinstance(error, BadKeyError) else ""
            raise InputError(f"{self.place(key)}: {error}") from None

    def place(self, key: str) -> str:
        for name in reversed(list(self.overrides)):
            if _within(key, name) or (_within(name, key) and key not in self.lines):
                return f"{self.path}, --set {self.overrides[name]}"
        written = [name for name in self.lines if _within(key, name)]
        return f"{self.path}, line {self.lines[written[-1]]}" if written else str(self.path)

    def folder(self, key: str) -> Path:
        """What a path is relative to: the file, or for a `--set` the working folder first."""
        typed = Path(str(self.data.get(key)))
        return Path() if key in self.overrides and is_file(typed) else self.path.parent

    def file(self, key: str, written: Path, mend: str) -> Path:
        """The existing file that a top-level key names."""
        path, beside = self.folder(key) / written, self.path.parent / written
        if not is_file(path):
            raise BadKeyError(f"`{key}`: no such file: {path}. {mend}", key)
        if is_file(beside) and not path.samefile(beside):
            logging.getLogger("dse").warning("%s: using %s, not %s", key, path.absolute(), beside)
        return path


def with_key(data: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    """A copy with one dotted key set. Aliases may share `data`, so it is never changed."""
    if key.count(".") > limits.NESTING:
        raise BadKeyError(f"a key is nested deeper than the limit of {limits.NESTING}.", key)
    name, dot, rest = key.partition(".")
    if dot and (name in data or value is not _REMOVE):
        inner = data.get(name)
        value = with_key(inner if isinstance(inner, Mapping) else {}, rest, value)
    return (
        {**data, name: value}
        if value is not _REMOVE
        else {other: item for other, item in data.items() if other != name}
    )


def _within(key: str, outer: str) -> bool:
    return key == outer or key.startswith((f"{outer}.", f"{outer}["))
