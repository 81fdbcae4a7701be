"""The lines of a RAW file as records, whose errors name the line and the column."""

import math
import re
import sys
from dataclasses import dataclass
from functools import cache
from typing import NoReturn

from dse.errors import InputError

# An apostrophe in a name is doubled by some exporters and left bare by others, so a quote closes
# a text only at a field's end.
_TEXT = r"""
    '(?:[^']++|'')*+'(?=\s*+(?:[,/]|$)) | '[^']*+'[^',/]*+'(?=\s*+(?:[,/]|$))
  | '.{0,80}?'(?=[\s,/]|$) | '[^']*+' | "[^"]*+"
"""
_FIELD = re.compile(rf"""/.* | ([^\s,/'"][^\s,/]*+ | {_TEXT} | ['"].* | (?=,)) \s*+,?\s*+""", re.X)
_QUOTES = ("'", '"')
_COMMENTS = ("@!", "/")
_LARGEST = 1e15  # whole numbers stay exact, and no product of a few fields overflows


def split_fields(line: str) -> list[str]:
    """Commas or blanks part the fields, and `/` starts a comment. Texts keep their quotes."""
    fields: list[str] = _FIELD.findall(line.lstrip())
    while fields and not fields[-1]:
        fields.pop()
    return fields


def is_quoted(field: str) -> bool:
    return field.startswith(_QUOTES)


def as_number(field: str) -> float:
    """NaN if the field is no number. Fortran may write an exponent with D."""
    try:
        return float(field)
    except ValueError:
        try:
            return float(field.strip("'\"").upper().replace("D", "E"))
        except ValueError:
            return math.nan


@dataclass(frozen=True)
class Layout:
    """The leading columns of one kind of record, by PSS/E's names."""

    kind: str  # for messages, such as "load data of revision 33"
    positions: dict[str, int]
    numeric: tuple[int, ...]
    most_fields: int  # but for words, which an unquoted name may spill


@cache
def parse_layout(kind: str, columns: str) -> Layout:
    """Names in quotes are texts, `-` is a number that is not read, and `.` says none follow."""
    names = columns.removesuffix(".").split()
    return Layout(
        kind,
        {name.strip("'"): k for k, name in enumerate(names)},
        tuple(k for k, name in enumerate(names) if not is_quoted(name)),
        len(names) if columns.endswith(".") else sys.maxsize,
    )


@dataclass(frozen=True, slots=True)
class Record:
    """One line. A field that is empty, or that this revision lacks, takes its default."""

    source: str
    line: int
    fields: list[str]
    layout: Layout

    def field(self, column: str) -> str:
        position = self.layout.positions.get(column, len(self.fields))
        return self.fields[position] if position < len(self.fields) else ""

    def text(self, column: str, default: str = "") -> str:
        field = self.field(column)
        return (field[1:-1].replace("''", "'") if is_quoted(field) else field).strip() or default

    def number(self, column: str, default: float | None = None) -> float:
        field = self.field(column)
        if not field:
            if default is None:
                self.refuse(f"{column} is missing. Give it")
            return default
        value = as_number(field)
        if not abs(value) < _LARGEST:
            self.refuse(f"{column} is `{field[:40]}`, which is not a usable number. Give one")
        return value

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.number(real, 0), self.number(imaginary, 0))

    def whole(self, column: str, default: int | None = None) -> int:
        value = self.number(column, default)
        if value != int(value):
            self.refuse(f"{column} is {value:g}, which is not a whole number. Give one")
        return int(value)

    def code(self, column: str, lowest: int, highest: int, default: int = 1) -> int:
        value = self.number(column, default)
        if value not in range(lowest, highest + 1):
            self.refuse(f"{column} is {value:g}. Give a code from {lowest} to {highest}")
        return int(value)

    def is_on(self, column: str, default: int = 1) -> bool:
        return self.code(column, 0, 1, default) == 1

    def check_shape(self) -> None:
        """A missing or extra `0` line, or a wrong revision, shows as a record of another shape."""
        fields, layout = self.fields, self.layout
        advice = "Check the file's revision, and that one `0` line ends each section before this"
        if fields and is_quoted(fields[-1]) and not fields[-1].endswith(fields[-1][0], 1):
            self.refuse("a quote is not closed. Close it")
        if not all(math.isnan(as_number(field)) for field in fields[layout.most_fields :]):
            self.refuse(f"{len(fields)} fields are too many. {advice}")
        for k in layout.numeric:
            if k < len(fields) and is_quoted(fields[k]) and math.isnan(as_number(fields[k])):
                self.refuse(f"field {k + 1} is the text {fields[k][:40]}, not a number. {advice}")

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self.source}, line {self.line}: in {self.layout.kind}, {cause}.")


class Lines:
    """A cursor over the lines of a file."""

    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self.lines = text.rstrip().split("\n")
        self.taken = 0  # also the number of the line taken last
        self._ahead: tuple[int, list[str]] = (-1, [])

    def peek(self) -> list[str]:
        """The fields of the next line that has any; none at the end of the file."""
        while self.taken < len(self.lines):
            if self._ahead[0] != self.taken:
                line = self.lines[self.taken]
                self._ahead = self.taken, [] if _is_comment(line) else split_fields(line)
            if self._ahead[1]:
                return self._ahead[1]
            self.taken += 1
        return []

    def take(self, layout: Layout) -> Record:
        """The next line but comments. Inside a record, a blank line stands for defaults."""
        while self.taken < len(self.lines) and _is_comment(self.lines[self.taken]):
            self.taken += 1
        if self.taken == len(self.lines):
            self.refuse(f"the file stops inside a record of {layout.kind}. Export it again")
        position, fields = self._ahead
        if position != self.taken:
            fields = split_fields(self.lines[self.taken])
        self.taken += 1
        record = Record(self.source, self.taken, fields, layout)
        record.check_shape()
        return record

    def start(self) -> str:
        """Move to the first line that is neither blank nor a comment, and return it."""
        for k, line in enumerate(self.lines):
            if line.strip() and not _is_comment(line):
                self.taken = k
                return line.strip()
        return ""

    def skip(self, count: int = 1) -> None:
        self.taken = min(self.taken + count, len(self.lines))

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self.source}, line {self.taken}: {cause}.")


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(_COMMENTS)
