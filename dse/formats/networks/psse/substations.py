"""The substation section: which nodes of a bus its closed switches join, and what is on them."""

from dataclasses import dataclass, field

from dse.formats.networks.psse.case import Case, Terminal, stored_voltage
from dse.formats.networks.psse.layouts import layout
from dse.formats.networks.psse.records import Record, parse_layout
from dse.formats.networks.psse.sections import Entry, RawFile

_OTHER_BUSES = {"B": "J", "2": "J", "3": "JK"}


@dataclass(eq=False)
class BusSection:
    """Nodes of one bus that closed switches join."""

    bus: int
    nodes: list[int]
    in_service: bool
    voltage: complex | None  # as stored, if it is


@dataclass(frozen=True)
class Tie:
    """A closed switch between the nodes of two different buses."""

    sections: tuple[BusSection, BusSection]
    circuit: str
    reactance: float


@dataclass
class Substations:
    sections: dict[int, list[BusSection]] = field(default_factory=dict)  # by bus
    section_at: dict[Terminal, BusSection] = field(default_factory=dict)
    ties: list[Tie] = field(default_factory=list)


def read_substations(case: Case, raw: RawFile) -> Substations:
    substations = Substations()
    for entry in raw.entries("substation"):
        nodes, switches, terminals = (
            _part(entry, f"substation {kind}", raw.revision)
            for kind in ("node", "switching device", "terminal")
        )
        section_of = _nodes(case, nodes)
        substations.ties += _close_switches(section_of, switches)
        for section in dict.fromkeys(section_of.values()):
            substations.sections.setdefault(section.bus, []).append(section)
        for record in terminals:
            substations.section_at[_terminal(record)] = _section(section_of, record, "NI")
    return substations


def _part(entry: Entry, kind: str, revision: int) -> list[Record]:
    return [record for record in entry if record.layout is layout(kind, revision)]


def _nodes(case: Case, records: list[Record]) -> dict[int, BusSection]:
    section_of = {}
    for record in records:
        node = record.whole("NI")
        if node in section_of:
            record.refuse(f"node {node} occurs twice. Give each node its own number")
        voltage = stored_voltage(record, "VM", "VA") if record.field("VM") else None
        section_of[node] = BusSection(
            case.bus(record).number, [node], record.is_on("STATUS"), voltage
        )
    return section_of


def _section(section_of: dict[int, BusSection], record: Record, column: str) -> BusSection:
    node = record.whole(column)
    if node not in section_of:
        record.refuse(f"node {node} is not in this substation. Add it or mend the number")
    return section_of[node]


def _close_switches(section_of: dict[int, BusSection], switches: list[Record]) -> list[Tie]:
    """Merge the sections of each bus. STATUS 2 is a breaker that is stuck closed."""
    between_buses = []
    for switch in switches:
        one, other = (_section(section_of, switch, column) for column in ("NI", "NJ"))
        if not (switch.code("STATUS", 0, 2) and one.in_service and other.in_service):
            continue
        if one.bus != other.bus:
            between_buses.append(switch)
        elif one is not other:
            if len(one.nodes) < len(other.nodes):
                one, other = other, one
            one.nodes += other.nodes
            section_of.update(dict.fromkeys(other.nodes, one))
    return [
        Tie(
            (section_of[switch.whole("NI")], section_of[switch.whole("NJ")]),
            switch.text("CKT", "1"),
            switch.number("X", 0.0001),
        )
        for switch in between_buses
    ]


def _terminal(record: Record) -> Terminal:
    """The id comes last, after the other buses, whose columns some exporters pad."""
    letter = record.text("TYPE").upper()
    others = _OTHER_BUSES.get(letter, "")
    padding = "'-' " * (len(record.fields) - 4 - len(others))
    columns = f"I NI 'TYPE' {' '.join(others)} {padding} 'ID'"
    record = Record(
        record.source, record.line, record.fields, parse_layout(record.layout.kind, columns)
    )
    buses = tuple(sorted(abs(record.whole(column)) for column in others))
    return record.whole("I"), letter, buses, record.text("ID", "1")
