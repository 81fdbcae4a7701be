"""The lines before the buses: the MVA base, and the revision, which older files do not state."""

import re
from copy import copy
from dataclasses import dataclass
from math import isnan

from dse.formats.networks.psse.layouts import NEWEST, OLDEST
from dse.formats.networks.psse.records import Lines, as_number, is_quoted, parse_layout

_FIRST_LINE = parse_layout("the case identification", "IC SBASE REV")
_CHANGE_CODE = re.compile(r"[01]\b|,")
_NAMED_REVISION = re.compile(r"(?:PSS\S{0,3}E[- ]*|\bRAWD?|^VER )([1-3]\d)\b", re.I | re.M)
_MEND = f"dse reads revisions {OLDEST} to {NEWEST}. Export the case as one of them"


@dataclass(frozen=True)
class Header:
    base_mva: float
    revision: int
    notices: list[str]


def read_header(lines: Lines) -> Header:
    """Leaves `lines` at the first bus."""
    if not _CHANGE_CODE.match(lines.start()):
        lines.skip()
        lines.refuse(
            "this is not a PSS/E RAW file, which starts with a line such as `0, 100.0, 33`. "
            "Check that this is the right file"
        )
    first = lines.take(_FIRST_LINE)
    base_mva = first.number("SBASE", 100)
    if base_mva < 1e-12:
        first.refuse(f"SBASE is {base_mva:g}. Give a positive MVA base, such as 100")
    notices = []
    if first.code("IC", 0, 1, default=0):
        notices.append("The RAW file holds changes to another case (IC = 1), but is read alone.")
    lines.skip(2)
    heading = "\n".join(lines.lines[first.line - 1 : lines.taken])
    has_settings = _skip_system_wide_data(lines)
    revision = first.whole("REV", 0)
    if not revision:
        revision = _unstated_revision(heading, copy(lines), has_settings)
        if not revision:
            first.refuse(f"no revision is stated, and the records are older than {OLDEST}. {_MEND}")
        notices.append(f"The RAW file's header has no REV. It is read as revision {revision}.")
    if not OLDEST <= revision <= NEWEST:
        first.refuse(f"the file is of revision {revision}, and {_MEND}")
    return Header(base_mva, revision, notices)


def _skip_system_wide_data(lines: Lines) -> bool:
    """Solver settings start with a word. Exporters add or omit them whatever the revision."""
    start = lines.taken
    while (fields := lines.peek()) and fields[0].isalpha() and fields[0].upper() != "Q":
        lines.skip()
    if lines.peek()[:1] == ["0"] and not any(map(is_quoted, lines.peek()[1:2])):
        lines.skip()
        return True
    lines.taken = start
    return False


def _unstated_revision(heading: str, lines: Lines, has_settings: bool) -> int:
    """By the records' shapes, and within what they allow, by the exporter's note. 0 if older."""
    match = _NAMED_REVISION.search(heading)
    named = int(match[1]) if match else 0
    buses, _, _, branches = (_section(lines) for _ in range(4))
    bus = buses[0] if buses else []
    # Up to revision 23 or so, a bus's name is its tenth field.
    if len(bus) > 9 and not isnan(as_number(bus[1])) and not is_quoted(bus[1]):
        return named if named < OLDEST else 0
    if len(bus) not in (10, 11):  # with GL and BL, and no voltage limits
        return named if named > 30 else 35 if has_settings else 33
    # Up to revision 26, a ratio and an angle move a branch's status two fields on.
    statuses = {(as_number(row[13]), as_number(row[15])) for row in branches if len(row) > 15}
    if (0, 1) in statuses and not any(status == 1 for status, _ in statuses):
        return named if named < OLDEST else 0
    return named if 0 < named < 30 else 30


def _section(lines: Lines) -> list[list[str]]:
    rows = []
    while (fields := lines.peek()) and fields[0] != "0":
        rows.append(fields)
        lines.skip()
    lines.skip()
    return rows
