"""DC lines, FACTS and GNE devices and induction machines, as injections at their buses.

An estimate needs only to know that power may enter there. The file does not store their solved
power, so a simulation takes the scheduled active power, and a converter holds its bus's stored |V|.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from dse.formats.networks.psse.branches import check_ends
from dse.formats.networks.psse.case import Branch, Case, Device, some
from dse.formats.networks.psse.records import Record
from dse.formats.networks.psse.sections import Entry, RawFile

_BYPASSED, _CONSTANT_IMPEDANCE = 2, 3  # modes of a series FACTS device
_POWER, _CURRENT = 1, 2  # modes of a DC line


@dataclass(frozen=True)
class _Injection:
    record: Record
    in_service: bool
    power: complex = 0j  # into the AC network, in MVA
    holds_voltage: bool = True
    column: str = "I"


def add_converters(case: Case, raw: RawFile) -> None:
    for section, (letter, injections) in _KINDS.items():
        buses, strays = set(), set()
        for entry in raw.entries(section):
            name = entry[0].text("ID", "1") if letter == "I" else entry[0].text("NAME")
            for each in injections(entry):
                number = abs(each.record.whole(each.column))
                bus = case.buses.get(number)
                if bus is None or bus.is_internal:
                    strays.add(number)
                    continue
                device = Device(number, letter, name, each.in_service)
                device.generation = each.power / case.base_mva
                device.set_point = abs(bus.voltage) * each.holds_voltage
                case.devices.append(device)
                buses |= {number} if each.in_service else set()
        if buses:
            case.notices.append(
                f"Each {section} is taken as an injection, which `p_inj` and `q_inj` readings "
                f"must include, at bus {some([str(k) for k in sorted(buses)])}."
            )
        if strays:
            case.notices.append(
                f"The {section} data name buses that the file lacks, and those terminals are "
                f"left out: bus {some([str(k) for k in sorted(strays)])}."
            )
    case.branches += _series_impedances(case, raw)


def _two_terminal(entry: Entry) -> Iterator[_Injection]:
    """The inverter's DC voltage is VSCHD − RCOMP I, and the rectifier's is RDC I above it."""
    line, rectifier, inverter = entry
    mode, demand = line.code("MDC", 0, 2, default=0), line.number("SETVL", 0)
    kv, ohms, compounding = (line.number(column, 0) for column in ("VSCHD", "RDC", "RCOMP"))
    if mode == _CURRENT:
        ka = abs(demand) / 1000
    else:  # |SETVL| = VSCHD I + slope I², at the rectifier if it is positive
        slope = ohms * (demand > 0) - compounding
        root = math.sqrt(max(kv**2 + 4 * slope * abs(demand), 0))
        ka = 2 * abs(demand) / (kv + root) if kv > 0 else 0
    delivered = (kv - compounding * ka) * ka
    yield _Injection(rectifier, mode > 0, -delivered - ohms * ka**2)
    yield _Injection(inverter, mode > 0, delivered)


def _vsc(entry: Entry) -> Iterator[_Injection]:
    """A converter of TYPE 2 feeds DCSET, and one of TYPE 1 takes that up."""
    line, *converters = entry
    kinds = [converter.code("TYPE", 0, 2) for converter in converters]
    fed = sum(c.number("DCSET", 0) for c, kind in zip(converters, kinds, strict=True) if kind == 2)
    for converter, kind in zip(converters, kinds, strict=True):
        power = (fed if kind == 2 else -fed) * all(kinds)
        yield _Injection(converter, line.is_on("MDC") and kind > 0, power)


def _multi_terminal(entry: Entry) -> Iterator[_Injection]:
    """SETVL is the DC voltage at the converters that hold it. The others draw it, in MW or A."""
    line, *converters = entry
    mode = line.code("MDC", 0, 2, default=0)
    holding = {line.number("VCONV", 0), line.number("VCONVN", 0)}
    holders = [c for c in converters if c.number("I") in holding]
    kv = max((abs(holder.number("SETVL", 0)) for holder in holders), default=0)
    scale = 1 if mode == _POWER else kv / 1000
    drawn = [(c, c.number("SETVL", 0) * scale) for c in converters if c not in holders]
    for converter, power in drawn:
        yield _Injection(converter, mode > 0, -power)
    for holder in holders:
        yield _Injection(holder, mode > 0, sum(power for _, power in drawn) / len(holders))


def _facts(entry: Entry) -> Iterator[_Injection]:
    """The shunt element is at I. A series element delivers PDES + j QDES to J."""
    device = entry[0]
    mode = device.code("MODE", 0, 8)
    controls_flow = device.whole("J", 0) != 0 and mode not in (_BYPASSED, _CONSTANT_IMPEDANCE)
    flow = device.pair("PDES", "QDES") * controls_flow
    has_shunt = device.number("SHMX", 9999) > 0
    if has_shunt or controls_flow or not device.whole("J", 0):
        yield _Injection(device, mode > 0, -flow, has_shunt)
    if controls_flow:
        yield _Injection(device, mode > 0, flow, False, "J")


def _series_impedances(case: Case, raw: RawFile) -> Iterator[Branch]:
    """A series FACTS element that is bypassed, or fixed at SET1 + j SET2, is a branch."""
    for device in raw.records("FACTS device"):
        mode, name = device.whole("MODE", 1), device.text("NAME")
        if device.whole("J", 0) and mode in (_BYPASSED, _CONSTANT_IMPEDANCE):
            ends = [case.bus(device, column).number for column in "IJ"]
            check_ends(device, ends, True)
            impedance = device.pair("SET1", "SET2") * (mode == _CONSTANT_IMPEDANCE)
            yield Branch(ends, name, impedance, True, tuple((bus, "A", (), name) for bus in ends))


def _gne(entry: Entry) -> Iterator[_Injection]:
    for terminal in entry[1:]:
        yield _Injection(terminal, True, holds_voltage=False)


def _induction_machine(entry: Entry) -> Iterator[_Injection]:
    machine = entry[0]
    yield _Injection(machine, machine.is_on("STAT"), -machine.number("PSET", 0), False)


_KINDS: dict[str, tuple[str, Callable[[Entry], Iterator[_Injection]]]] = {
    "two-terminal DC line": ("D", _two_terminal),
    "VSC DC line": ("V", _vsc),
    "multi-terminal DC line": ("N", _multi_terminal),
    "FACTS device": ("A", _facts),
    "GNE device": ("G", _gne),
    "induction machine": ("I", _induction_machine),
}
