"""Applies a substation's open switches: splits buses, and detaches branch ends and devices."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace

from dse.formats.networks.matpower import ISOLATED, PQ, PV, REFERENCE
from dse.formats.networks.psse.case import Branch, Case, Device, Terminal, some
from dse.formats.networks.psse.substations import BusSection, Substations


@dataclass(eq=False)
class _Attached:
    """The equipment in service on one bus section."""

    section: BusSection
    ends: list[tuple[Branch, int]] = field(default_factory=list)
    devices: list[Device] = field(default_factory=list)

    @property
    def is_lone_end(self) -> bool:
        return not self.section.in_service or (len(self.ends) == 1 and not self.devices)

    @property
    def claim(self) -> tuple[bool, int, int, int]:
        """The section with the highest claim keeps the bus's number: the busiest junction."""
        terminals = len(self.ends) + len(self.devices)
        junction = terminals if self.ends and terminals > 1 else 0
        section = self.section
        return section.in_service, junction, len(section.nodes), -min(section.nodes)


def apply_switches(case: Case, substations: Substations) -> None:
    """A bus whose equipment is all joined stays as it is. New buses follow the star points."""
    parts = [
        part
        for attached in _attachments(case, substations).values()
        for part in sorted(attached.values(), key=lambda part: part.claim, reverse=True)[
            any(section.in_service for section in attached) :
        ]
    ]
    lone = Counter(id(branch) for part in parts if part.is_lone_end for branch, _ in part.ends)
    changes = []
    for part in parts:
        bus = part.section.bus
        if part.ends and not part.is_lone_end:
            changes.append(f"part of bus {bus} is now bus {_split(case, part)}")
            continue
        for device in part.devices:
            device.in_service = False
            changes.append(f"device {device.letter} '{device.name}' at bus {bus} is detached")
        for branch, end in part.ends:
            if branch.in_service:
                changes.append(_detach(case, branch, end, lone[id(branch)] == 2))
    if changes:
        case.notices.append(f"Open substation switches change the network: {some(changes, 10)}.")


def _attachments(case: Case, substations: Substations) -> dict[int, dict[BusSection, _Attached]]:
    """By bus, where it has several sections or a dead one. Ties between buses become branches."""
    found: dict[int, dict[BusSection, _Attached]] = defaultdict(dict)
    divided = {
        bus: sections
        for bus, sections in substations.sections.items()
        if (len(sections) > 1 or not sections[0].in_service) and case.buses[bus].kind != ISOLATED
    }
    unplaced = set()

    def on(section: BusSection) -> _Attached:
        return found[section.bus].setdefault(section, _Attached(section))

    def at(terminal: Terminal) -> _Attached:
        bus, section = terminal[0], substations.section_at.get(terminal)
        if section is None or section.bus != bus:
            unplaced.add(bus)
            section = min(divided[bus], key=lambda each: (not each.in_service, min(each.nodes)))
        return on(section)

    for branch in case.branches:
        for end, terminal in enumerate(branch.terminals):
            if branch.in_service and terminal[0] in divided:
                at(terminal).ends.append((branch, end))
    for device in case.devices:
        if device.in_service and device.bus in divided:
            at(device.terminal).devices.append(device)
    for tie in substations.ties:
        branch = Branch([each.bus for each in tie.sections], tie.circuit, 1j * tie.reactance, True)
        case.branches.append(branch)
        for end, section in enumerate(tie.sections):
            if section.bus in divided:
                on(section).ends.append((branch, end))
    if unplaced:
        case.notices.append(
            "Equipment with no terminal in the substation data is put on its bus's first node, "
            f"though open switches divide the bus: bus {some([str(k) for k in sorted(unplaced)])}."
        )
    return dict(sorted(found.items()))


def _split(case: Case, part: _Attached) -> int:
    old = case.buses[part.section.bus]
    name = f"{old.name} node {min(part.section.nodes)}".strip()
    voltage = part.section.voltage or old.voltage
    new = replace(old, number=case.highest_bus + 1, name=name, voltage=voltage, kind=PQ)
    new.part_of = old.number
    case.add_bus(new)
    for branch, end in part.ends:
        branch.ends[end] = new.number
    for device in part.devices:
        device.bus = new.number
    # The reference goes with its generators.
    if old.kind == REFERENCE and any(map(_is_running, part.devices)):
        stays = any(_is_running(device) for device in case.devices if device.bus == old.number)
        old.kind, new.kind = (REFERENCE, PV) if stays else (PQ, REFERENCE)
    return new.number


def _is_running(device: Device) -> bool:
    return device.letter == "M" and device.in_service


def _detach(case: Case, branch: Branch, end: int, both_ends: bool) -> str:
    """A branch that is open at one end is still charged from the other, so that end gets a bus."""
    label = f"branch {branch.ends[0]}-{branch.ends[1]} '{branch.circuit}'"
    if both_ends:
        branch.in_service = False
        return f"{label} is open"
    old, far = (case.buses[branch.ends[k]] for k in (end, 1 - end))
    voltage = far.voltage / branch.tap if end else far.voltage * branch.tap
    number, name = case.highest_bus + 1, f"open end of {label}"
    new = replace(old, number=number, name=name, voltage=voltage, kind=PQ, is_internal=True)
    new.part_of = old.number
    case.add_bus(new)
    branch.ends[end] = number
    return f"{label} is open at bus {old.number} and ends at the new bus {number}"
