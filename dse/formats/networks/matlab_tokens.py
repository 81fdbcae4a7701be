"""Tokens of the MATLAB subset that case files use."""

import re
from dataclasses import dataclass
from typing import NoReturn

from dse.errors import InputError

_TOKEN = re.compile(
    r"""(?P<gap>(?:[^\S\n]+|[%#][^\n]*|\.\.\.[^\n]*\n?)*+)
    (?: (?P<number>(?:[0-9]+(?:\.(?![*/^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)
      | (?P<text>(?<![\w)\]}'.])'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")
      | (?P<symbol>\.[*/^]|[=~<>]=|.)
      | (?P<eof>\Z))""",
    re.VERBOSE | re.DOTALL,
)
_BLOCK_COMMENT_START = re.compile(r"\{(?<=[%#]\{)")  # a search for its rarer character is quick
_BLOCK_COMMENT_EDGE = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)


@dataclass(frozen=True)
class Token:
    kind: str  # number, name, text, symbol or eof
    text: str
    start: int
    end: int
    spaced: bool  # inside brackets a space before a token separates elements


class Tokens:
    """A cursor over a file's text. `next` is the token that `take` will return."""

    def __init__(self, text: str, source: str) -> None:
        self.text = _without_block_comments(text)
        self.source = source
        self.seek(0)

    def seek(self, position: int) -> None:
        self.next = self.at(position)

    def at(self, position: int) -> Token:
        match = _TOKEN.match(self.text, position)
        assert match is not None and match.lastgroup is not None  # the pattern matches anything
        kind = match.lastgroup
        return Token(kind, match[kind], match.start(kind), match.end(), bool(match["gap"]))

    def take(self) -> Token:
        token = self.next
        self.seek(token.end)
        return token

    def accept(self, *texts: str) -> str:
        """Take the next token and return its text if it is one of these; otherwise return ""."""
        return self.take().text if self.next.text in texts else ""

    def expect(self, text: str) -> None:
        if not self.accept(text):
            self.unexpected(f"`{text}`")

    def unexpected(self, wanted: str) -> NoReturn:
        ends = {"": "the end of the file", "\n": "the end of the line"}
        found = ends.get(self.next.text, f"`{self.next.text[:40]}`")
        self.refuse(f"expected {wanted} but found {found}")

    def refuse(self, cause: str, position: int | None = None) -> NoReturn:
        line = self.line(self.next.start if position is None else position)
        raise InputError(
            f"{self.source}, line {line}: {cause}. dse reads tables and plain arithmetic, and "
            "runs no code: mend this line, or save the case again with MATPOWER's savecase."
        )

    def line(self, position: int) -> int:
        return self.text.count("\n", 0, position) + 1


def _without_block_comments(text: str) -> str:
    """Blank what lies between `%{` and `%}` lines, which nest, keeping the line numbers."""
    if not _BLOCK_COMMENT_START.search(text):
        return text
    kept, depth, start = [], 0, 0
    for edge in _BLOCK_COMMENT_EDGE.finditer(text):
        if edge[1] == "{":
            if depth == 0:
                kept.append(text[start : edge.start()])
                start = edge.start()
            depth += 1
        elif depth:
            depth -= 1
            if depth == 0:
                kept.append("\n" * text.count("\n", start, edge.end()))
                start = edge.end()
    return "".join(kept) + ("" if depth else text[start:])
