"""A PSS/E RAW file as a Network."""

from pathlib import Path

import numpy as np

from dse.arrays import Texts
from dse.formats import limits
from dse.formats.networks.matpower import ISOLATED, REFERENCE
from dse.formats.networks.psse.branches import add_lines, add_switches
from dse.formats.networks.psse.buses import add_bus_devices, add_buses
from dse.formats.networks.psse.case import Bus, Case
from dse.formats.networks.psse.converters import add_converters
from dse.formats.networks.psse.sections import RawFile, read_sections
from dse.formats.networks.psse.splitting import apply_switches
from dse.formats.networks.psse.substations import read_substations
from dse.formats.networks.psse.transformers import add_transformers
from dse.formats.text import read_text
from dse.grid.network import Dispatch, Network


def read_raw(path: Path) -> Network:
    raw = read_sections(read_text(path, limits.NETWORK_BYTES), str(path))
    return network_from_case(build_case(raw), path.stem)


def build_case(raw: RawFile) -> Case:
    """The order of these steps numbers the branches and new buses, which meter tables rely on."""
    case = Case(raw.base_mva, list(raw.notices))
    add_buses(case, raw)
    add_bus_devices(case, raw)
    add_lines(case, raw)
    add_transformers(case, raw)
    add_switches(case, raw)
    add_converters(case, raw)
    apply_switches(case, read_substations(case, raw))
    return case


def network_from_case(case: Case, name: str) -> Network:
    buses, branches = list(case.buses.values()), case.branches
    position = {bus.number: k for k, bus in enumerate(buses)}
    is_slack = np.array([bus.kind == REFERENCE for bus in buses])
    is_passive, shunt = ~is_slack, np.zeros(len(buses), dtype=complex)
    for device in case.devices:
        shunt[position[device.bus]] += device.shunt * device.in_service
        # A device that is off in the case may be on when the meters are read.
        is_passive[position[device.bus]] &= device.is_shunt
    return Network(
        name=name,
        base_mva=case.base_mva,
        bus_ids=np.array(list(position), dtype=np.int64),
        base_kv=np.array([bus.base_kv for bus in buses], dtype=float),
        bus_area=np.array([bus.area for bus in buses], dtype=np.int64),
        shunt=shunt,
        bus_in_service=np.array([bus.kind != ISOLATED for bus in buses]),
        is_slack=is_slack,
        slack_angle=np.where(is_slack, [bus.angle for bus in buses], 0.0),
        is_passive=is_passive,
        from_bus=np.array([position[branch.ends[0]] for branch in branches], dtype=np.int64),
        to_bus=np.array([position[branch.ends[1]] for branch in branches], dtype=np.int64),
        impedance=np.array([branch.impedance for branch in branches], dtype=complex),
        shunt_from=np.array([branch.shunt_from for branch in branches], dtype=complex),
        shunt_to=np.array([branch.shunt_to for branch in branches], dtype=complex),
        tap=np.array([branch.tap for branch in branches], dtype=complex),
        in_service=np.array([branch.in_service for branch in branches], dtype=bool),
        dispatch=_dispatch(case, position),
        internal_buses=tuple(bus.number for bus in buses if bus.is_internal),
        bus_labels=_bus_labels(buses),
        branch_labels={"circuit": np.array([branch.circuit for branch in branches], dtype=object)},
        notices=tuple(case.notices),
    )


def _bus_labels(buses: list[Bus]) -> dict[str, Texts]:
    labels = {"name": [bus.name for bus in buses]}
    if any(bus.part_of for bus in buses):
        labels["file_bus"] = [str(bus.part_of or bus.number) for bus in buses]
    return {column: np.array(texts, dtype=object) for column, texts in labels.items()}


def _dispatch(case: Case, position: dict[int, int]) -> Dispatch:
    load, generation = np.zeros((2, len(position)), dtype=complex)
    set_point = np.zeros(len(position))
    # Generators come last, so that their set point overrules a converter's.
    for device in sorted(case.devices, key=lambda device: device.letter == "M"):
        if device.in_service:
            k = position[device.bus]
            load[k] += device.load
            generation[k] += device.generation
            set_point[k] = device.set_point or set_point[k]
    voltage = np.array([bus.voltage for bus in case.buses.values()])
    regulated = set_point > 0
    voltage[regulated] *= set_point[regulated] / np.abs(voltage[regulated])
    return Dispatch(load, generation, regulated, voltage)
