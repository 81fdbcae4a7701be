"""Lines and system switching devices."""

from math import isnan

from dse.formats.networks.psse.case import Branch, Case, branch_terminals, some
from dse.formats.networks.psse.records import Record, as_number, is_quoted
from dse.formats.networks.psse.sections import RawFile


def add_lines(case: Case, raw: RawFile) -> None:
    bypassed, dangling = [], []
    for record in raw.records("branch"):
        ends = [abs(record.whole(column)) for column in "IJ"]
        if not record.is_on("STAT") and not all(bus in case.buses for bus in ends):
            dangling.append(f"{ends[0]}-{ends[1]}")
            continue
        name = record.field("NAME")
        if not is_quoted(name) and not isnan(as_number(name)):
            record.refuse(
                f"NAME is the number {name}, as if the record were of revision 33. Mend the "
                "revision in the first line, or put the name in quotes"
            )
        line = _between(case, record, complex(record.number("R", 0), record.number("X")))
        half = 0.5j * record.number("B", 0)
        line.shunt_from = half + record.pair("GI", "BI")
        line.shunt_to = half + record.pair("GJ", "BJ")
        if line.in_service and _is_bypassed(record):
            line.impedance = 0j
            bypassed.append(f"{line.ends[0]}-{line.ends[1]} '{line.circuit}'")
        case.branches.append(line)
    if dangling:
        case.notices.append(
            "Open lines to buses that the file lacks are left out, and take no branch number: "
            f"{some(dangling)}."
        )
    if bypassed:
        case.notices.append(f"Bypassed branches have no series impedance: {some(bypassed)}.")


def add_switches(case: Case, raw: RawFile) -> None:
    for record in raw.records("system switching device"):
        case.branches.append(_between(case, record, 1j * record.number("X", 0.0001)))


def check_ends(record: Record, ends: list[int], in_service: bool) -> None:
    if in_service and ends[0] == ends[1]:
        record.refuse(f"both ends are at bus {ends[0]}. Mend a number or set the status to 0")


def _between(case: Case, record: Record, impedance: complex) -> Branch:
    ends = [case.bus(record, "I").number, case.bus(record, "J").number]
    circuit, in_service = record.text("CKT", "1"), record.is_on("STAT")
    check_ends(record, ends, in_service)
    return Branch(ends, circuit, impedance, in_service, branch_terminals("B", ends, circuit))


def _is_bypassed(record: Record) -> bool:
    """MET, LEN and pairs for the owners follow BP. Without the flag, MET stands in its place."""
    following = len(record.fields) - record.layout.positions.get("BP", len(record.fields)) - 1
    return following >= 2 and following % 2 == 0 and record.number("BP", 0) == 1
