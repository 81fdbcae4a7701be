"""A pandapower network and its measurement table."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dse.arrays import Bools, Floats, Ints, Texts
from dse.errors import InputError
from dse.formats.lookup import positions
from dse.formats.meters.device_sums import summed
from dse.formats.meters.equipment_names import PlacementError
from dse.formats.meters.rows import (
    checked_sigma,
    joined,
    judged,
    unit_sizes,
)
from dse.formats.meters.terminals import Spot, Terminals
from dse.formats.networks.pandapower_elements import WINDINGS
from dse.formats.networks.pandapower_equipment import INJECTORS
from dse.formats.networks.pandapower_grid import convert_grid, converting
from dse.formats.tables.blocks import Block
from dse.formats.tables.reader import texts
from dse.grid.measurements import Measurements
from dse.grid.network import Network
from dse.grid.readings import IS_INJECTION, Kind, Readings

_AT_BUS = {"v": Kind.VM, "va": Kind.VA, "p": Kind.P_INJ, "q": Kind.Q_INJ}
# pandapower's CIM converter writes `angle` for `va`.
_READ_AT_BUS = _AT_BUS | {"angle": Kind.VA}
_AT_FROM = {"p": Kind.P_FROM, "q": Kind.Q_FROM, "i": Kind.IM_FROM, "ia": Kind.IA_FROM}
_AT_TO = {"p": Kind.P_TO, "q": Kind.Q_TO, "i": Kind.IM_TO, "ia": Kind.IA_TO}
# Each element's sides, and whether each is the to end of its branch.
_SIDES = {
    "line": {"from": False, "to": True},
    "impedance": {"from": False, "to": True},
    "trafo": {"hv": False, "lv": True},
    "trafo3w": dict(zip(WINDINGS, (False, True, True), strict=True)),
}
# As in pandapower's results, these count what they generate. All else counts what it takes.
_GENERATORS = ("gen", "sgen", "ext_grid", "asymmetric_sgen")
_BUS_TYPE_NAMES = np.array(sorted(_AT_BUS, key=_AT_BUS.__getitem__), dtype=object)
_LABELS = ("name", "measurement_type", "element_type", "element", "side")


def from_pandapower(net: Any) -> tuple[Network, Measurements]:
    """Convert a pandapower network and its `measurement` table. `net` is left unchanged.

    In the results, `bus` is pandapower's bus index and a measurement's `id` is its index.
    Each branch carries its `element_type` and `element`.
    """
    if not hasattr(net, "user_pf_options"):
        raise InputError(
            f"from_pandapower takes a pandapower network, not a {type(net).__name__}. "
            "To read a JSON file, use dse.load_network and dse.read_measurements."
        )
    network = convert_grid(net, str(net.name or "net"), "net")
    return network, replace(convert_meters(net, network, "net"), network=network)


def convert_meters(net: Any, network: Network, source: str) -> Measurements:
    """The table's rows in order, then the exact rows that pandapower's model implies."""
    with converting(source):
        table = net.measurement
        columns = {"id": table.index.to_numpy()}
        columns |= {name: texts(table[name]) for name in _LABELS}
        columns["element"] = table.element.to_numpy(np.int64)
        columns |= {"value": table.value.to_numpy(float), "sigma": table.std_dev.to_numpy(float)}
        if "exact" in table:
            columns["exact"] = texts(table.exact)
        block = Block(source, "measurement", table.index.to_numpy(), columns)
        metered = _metered(net, network, block)
        implied = _implied(net, network, summed(network, metered))
        return summed(network, joined([metered, implied]) if len(implied) else metered)


def _metered(net: Any, network: Network, block: Block) -> Measurements:
    table = net.measurement
    kind, element = np.full((2, len(table)), -1)
    at_bus = (table.element_type == "bus").to_numpy()
    kind[at_bus] = table.measurement_type[at_bus].map(_READ_AT_BUS).fillna(-1)
    element[at_bus] = _find(network.bus_labels, "bus", table.element[at_bus])
    for name, sides in _SIDES.items():
        for side, at_to in sides.items():
            rows = _is_on_side(net, name, side)
            kind[rows] = table.measurement_type[rows].map(_AT_TO if at_to else _AT_FROM).fillna(-1)
            winding = side if name == "trafo3w" else ""
            element[rows] = _find(network.branch_labels, name, table.element[rows], winding)
    on_device = table.element_type.isin((*INJECTORS, "shunt", "switch")).to_numpy()
    terminal, sign = np.full(len(table), -1), np.ones(len(table))
    unused, terminals = np.full(len(table), "", dtype=object), Terminals(network)
    for row in np.flatnonzero(on_device).tolist():
        spot = _on_device(net, terminals, block, row)
        kind[row], element[row], terminal[row], sign[row], unused[row] = spot
    block.refuse(
        at_bus & (element < 0), "net.bus has no bus {element}. Give its index as `element`."
    )
    block.refuse(
        ~(at_bus | on_device | table.element_type.isin(list(_SIDES)).to_numpy()),
        f"element_type is `{{element_type}}`, but it must be bus, {', '.join(_SIDES)} or a device.",
    )
    block.refuse(
        element < 0,
        "the network has no {element_type} {element} with a side `{side}`. Give its index as "
        "`element`, and as `side` from or to for a line, and hv, mv or lv for a transformer.",
    )
    block.refuse(
        kind < 0,
        "a {element_type} has no meter of type `{measurement_type}`. Use v, va, p or q at a bus, "
        "and p, q, i or ia on a branch.",
    )
    unit = _units(network, kind, element)
    unit[on_device] = (np.abs(unit) * sign)[on_device]
    value = block.columns["value"] / unit
    sigma = checked_sigma(block, value, block.columns["sigma"] / np.abs(unit))
    readings = Readings(kind.astype(np.int8), element, value, sigma)
    return judged(network, Measurements(readings, unit, unused, block.columns, terminal=terminal))


def _on_device(net: Any, terminals: Terminals, block: Block, row: int) -> Spot:
    """pandapower's estimator skips these rows, so a net may have any fault in them unnoticed."""
    type, table, index, side = (str(block.columns[name][row]) for name in _LABELS[1:])
    if table != "switch":
        side = ""
    elif int(index) in net.switch.index:  # as on a line, the side may be a bus
        buses = net.switch.loc[int(index), ["bus", "element"]]
        side = {str(buses.element): "2", str(buses.bus): "1"}.get(side.removesuffix(".0"), side)
    try:
        if type in ("p", "q", "i", "v", "va"):
            spot = terminals.spot(type, f"{table} {index}", side, table)
            is_turned = table in _GENERATORS and IS_INJECTION[spot.kind]
            return spot._replace(sign=-spot.sign) if is_turned else spot
    except PlacementError:
        pass
    return Spot(Kind.P_INJ, 0, unused="the network has no such device, side or type of meter")


