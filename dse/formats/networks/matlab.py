"""Follows the statements of a case file without running it.

Assignments of literals and arithmetic, MATPOWER's column names and `if` blocks are understood.
Any other statement that would be reached is refused, because it might change the data.
"""

import re
from itertools import islice

import numpy as np

from dse.errors import InputError
from dse.formats import limits
from dse.formats.networks.matlab_tokens import Tokens
from dse.formats.networks.matlab_values import Evaluator, Value


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# What each of MATPOWER's index functions returns, in the order that it returns them.
_INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
_BLOCKS = ("if", "for", "parfor", "while", "switch", "try")
_ENDS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch")
_SEPARATORS = (";", ",", "\n")
_ROW_OR_COMMENT = re.compile(r"[%#].*|(?:\.\.\..*\n|\s)+|([^\s;%#](?:\.\.\..*\n|[^;\n%#])*)")


class Script:
    """A case file, followed to its end. `fields` holds what its function would return."""

    def __init__(self, text: str, source: str) -> None:
        self._tokens = Tokens(text, source)
        self._evaluator = Evaluator(self._tokens)
        self._literals: dict[str, int] = {}
        self._open_ifs = 0
        self._prefix = self._header()
        with np.errstate(all="ignore"):
            while self._statement():
                pass
        self.fields: dict[str, Value] = {
            name.removeprefix(self._prefix): value
            for name, value in self._evaluator.variables.items()
            if name.startswith(self._prefix)
        }

    def line(self, field: str, row: int) -> int | None:
        """The line on which a row of a table is written, if the table is a literal."""
        start = self._literals.get(self._prefix + field)
        if start is None:
            return None
        rows = (match for match in _ROW_OR_COMMENT.finditer(self._tokens.text, start) if match[1])
        found = next(islice(rows, row, None), None)
        return self._tokens.line(found.start()) if found else None

    def _header(self) -> str:
        """Read `function mpc = name`. Version 1 cases return bare tables, which have no prefix."""
        tokens = self._tokens
        while tokens.accept(*_SEPARATORS):
            pass
        if not tokens.accept("function"):
            return "mpc."
        outputs = self._names() if tokens.accept("[") else [tokens.take().text]
        tokens.expect("=")
        if outputs == ["chgtab"]:
            raise InputError(
                f"{tokens.source}: this is a table of changes to a case, not a network. "
                "Name the case itself."
            )
        tokens.take()
        if tokens.accept("("):
            tokens.expect(")")
        return f"{outputs[0]}." if len(outputs) == 1 else ""

    def _statement(self) -> bool:
        """Follow one statement, and say whether the function goes on."""
        tokens = self._tokens
        if tokens.accept(*_SEPARATORS):
            return True
        if tokens.accept("return"):
            return False
        if tokens.next.text in ("", "function"):
            if self._open_ifs:
                tokens.unexpected("`end`")
            return False
        if tokens.accept("if"):
            self._choose_branch()
        elif self._open_ifs and tokens.accept("else", "elseif"):
            while self._skip_branch() not in _ENDS:
                pass
            self._open_ifs -= 1
        elif self._open_ifs and tokens.accept("end", "endif"):
            self._open_ifs -= 1
        elif tokens.accept("end", "endfunction"):
            while tokens.accept(*_SEPARATORS):
                pass
            if tokens.next.text not in ("", "function"):
                tokens.unexpected("nothing after the function's `end`")
        else:
            self._assignment()
            if tokens.next.text not in ("", *_SEPARATORS):
                tokens.unexpected("the end of the statement")
        return True

    def _choose_branch(self) -> None:
        """Move into the first branch of an `if` whose condition holds, or past its `end`."""
        keyword = "if"
        while keyword in ("if", "elseif") and not self._condition():
            keyword = self._skip_branch()
        self._open_ifs += keyword not in _ENDS
        if self._open_ifs > limits.NESTING:
            self._tokens.refuse(f"`if` blocks nest deeper than the limit of {limits.NESTING}")

    def _condition(self) -> bool:
        value = self._evaluator.numbers()
        if self._tokens.next.text not in _SEPARATORS or np.isnan(value).any():
            self._tokens.refuse("this condition is not a plain number or comparison")
        return bool(value.size and value.all())

    def _skip_branch(self) -> str:
        """Pass over code that is switched off, and return the keyword that ends it."""
        blocks = brackets = 0
        while True:
            if self._tokens.next.kind == "eof":
                self._tokens.unexpected("`end`")
            word = self._tokens.take().text
            brackets += (word in ("(", "[", "{")) - (word in (")", "]", "}"))
            if brackets == 0:
                if blocks == 0 and word in ("else", "elseif", *_ENDS):
                    return word
                blocks += (word in _BLOCKS) - (word in _ENDS)

    def _assignment(self) -> None:
        tokens = self._tokens
        if tokens.accept("define_constants"):
            for columns in _INDEX_FUNCTIONS.values():
                self._define(list(columns), columns)
        elif tokens.accept("["):
            names = self._names()
            tokens.expect("=")
            if tokens.next.text not in _INDEX_FUNCTIONS:
                tokens.unexpected(" or ".join(_INDEX_FUNCTIONS))
            self._define(names, _INDEX_FUNCTIONS[tokens.take().text])
        else:
            target = tokens.take()
            if target.kind == "name" and tokens.accept("="):
                self._assign(target.text)
            elif target.text in self._evaluator.variables and tokens.accept("("):
                self._assign_part(target.text)
            else:
                cause = f"`{target.text[:40]}` starts a statement that could change the data"
                tokens.refuse(cause, target.start)

    def _assign(self, name: str) -> None:
        if name + "." == self._prefix:
            self._tokens.refuse(f"`{name}` is replaced as a whole, not field by field")
        self._literals.pop(name, None)
        if self._tokens.next.text == "[":
            self._literals[name] = self._tokens.next.end
        self._evaluator.variables[name] = self._evaluator.value()

    def _assign_part(self, name: str) -> None:
        table = self._evaluator.table(name).copy()
        self._evaluator.spend(table.size)
        where = self._evaluator.indices(table)
        self._tokens.expect("=")
        value, shape = self._evaluator.numbers(), table[where].shape
        if value.size != 1 and value.shape != shape and (1 not in shape or value.T.shape != shape):
            self._tokens.refuse("the two sides of this assignment differ in size")
        table[where] = value if value.size == 1 else value.reshape(shape)
        self._evaluator.variables[name] = table

    def _names(self) -> list[str]:
        names = []
        while not self._tokens.accept("]"):
            if self._tokens.next.kind != "name" and self._tokens.next.text != "~":
                self._tokens.unexpected("a name")
            names.append(self._tokens.take().text)
            self._tokens.accept(",")
        return names

    def _define(self, names: list[str], columns: dict[str, int]) -> None:
        for name, number in zip(names, columns.values(), strict=False):
            self._evaluator.variables[name] = np.array([[float(number)]])
