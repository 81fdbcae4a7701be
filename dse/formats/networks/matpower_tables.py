"""The tables of a MATPOWER case: their columns, and which of the others could matter."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dse.arrays import Bools, Complexes, Floats, Ints
from dse.errors import InputError
from dse.formats.lookup import is_whole, positions

# The leading columns of each table, by MATPOWER's names. Later columns are not read.
_COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT",
    # Our own: the per-unit admittance at each end of a branch, beyond j BR_B / 2.
    "branch_shunt": "G_FROM B_FROM G_TO B_TO",
    # Our own: buses inside a device, at which no power ever enters.
    "internal_bus": "BUS_I",
}
# PowerModels' tables. Other programs use these names too, so they are read only at this width.
_POWERMODELS_COLUMNS = {
    "switch": "F_BUS T_BUS PSW QSW STATE THERMAL_RATING STATUS",
    "storage": "STORAGE_BUS PS QS" + " -" * 13 + " STATUS",
}
_COLUMNS |= _POWERMODELS_COLUMNS
# Costs, limits, plans, labels and results, from MATPOWER, MOST, PowerModels and pandapower.
_NOT_ELECTRICAL = re.compile(
    r"(areas|reserves|softlims|if|order|internal|userfcn|om|mu|var|lin|nl[ceni]|qdc|raw|x|[AHNlu]|Cw|fparm|z[0lu]"
    r"|i(wind|ess|coal|hydro|ng|nuke|oil|syncgen)|ne_branch|branch_currents"
    r"|\w*(cost|limit|name|coord|geo|location)s?)(\..*)?"
)

LineFinder = Callable[[str, int], int | None]


@dataclass(frozen=True)
class Table:
    """One of a case's tables. Its checks name the row and the line."""

    name: str
    rows: Floats
    source: str
    line: LineFinder

    def raw(self, column: str) -> Floats:
        return self.rows[:, _COLUMNS[self.name].split().index(column)]

    def __getitem__(self, column: str) -> Floats:
        self.refuse(~np.isfinite(self.raw(column)), column, "is not finite. Give a number")
        return self.raw(column).copy()

    def pair(self, real: str, imaginary: str) -> Complexes:
        return self[real] + 1j * self[imaginary]

    def whole(self, column: str) -> Ints:
        self.refuse(~is_whole(self[column]), column, "is not a whole number. Give one")
        return self[column].astype(np.int64)

    def buses(self, column: str, bus_ids: Ints) -> Ints:
        found = positions(bus_ids, self[column])
        self.refuse(found < 0, column, "is not in mpc.bus. Add that bus or mend the number")
        return found

    def refuse(self, wrong: Bools, column: str, cause: str) -> None:
        if wrong.any():
            row = int(np.argmax(wrong))
            line = self.line(self.name, row)
            place = self.source if line is None else f"{self.source}, line {line}"
            value = f"{column} {self.raw(column)[row]:.15g}"
            raise InputError(f"{place}: mpc.{self.name} row {row + 1}: {value} {cause}.")


def read_table(case: Mapping[str, Any], name: str, source: str, line: LineFinder) -> Table:
    columns = _COLUMNS[name].split()
    rows = case.get(name, np.zeros((0, 0)))
    if not _is_read(name, rows) or (isinstance(rows, np.ndarray) and rows.size == 0):
        rows = np.zeros((0, len(columns)))
    if not isinstance(rows, np.ndarray) or rows.shape[1] < len(columns):
        raise InputError(
            f"{source}: mpc.{name} must be a table of numbers with at least these "
            f"{len(columns)} columns: {', '.join(columns)}."
        )
    return Table(name, rows, source, line)


def label_field(table: str, column: str) -> str:
    """The cell array that holds a column of labels. Only `bus_name` is MATPOWER's own."""
    return "bus_name" if (table, column) == ("bus", "name") else f"{table}_label_{column}"


LABEL_FIELDS = {
    label_field(table, column): (table, column)
    for table, columns in (
        ("bus", ("name", "element_type", "element", "voltage_level", "topological_node")),
        ("branch", ("element_type", "element", "name", "from_side", "breakers")),
    )
    for column in columns
}


def unread_table_notices(case: Mapping[str, Any]) -> tuple[str, ...]:
    unread = [
        f"mpc.{name}"
        for name, rows in case.items()
        if _holds_numbers(rows) and not _is_read(name, rows) and not _NOT_ELECTRICAL.fullmatch(name)
        if name not in LABEL_FIELDS
    ]
    if not unread:
        return ()
    return (
        f"The case has tables that dse does not read: {', '.join(unread)}. Any equipment in them "
        "is left out. If it carries power, add it to mpc.bus, mpc.gen or mpc.branch.",
    )


def _holds_numbers(value: Any) -> bool:
    """A table, or a cell array with whole numbers among its texts, as bus numbers would be."""
    if isinstance(value, list):
        return any(isinstance(cell, str) and cell.isdigit() for cell in value)
    return isinstance(value, np.ndarray) and value.size > 1


def _is_read(name: str, rows: Any) -> bool:
    if name in _POWERMODELS_COLUMNS:
        return isinstance(rows, np.ndarray) and rows.shape[1] == len(_COLUMNS[name].split())
    return name in _COLUMNS