def _is_on_side(net: Any, name: str, side: str) -> Bools:
    """A side is given by its name or by its bus."""
    table = net.measurement
    bus = net[name][f"{side}_bus"].reindex(table.element).to_numpy(float)
    by_bus = pd.to_numeric(table.side, errors="coerce").to_numpy(float) == bus
    return (table.element_type == name).to_numpy() & (by_bus | (texts(table.side) == side))


def _find(labels: Mapping[str, Texts], name: str, indices: Any, winding: str = "") -> Ints:
    """The positions of the buses or branches that stand for these elements, or -1."""
    of_type = np.flatnonzero(
        (labels["element_type"] == name) & (labels.get("winding", "") == winding)
    )
    return np.append(of_type, -1)[positions(labels["element"][of_type], np.asarray(indices))]


def _units(network: Network, kind: Ints, element: Ints) -> Floats:
    """pandapower's bus powers are load-positive."""
    return unit_sizes(network, kind, element, "engineering") * np.where(IS_INJECTION[kind], -1, 1)


def _implied(net: Any, network: Network, metered: Measurements) -> Measurements:
    """An extended ward's source holds its voltage and gives no active power."""
    sources = _find(network.bus_labels, "xward", net.xward.index)
    live = network.energized[sources]
    parts = [(Kind.VM, sources[live]), (Kind.P_INJ, sources[live])]
    used = metered.readings.take(metered.usable)
    for power in (Kind.P_INJ, Kind.Q_INJ):
        parts.append((power, _idle_busbars(network, used.element[used.kind == power])))
    element = np.concatenate([buses for _, buses in parts])
    kind = np.repeat([part[0] for part in parts], [len(part[1]) for part in parts]).astype(np.int8)
    value, sigma = np.zeros((2, len(kind)))
    value[: live.sum()] = net.xward.vm_pu[live]
    blank = np.full(len(kind), "", dtype=object)
    columns = dict.fromkeys(metered.columns, blank) | {
        "name": blank + "implied by the model",
        "measurement_type": _BUS_TYPE_NAMES[kind],
        "element_type": network.bus_labels["element_type"][element],
        "element": network.bus_labels["element"][element],
        "value": value,
        "sigma": sigma,
    }
    readings = Readings(kind, element, value, sigma)
    return Measurements(readings, _units(network, kind, element), blank, columns)


def _idle_busbars(network: Network, metered: Ints) -> Ints:
    """Unmetered passive buses that closed switches join to a metered one.

    pandapower fuses such buses and takes their meters for the whole injection. Holding the others
    at zero says the same.
    """
    fused = np.zeros(network.n_branches, dtype=bool)
    fused[network.couplers] = network.branch_labels["element_type"][network.couplers] == "switch"
    group = replace(network, in_service=fused).island
    idle = network.is_passive & np.isin(group, group[metered])
    idle[metered] = False
    return np.flatnonzero(idle)
