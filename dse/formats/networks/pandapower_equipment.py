"""The terminals of a pandapower network's elements. An id is a table and an index: `load 3`."""

from collections.abc import Iterator
from typing import Any

from dse.formats.tables.reader import texts
from dse.grid.equipment import Equipment, Role, Terminal
from dse.grid.network import Network

INJECTORS = (
    *("load", "sgen", "gen", "ext_grid", "storage", "motor", "ward", "xward"),
    *("asymmetric_load", "asymmetric_sgen"),
)
SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
# By winding: each terminal's number, and the end of the branch that it is.
_ENDS = {
    "": ((1, Role.FROM_END), (2, Role.TO_END)),
    "hv": ((1, Role.FROM_END),),
    "mv": ((2, Role.TO_END),),
    "lv": ((3, Role.TO_END),),
}


def equipment(net: Any, network: Network) -> Equipment:
    position = {id: k for k, id in enumerate(network.bus_ids.tolist())}
    ends = list(_branch_ends(network))
    buses = [
        Terminal(f"bus {id}", "", "bus", 1, Role.VOLTAGE_ONLY, position[id]) for id in net.bus.index
    ]
    return Equipment(
        (*ends, *_feeder_switches(net, ends, position), *_devices(net, position), *buses)
    )


def _branch_ends(network: Network) -> Iterator[Terminal]:
    labels = (
        network.branch_labels[name] for name in ("element_type", "element", "winding", "name")
    )
    buses, closed = (
        (network.from_bus.tolist(), network.to_bus.tolist()),
        network.in_service.tolist(),
    )
    for k, (table, index, winding, name) in enumerate(zip(*labels, strict=True)):
        for side, role in () if table == "xward" else _ENDS[winding]:
            yield Terminal(
                f"{table} {index}", name, table, side, role, buses[role][k], k, closed[k]
            )


def _feeder_switches(
    net: Any, ends: list[Terminal], position: dict[int, int]
) -> Iterator[Terminal]:
    """A closed one carries its branch's power. Its terminal 1 is on the bus's side."""
    rows = {(end.id, end.bus): row for row, end in enumerate(ends)}
    table = net.switch[net.switch.et.isin(list(SWITCHED))]
    columns = table.index, texts(table["name"]), table.et, table.element, table.bus, table.closed
    for index, name, et, element, bus, closed in zip(*columns, strict=True):
        at = position.get(bus, -1)
        row = rows.get((f"{SWITCHED[et]} {int(element)}", at))
        for side, sign in ((1, 1), (2, -1)):
            end = Terminal(f"switch {index}", name, "switch", side, Role.VOLTAGE_ONLY, at)
            if row is not None:
                end = end._replace(branch=ends[row].branch)
            if row is not None and closed:
                yield end._replace(role=Role.SERIES, carries=row, sign=sign)
            else:
                yield end._replace(connected=side == 1)


def _devices(net: Any, position: dict[int, int]) -> Iterator[Terminal]:
    places = [(kind, 1, "bus") for kind in (*INJECTORS, "shunt")]
    for kind, side, column in (*places, ("dcline", 1, "from_bus"), ("dcline", 2, "to_bus")):
        table, role = net[kind], Role.SHUNT if kind == "shunt" else Role.INJECTION
        columns = table.index, texts(table["name"]), table[column], table.in_service
        for index, name, bus, is_on in zip(*columns, strict=True):
            # A ward's meter also sees its impedance, which is no part of the bus's injection.
            is_mixed = kind == "xward" or (
                kind == "ward" and bool(table.pz_mw[index] or table.qz_mvar[index])
            )
            id, at = f"{kind} {index}", position.get(bus, -1)
            yield Terminal(id, name, kind, side, role, at, -1, bool(is_on), has_shunt=is_mixed)
