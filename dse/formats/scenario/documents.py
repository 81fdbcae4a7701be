"""YAML as plain data: mappings, lists, text, numbers, booleans and None, within limits."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import yaml

from dse.errors import InputError
from dse.formats import limits
from dse.formats.networks.powsybl import archive
from dse.formats.text import read_text

_DATA_SUFFIXES = (".m", ".mat", ".raw", ".csv", ".xlsx", ".parquet", *archive.SUFFIXES)

# YAML 1.2's rules, by which 1e-4 is a number, 010 is ten and NO is Norway. PyYAML follows 1.1.
_WORDS: dict[str, Any] = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}")
_FLOAT = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:e[-+]?[0-9]++)?")
_NOT_FINITE = re.compile(r"[-+]?\.inf|\.nan")
_TEXT_TAG = "tag:yaml.org,2002:str"


@dataclass(frozen=True)
class Document:
    data: Any
    lines: dict[str, int]  # the line of each dotted key


def refuse_data_file(path: Path) -> None:
    if path.suffix.lower() in _DATA_SUFFIXES:
        raise InputError(
            f"{path} is a data file, not a scenario. Write a YAML file with the lines "
            "`network: FILE` and `measurements: FILE`, and name that."
        )


def read_yaml(path: Path) -> Any:
    """The data in a YAML file. Keys are always text."""
    refuse_data_file(path)
    return read_document(path).data


def read_document(path: Path) -> Document:
    return parse_document(read_text(Path(path), limits.YAML_BYTES), str(path))


def parse_document(text: str, source: str) -> Document:
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    try:
        # Text copied from a web page has no-break spaces, which YAML does not count as spaces.
        return _Builder(yaml.parse(text.replace("\xa0", " "), loader), source).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        begun = error.context_mark.line if error.context_mark else line
        context = f" ({error.context} from line {begun + 1})" if begun != line else ""
        raise InputError(
            f"{source}, line {line + 1}: not valid YAML: {error.problem}{context}. Write "
            "`key: value`, indent with spaces, close each bracket, and put text that holds "
            "`:`, `#` or `\\` in single quotes."
        ) from None
    except (yaml.YAMLError, UnicodeError):
        raise InputError(
            f"{source}: not valid YAML: it holds a control character. Save it as plain text."
        ) from None


class _Builder:
    """Builds data from the parser's events, so that a limit stops it before harm is done."""

    def __init__(self, events: Iterator[Any], source: str) -> None:
        self._events, self._source = events, source
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # value, size and height
        self._lines: dict[str, int] = {}
        self._values = self._aliases = self._deepest = 0

    def document(self) -> Document:
        documents: list[Any] = []
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                data = self._value(next(self._events), "", 0)
                if data is not None and documents:
                    self._refuse(event, "a second document starts here. Remove the `---`")
                documents += [] if data is None else [data]
        return Document(documents[0] if documents else None, self._lines)

    def _value(self, event: Any, key: str, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event, depth)
        if event.tag not in (None, _TEXT_TAG):
            self._refuse(event, f"the tag `{event.tag}` is not allowed. Write a plain value")
        values, deepest, self._deepest = self._values, self._deepest, depth
        self._count(event, 1, depth)
        value: Any
        if isinstance(event, yaml.MappingStartEvent):
            value = self._mapping(key, depth + 1)
        elif isinstance(event, yaml.SequenceStartEvent):
            items = self._until(yaml.SequenceEndEvent)
            value = [self._value(item, f"{key}[{k}]", depth + 1) for k, item in enumerate(items)]
        else:
            value = event.value if event.style or event.tag else _plain_scalar(event.value)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - values, self._deepest - depth
        self._deepest = max(self._deepest, deepest)
        return value

    def _mapping(self, parent: str, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for event in self._until(yaml.MappingEndEvent):
            if len(getattr(event, "value", "")) not in range(1, limits.YAML_KEY + 1):
                self._refuse(event, "a key must be a short word. Write `key: value`")
            key = f"{parent}.{event.value}" if parent else event.value
            if event.value in own:
                first = self._lines[key]
                self._refuse(event, f"`{key}` is already set on line {first}. Keep one of them")
            self._lines[key] = event.start_mark.line + 1
            own[event.value] = self._value(next(self._events), key, depth)
            if event.value == "<<" and not _are_mappings(own["<<"]):
                self._refuse(event, "`<<` merges mappings only. Point it at one")
        bases = own.pop("<<", [])
        for base in bases if isinstance(bases, list) else [bases]:
            own = base | own
        return own

    def _until(self, end: type) -> Iterator[Any]:
        while not isinstance(event := next(self._events), end):
            yield event

    def _alias(self, event: Any, depth: int) -> Any:
        if event.anchor not in self._anchors:
            self._refuse(event, f"`*{event.anchor}` is not defined above. Define it, or quote it")
        self._aliases += 1
        if self._aliases > limits.YAML_ALIASES:
            self._refuse(event, f"over the limit of {limits.YAML_ALIASES:,} aliases. Use fewer")
        value, size, height = self._anchors[event.anchor]
        self._count(event, size, depth + height)
        return value

    def _count(self, event: Any, values: int, depth: int) -> None:
        self._values += values
        self._deepest = max(self._deepest, depth)
        if depth > limits.NESTING:
            self._refuse(event, f"nested deeper than the limit of {limits.NESTING}. Flatten it")
        if self._values > limits.YAML_VALUES:
            most = f"{limits.YAML_VALUES:,} values, with aliases expanded"
            self._refuse(event, f"over the limit of {most}. Shorten it")

    def _refuse(self, event: Any, cause: str) -> NoReturn:
        raise InputError(f"{self._source}, line {event.start_mark.line + 1}: {cause}.")


def _are_mappings(value: Any) -> bool:
    return all(isinstance(item, dict) for item in (value if isinstance(value, list) else [value]))


def _plain_scalar(text: str) -> Any:
    word = text.lower()
    if word in _WORDS:
        return _WORDS[word]
    if _INTEGER.fullmatch(word):
        return int(word)
    if _NOT_FINITE.fullmatch(word):
        return float(word.replace(".", ""))
    return float(word) if _FLOAT.fullmatch(word) else text
