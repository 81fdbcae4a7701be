"""Evaluates the literals and the arithmetic of a case file. Every number is a 2-D array."""

import re
from typing import Any

import numpy as np

from dse.arrays import Floats, Ints
from dse.formats import limits
from dse.formats.networks.matlab_tokens import Tokens
from dse.linalg.native import call

Value = Floats | str | list[str]

_CONSTANTS = {"pi": np.pi, "true": 1.0, "false": 0.0}
_CONSTANTS |= {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_FUNCTIONS: dict[str, Any] = {"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan}
_FUNCTIONS |= {name: getattr(np, name) for name in ("sqrt", "abs", "exp", "sin", "cos", "tan")}
_OPERATORS: dict[str, Any] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_OPERATORS |= {"^": np.power, "==": np.equal, "~=": np.not_equal}

_NUMBERS_AT_ONCE = 2**15
_NAME_LINE = re.compile(r"\s*+'((?:[^'\n]++|'')*+)'[ \t]*+;")
_NAME_LINES = re.compile(r"(?:\s*+'(?:[^'\n]++|'')*+'[ \t]*+;)*+")


class Evaluator:
    """A recursive-descent parser that computes as it reads."""

    def __init__(self, tokens: Tokens) -> None:
        self.tokens = tokens
        self.variables: dict[str, Value] = {}
        self._brackets: list[str] = []
        # A byte for each character, so that positions agree. Python ends all bytes with a NUL.
        self._bytes = np.frombuffer(tokens.text.encode("ascii", "replace"), np.uint8)
        self._numbers = np.empty(_NUMBERS_AT_ONCE)
        self._budget = 10**6 + limits.CASE_NUMBERS_PER_CHARACTER * len(tokens.text)

    def value(self) -> Value:
        if self.tokens.next.kind == "text":
            return self._text()
        return self._cells() if self.tokens.accept("{") else self.numbers()

    def numbers(self) -> Floats:
        left = self._sum()
        if operator := self.tokens.accept("==", "~="):
            return self._apply(operator, left, self._sum())
        return left

    def indices(self, table: Floats) -> tuple[Ints, Ints]:
        """Read `rows, columns)`, and return them as an open mesh."""
        self._open("(")
        rows = self._index(table.shape[0])
        self.tokens.expect(",")
        columns = self._index(table.shape[1])
        self._close(")")
        self.spend(len(rows) * len(columns))
        return rows[:, None], columns[None, :]

    def table(self, name: str) -> Floats:
        table = self.variables.get(name)
        if not isinstance(table, np.ndarray):
            self.tokens.refuse(f"`{name[:40]}` is not a number or table defined above")
        return table

    def spend(self, count: int) -> None:
        """A few lines could otherwise double a table until memory runs out."""
        self._budget -= count
        if self._budget < 0:
            self.tokens.refuse("the arithmetic makes more numbers than the limit for this file")

    def _sum(self) -> Floats:
        left = self._product()
        while self.tokens.next.text in ("+", "-") and not self._starts_element():
            left = self._apply(self.tokens.take().text, left, self._product())
        return left

    def _starts_element(self) -> bool:
        """`[1 -2]` has two elements; `[1 - 2]` and `[1-2]` have one."""
        sign = self.tokens.next
        return self._in_row() and sign.spaced and not self.tokens.at(sign.end).spaced

    def _in_row(self) -> bool:
        return self._brackets[-1:] == ["["]

    def _product(self) -> Floats:
        left = self._sign() * self._power()
        while operator := self.tokens.accept("*", "/", ".*", "./"):
            left = self._apply(operator, left, self._sign() * self._power())
        return left

    def _sign(self) -> float:
        sign = 1.0
        while symbol := self.tokens.accept("+", "-"):
            sign = -sign if symbol == "-" else sign
        return sign

    def _power(self) -> Floats:
        base = self._operand()
        while operator := self.tokens.accept("^", ".^", "'"):
            if operator == "'":
                base = base.T
            else:
                base = self._apply(operator, base, self._sign() * self._operand())
        return base

    def _apply(self, operator: str, left: Floats, right: Floats) -> Floats:
        scalars = left.size == 1, right.size == 1
        by_element = {"*": any(scalars), "/": scalars[1], "^": all(scalars)}.get(operator, True)
        if not by_element or not (any(scalars) or left.shape == right.shape):
            self.tokens.refuse(f"`{operator}` between these tables is not element by element")
        self.spend(max(left.size, right.size))
        return np.asarray(_OPERATORS[operator.lstrip(".")](left, right), dtype=float)

    def _operand(self) -> Floats:
        token = self.tokens.next
        if token.kind == "number":
            return np.array([[float(self.tokens.take().text)]])
        if token.kind == "name":
            return self._named(self.tokens.take().text)
        if self.tokens.accept("["):
            return self._matrix()
        if not self.tokens.accept("("):
            self.tokens.unexpected("a number")
        return self._parenthesized()

    def _named(self, name: str) -> Floats:
        called = self.tokens.next.text == "(" and not (self._in_row() and self.tokens.next.spaced)
        if name not in self.variables:
            if name in _CONSTANTS and not called:
                return np.array([[_CONSTANTS[name]]])
            if name in _FUNCTIONS and self.tokens.accept("("):
                return np.asarray(_FUNCTIONS[name](self._parenthesized()))
        table = self.table(name)
        self.spend(0 if called else table.size)
        return table[self.indices(table)] if called and self.tokens.take() else table

    def _parenthesized(self) -> Floats:
        self._open("(")
        inner = self.numbers()
        self._close(")")
        return inner

    def _index(self, size: int) -> Ints:
        if self.tokens.accept(":"):
            return np.arange(size)
        chosen = self._sum().ravel(order="F")
        last = self._sum().ravel() if self.tokens.accept(":") else None
        ends = chosen if last is None else np.concatenate([chosen, last])
        if not np.all((ends >= 1) & (ends <= size) & (ends == np.round(ends))):
            self.tokens.refuse(f"an index is not a whole number from 1 to {size}")
        if last is None:
            return chosen.astype(int) - 1
        if (chosen.size, last.size) != (1, 1):
            self.tokens.refuse("the ends of a range must be single numbers")
        return np.arange(int(chosen[0]) - 1, int(last[0]))

    def _matrix(self) -> Floats:
        self._open("[")
        blocks: list[Floats] = []
        while self.tokens.next.text != "]":
            start = self.tokens.next.start
            block = self._plain_rows(blocks[0].shape[1] if blocks else 0)
            block = self._row() if block is None else block
            if block.size and blocks and block.shape[1] != blocks[0].shape[1]:
                widths = f"{block.shape[1]} columns, and the first row {blocks[0].shape[1]}"
                self.tokens.refuse(f"this row has {widths}", start)
            if block.size:
                blocks.append(block)
        self._close("]")
        return np.vstack(blocks) if blocks else np.zeros((0, 0))

    def _plain_rows(self, width: int) -> Floats | None:
        """The fast path: many rows ahead of nothing but numbers, `width` of them unless 0."""
        start = self.tokens.next.start
        state = np.array([start, width], np.int64)
        count = call("read_plain_rows", self._bytes, state, len(self._numbers), self._numbers)
        end, width = state.tolist()
        if end == start:
            return None
        self.tokens.seek(end)
        return self._numbers[:count].reshape(-1, width).copy() if count else np.zeros((0, 0))

    def _row(self) -> Floats:
        cells = []
        while self.tokens.next.text != "]" and not self.tokens.accept(";", "\n"):
            cells.append(self.numbers())
            after = self.tokens.next
            if not (self.tokens.accept(",") or after.spaced or after.text in (";", "\n", "]")):
                self.tokens.unexpected("a space, `;` or `]`")
        cells = [cell for cell in cells if cell.size]
        if len({len(cell) for cell in cells}) > 1:
            self.tokens.refuse("the parts of this row differ in height")
        return np.hstack(cells) if cells else np.zeros((0, 0))

    def _cells(self) -> list[str]:
        cells: list[str] = []
        while not self.tokens.accept("}"):
            lines = _NAME_LINES.match(self.tokens.text, self.tokens.next.start)
            assert lines is not None  # if only of no lines
            cells += [name.replace("''", "'") for name in _NAME_LINE.findall(lines[0])]
            self.tokens.seek(lines.end())
            if self.tokens.next.kind == "text":
                cells.append(self._text())
            elif self.tokens.next.kind == "number":
                cells.append(self.tokens.take().text)
            elif self.tokens.next.text != "}" and not self.tokens.accept(";", ",", "\n"):
                self.tokens.unexpected("a quoted name or `}`")
        self.tokens.accept("'")
        return cells

    def _text(self) -> str:
        quoted = self.tokens.take().text
        return quoted[1:-1].replace(2 * quoted[0], quoted[0])

    def _open(self, bracket: str) -> None:
        self._brackets.append(bracket)
        if len(self._brackets) > limits.NESTING:
            self.tokens.refuse(f"brackets nest deeper than the limit of {limits.NESTING}")

    def _close(self, bracket: str) -> None:
        self.tokens.expect(bracket)
        self._brackets.pop()
