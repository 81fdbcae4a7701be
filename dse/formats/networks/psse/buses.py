"""Buses, and the loads, shunts and machines at them."""

import math

from dse.formats.networks.matpower import ISOLATED, PQ, PV, REFERENCE
from dse.formats.networks.psse.case import Bus, Case, Device, stored_voltage
from dse.formats.networks.psse.records import Record
from dse.formats.networks.psse.sections import RawFile


def add_buses(case: Case, raw: RawFile) -> None:
    for record in raw.records("bus"):
        bus = _bus(record)
        if bus.number in case.buses:
            record.refuse(f"bus {bus.number} occurs twice. Give each bus its own number")
        case.add_bus(bus)
        if shunt := record.pair("GL", "BL"):
            case.devices.append(Device(bus.number, "F", "1", True, shunt=shunt / case.base_mva))


def add_bus_devices(case: Case, raw: RawFile) -> None:
    case.devices += [_load(case, record) for record in raw.records("load")]
    case.devices += [_generator(case, record) for record in raw.records("generator")]
    for section, letter, status, conductance, susceptance in (
        ("fixed shunt", "F", "STATUS", "GL", "BL"),
        ("switched shunt", "S", "STAT", "", "BINIT"),
    ):
        for record in raw.records(section):
            device = _device(case, record, letter, status)
            device.shunt = record.pair(conductance, susceptance) / case.base_mva
            case.devices.append(device)


def _bus(record: Record) -> Bus:
    number, base_kv = record.whole("I"), record.number("BASKV", 0)
    if number < 1:
        record.refuse(f"I is {number}. Number the buses from 1")
    if base_kv < 0:
        record.refuse(f"BASKV is {base_kv:g}. Give the voltage, or 0 if unknown")
    # PSS/E marks a generator bus that is at a reactive limit with −2.
    kind = PV if record.number("IDE", PQ) == -PV else record.code("IDE", PQ, ISOLATED)
    return Bus(
        number,
        record.text("NAME"),
        base_kv,
        record.whole("AREA", 1),
        stored_voltage(record, "VM", "VA"),
        kind,
        angle=math.radians(record.number("VA", 0)) if kind == REFERENCE else 0.0,
    )


def _device(case: Case, record: Record, letter: str, status: str) -> Device:
    return Device(case.bus(record).number, letter, record.text("ID", "1"), record.is_on(status))


def _load(case: Case, record: Record) -> Device:
    """S = (PL + j QL) + (IP + j IQ) |V| + (YP − j YQ) |V|², at the stored voltage."""
    device = _device(case, record, "L", "STATUS")
    vm = abs(case.buses[device.bus].voltage)
    power = record.pair("PL", "QL") + record.pair("IP", "IQ") * vm
    power += record.pair("YP", "YQ").conjugate() * vm**2
    device.load = power / case.base_mva
    if record.number("DGENF", 0):
        device.generation = record.pair("DGENP", "DGENQ") / case.base_mva
    return device


def _generator(case: Case, record: Record) -> Device:
    device = _device(case, record, "M", "STAT")
    device.generation = record.pair("PG", "QG") / case.base_mva
    bus, set_point = case.buses[device.bus], record.number("VS", 1)
    if bus.kind in (PV, REFERENCE):
        is_local = record.whole("IREG", 0) in (0, bus.number)  # otherwise VS is another bus's
        device.set_point = set_point if is_local and set_point > 0 else abs(bus.voltage)
    return device
