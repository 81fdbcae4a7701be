"""A reduced model as a Network."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from dse.arrays import Ints, Texts
from dse.errors import InputError
from dse.formats.networks.powsybl.layout import Layout
from dse.formats.networks.powsybl.parts import BASE_MVA, counted
from dse.formats.networks.powsybl.terminals import equipment
from dse.grid.equipment import Equipment, Role
from dse.grid.network import Network

_NOT_SOURCES = ("load", "static_var_compensator")


def assemble(
    layout: Layout, operators: dict[str, str], levels: dict[str, str], name: str, source: str
) -> Network:
    """Without a dispatch or slack. `operators` and `levels`, their names, go by voltage level."""
    buses, branches, found = layout.buses, layout.branches, equipment(layout)
    if not branches:
        raise InputError(f"{source}: the model has no lines or transformers. Export all of it.")
    shunt, takes_power = np.zeros(len(buses), complex), np.array([b.takes_power for b in buses])
    for terminal in found.terminals:
        if terminal.role == Role.SHUNT and terminal.connected:
            shunt[terminal.bus] += terminal.admittance
        elif terminal.role == Role.INJECTION:
            takes_power[terminal.bus] = True
    ids, ends = layout.bus_numbers(), np.array([branch.nodes for branch in branches]).T
    is_inside = np.array([bus.kind not in ("bus", "busbar_section") for bus in buses])
    operator = _texts([operators.get(bus.level, "") for bus in buses])
    network = Network(
        name=name,
        base_mva=BASE_MVA,
        bus_ids=ids,
        base_kv=np.array([bus.kv for bus in buses], dtype=float),
        bus_area=_areas(operator, ends),
        shunt=shunt,
        bus_in_service=np.ones(len(buses), dtype=bool),
        is_slack=np.zeros(len(buses), dtype=bool),
        slack_angle=np.zeros(len(buses)),
        is_passive=~takes_power,
        from_bus=ends[0].copy(),
        to_bus=ends[1].copy(),
        impedance=np.array([branch.impedance for branch in branches], dtype=complex),
        shunt_from=np.array([branch.shunt_from for branch in branches], dtype=complex),
        shunt_to=np.array([branch.shunt_to for branch in branches], dtype=complex),
        tap=np.array([branch.tap for branch in branches], dtype=complex),
        in_service=np.array([branch.in_service for branch in branches], dtype=bool),
        internal_buses=tuple(ids[is_inside & ~takes_power].tolist()),
        bus_labels={
            "element_type": _texts([bus.kind for bus in buses]),
            "element": _texts([bus.id for bus in buses]),
            "name": _texts([bus.name for bus in buses]),
            "voltage_level": _texts([levels[bus.level] for bus in buses]),
            "topological_node": _texts([bus.topological_node for bus in buses]),
            "operator": operator,
        },
        branch_labels=_branch_labels(layout, found),
        notices=tuple(layout.parts.notices),
        tap_changers={k: b.changer for k, b in enumerate(branches) if b.changer is not None},
        equipment=found,
    )
    _check_numbers(network, source)
    return _without_dead_islands(network, layout)


def _areas(operator: Texts, ends: Ints) -> Ints:
    """Numbered by name. A bus of no operator, such as a tee on a line, goes to a neighbour's."""
    while (spreading := (operator[ends] == "") & (operator[ends[::-1]] != "")).any():
        operator[ends[spreading]] = operator[ends[::-1][spreading]]
    names = sorted(set(operator), key=lambda name: (name == "", name))
    number = {name: k for k, name in enumerate(names, 1)}
    return np.array([number[name] for name in operator])


def _branch_labels(layout: Layout, found: Equipment) -> dict[str, Texts]:
    breakers = defaultdict(set)
    for terminal in found.terminals:
        if terminal.kind == "breaker" and terminal.role not in (Role.FROM_END, Role.TO_END):
            breakers[terminal.branch].add(terminal.id)
    branches, sides = layout.branches, layout.parts.file_sides
    return {
        "element_type": _texts([branch.kind for branch in branches]),
        "element": _texts([branch.id for branch in branches]),
        "name": _texts([branch.name for branch in branches]),
        "from_side": np.array([sides.get((b.id, b.sides[0]), b.sides[0]) for b in branches]),
        "breakers": _texts(["; ".join(sorted(breakers[k])) for k in range(len(branches))]),
    }


def _check_numbers(network: Network, source: str) -> None:
    numbers = [network.impedance, network.shunt_from, network.shunt_to, network.tap]
    for wrong, labels, what in (
        (
            ~np.isfinite(numbers).all(axis=0) | (network.tap == 0),
            network.branch_labels,
            "a parameter",
        ),
        (~np.isfinite(network.shunt), network.bus_labels, "a shunt"),
    ):
        if wrong.any():
            kind, id = (labels[column][wrong][0] for column in ("element_type", "element"))
            raise InputError(f"{source}: {kind} {id} has {what} that is NaN or infinite. Mend it.")


def _without_dead_islands(network: Network, layout: Layout) -> Network:
    """What no source feeds is dead.

    A model with no source at all is kept. So is a lone bus, which closing one switch would feed.
    """
    is_fed = np.array([bus.takes_power for bus in layout.buses])
    for terminal in network.equipment.terminals:
        if terminal.role == Role.INJECTION and terminal.kind not in _NOT_SOURCES:
            is_fed[terminal.bus] |= terminal.connected
    if not is_fed.any():
        return network
    dead = network.energized & ~np.isin(network.island, network.island[is_fed])
    if not dead.any():
        return network
    which = counted("node", network.bus_labels["element"][dead].tolist())
    notice = f"No source feeds {which}, so they are taken as dead."
    return replace(network, bus_in_service=~dead, notices=(*network.notices, notice))


def _texts(values: list[str]) -> Texts:
    return np.array(values, dtype=object)
