"""Sorts a RAW file's records into sections, by position: each line that is `0` ends one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import ceil

from dse.formats.networks.psse.header import read_header
from dse.formats.networks.psse.layouts import layout, section_order
from dse.formats.networks.psse.records import Lines, Record, as_number, is_quoted, parse_layout

Entry = list[Record]  # the lines of one piece of equipment

_SUBSTATION_PARTS = ("substation node", "substation switching device", "substation terminal")
_GNE_VALUES_PER_LINE = 10


@dataclass(frozen=True)
class RawFile:
    base_mva: float
    revision: int
    sections: dict[str, list[Entry]]
    notices: list[str]

    def entries(self, section: str) -> list[Entry]:
        return self.sections.get(section, [])

    def records(self, section: str) -> list[Record]:
        return [entry[0] for entry in self.entries(section)]


def read_sections(text: str, source: str) -> RawFile:
    lines = Lines(text, source)
    header = read_header(lines)
    walk = _Walk(lines, header.revision, list(header.notices))
    sections = {name: list(walk.section(name)) for name in section_order(header.revision)}
    walk.finish()
    if not sections["bus"]:
        lines.refuse("the file has no buses. Check that this is the right file")
    return RawFile(header.base_mva, header.revision, sections, walk.notices)


class _Walk:
    def __init__(self, lines: Lines, revision: int, notices: list[str]) -> None:
        self._lines, self._revision, self.notices = lines, revision, notices
        self._last_end = ""  # the line that ended the section before, until a record follows it

    def section(self, name: str) -> Iterator[Entry]:
        """`Q` ends this section and leaves all later ones empty."""
        lines = self._lines
        while fields := lines.peek():
            if fields[0].upper() == "Q" and len(fields) == 1:
                return
            if _ends_section(fields):
                self._last_end = lines.lines[lines.taken]
                lines.skip()
                return
            self._last_end = ""
            first = self._take(name)
            yield [first, *self._further_lines(name, first)]
        self._ended_early(name)

    def finish(self) -> None:
        lines = self._lines
        while (fields := lines.peek()) and _ends_section(fields):
            lines.skip()
        if len(fields) > 1 and (is_quoted(fields[0]) or as_number(fields[0]) > 0):
            lines.skip()
            lines.refuse(
                f"this record follows the last section of revision {self._revision}. Check the "
                "file's revision, and that one `0` line ends each section"
            )

    def _ended_early(self, name: str) -> None:
        """Some exporters of revisions 32 and 33 write neither their newest section nor `Q`."""
        is_newest = self._revision in (32, 33) and name == section_order(self._revision)[-1]
        if not (is_newest and self._last_end) or "BEGIN" in self._last_end.upper():
            self._lines.refuse(
                f"the file stops before the end of its {name} data, with no closing `Q` line. "
                "It may have been cut short: export it again"
            )
        self.notices.append(
            f"The RAW file ends with no {name} section and no `Q` line. If it was cut short, "
            f"its {name}s are missing."
        )

    def _take(self, kind: str) -> Record:
        revision = self._revision
        # Revisions 29 and 30 differ in one column, and their headers seldom tell them apart.
        if kind == "switched shunt" and revision <= 30:
            quoted = [is_quoted(field) for field in self._lines.peek()[5:7]]
            revision = 29 + quoted.index(True) if any(quoted) else revision
        return self._lines.take(layout(kind, revision))

    def _several(self, kind: str, count: int) -> Entry:
        return [self._take(kind) for _ in range(count)]

    def _further_lines(self, name: str, first: Record) -> Entry:
        match name:
            case "transformer":
                impedance = self._take("transformer impedance")
                windings = 3 if first.whole("K", 0) else 2
                return [impedance, *self._several("transformer winding", windings)]
            case "two-terminal DC line":
                return self._several("two-terminal converter", 2)
            case "VSC DC line":
                return self._several("VSC converter", 2)
            case "multi-terminal DC line":
                converters = self._several("multi-terminal converter", first.whole("NCONV"))
                self._several("DC bus or link", first.whole("NDCBS") + first.whole("NDCLN"))
                return converters
            case "impedance correction" if self._revision >= 34:
                return self._further_points()
            case "GNE device":
                return self._gne_terminals(first)
            case "substation":
                return [entry[0] for part in _SUBSTATION_PARTS for entry in self.section(part)]
        return []

    def _further_points(self) -> Entry:
        """A new table starts with its number, which is one more than three to each point."""
        rows = []
        while len(fields := self._lines.peek()) > 1 and not _is_words(fields):
            if len(fields) % 3 and fields[0].isdigit():
                break
            rows.append(self._take("impedance correction"))
        return rows

    def _gne_terminals(self, first: Record) -> Entry:
        """One record for each bus. The model's own values, which follow, are passed over."""
        terminals = first.code("NTERM", 1, 100)
        # A record in one line may keep the column of a second bus that it does not have.
        padding = terminals == 1 and len(first.fields) == 11
        columns = f"'NAME' 'MODEL' NTERM {'- ' * (terminals + padding)} NREAL NINTG NCHAR STATUS"
        whole = replace(first, layout=parse_layout(first.layout.kind, columns))
        counts = [whole.whole(column, 0) for column in ("NREAL", "NINTG", "NCHAR")]
        rows = sum(ceil(count / _GNE_VALUES_PER_LINE) for count in counts)
        if not whole.field("STATUS"):  # it has a line of its own
            rows += 1
        self._several("GNE value", rows)
        bus = parse_layout(first.layout.kind, "I")
        return [
            replace(first, fields=[field], layout=bus) for field in first.fields[3:][:terminals]
        ]


def _ends_section(fields: list[str]) -> bool:
    """A record with data after its 0 is not an end: it is refused for its number."""
    return fields[0] == "0" and (_is_words(fields) or all(as_number(k) == 0 for k in fields))


def _is_words(fields: list[str]) -> bool:
    """Such as `0 END OF BUS DATA`, whose comment lacks its slash."""
    return len(fields) > 1 and fields[1].isalpha() and not any(k[:1].isdigit() for k in fields[1:])
