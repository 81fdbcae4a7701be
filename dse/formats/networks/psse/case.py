"""A RAW file's equipment in per unit, before it is laid out as a Network."""

import cmath
import math
from dataclasses import dataclass, field

from dse.formats.networks.matpower import PQ
from dse.formats.networks.psse.records import Record, as_number

# How the substation section names the equipment at a terminal: its bus, PSS/E's letter for its
# type, its other buses in rising order, and its id.
Terminal = tuple[int, str, tuple[int, ...], str]


@dataclass(slots=True)
class Bus:
    number: int
    name: str
    base_kv: float
    area: int
    voltage: complex  # as stored
    kind: int = PQ
    is_internal: bool = False
    part_of: int = 0  # the file's bus from which open switches part this one
    angle: float = 0.0  # as stored, in radians and not wrapped


@dataclass(slots=True)
class Branch:
    ends: list[int]
    circuit: str
    impedance: complex
    in_service: bool
    terminals: tuple[Terminal, ...] = ()  # of the from end, then of the to end unless a star point
    shunt_from: complex = 0j
    shunt_to: complex = 0j
    tap: complex = 1 + 0j


@dataclass(slots=True)
class Device:
    """A shunt, or anything through which power enters or leaves the AC network at a bus."""

    bus: int
    letter: str
    name: str
    in_service: bool
    shunt: complex = 0j
    load: complex = 0j
    generation: complex = 0j
    set_point: float = 0.0  # the |V| that it holds in a simulation, if any

    @property
    def terminal(self) -> Terminal:
        return self.bus, self.letter, (), self.name

    @property
    def is_shunt(self) -> bool:
        return self.letter in ("F", "S")


@dataclass
class Case:
    base_mva: float
    notices: list[str]
    buses: dict[int, Bus] = field(default_factory=dict)
    branches: list[Branch] = field(default_factory=list)
    devices: list[Device] = field(default_factory=list)
    highest_bus: int = 0

    def add_bus(self, bus: Bus) -> None:
        self.buses[bus.number] = bus
        self.highest_bus = max(self.highest_bus, bus.number)

    def bus(self, record: Record, column: str = "I") -> Bus:
        """The file's bus that a field names. A minus sign only marks the metered end."""
        number = abs(record.whole(column))
        bus = self.buses.get(number)
        if bus is None or bus.is_internal:
            record.refuse(f"bus {number} is not in the bus data. Add it or mend the number")
        return bus


def branch_terminals(letter: str, buses: list[int], circuit: str) -> tuple[Terminal, ...]:
    return tuple(
        (bus, letter, tuple(sorted(buses[:k] + buses[k + 1 :])), circuit)
        for k, bus in enumerate(buses)
    )


def stored_voltage(record: Record, magnitude: str, angle: str) -> complex:
    """An estimate never reads the stored solution, so a gap in it must not stop one."""
    vm, va = as_number(record.field(magnitude)), as_number(record.field(angle))
    return cmath.rect(vm if 0 < vm < 1e6 else 1.0, math.radians(va) if math.isfinite(va) else 0.0)


def some(names: list[str], most: int = 5) -> str:
    """The first few names, for a notice."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
