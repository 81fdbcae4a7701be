"""Records where each terminal of the file went."""

from dse.formats.networks.powsybl.layout import Layout
from dse.formats.networks.powsybl.parts import Branch, Device, Switch
from dse.formats.networks.powsybl.reduction import Port
from dse.grid.equipment import Equipment, Role, Terminal


def equipment(layout: Layout) -> Equipment:
    parts, reduction = layout.parts, layout.reduction
    # A disconnected terminal is no equipment of the file's.
    switches = [switch for switch in parts.switches if switch.kind != "terminal"]
    ports = [Port(branch, end) for branch in parts.branches for end in (0, 1) if branch.sides[end]]
    ports += [Port(device, 0) for device in parts.devices]
    ports += [Port(switch, end) for switch in switches for end in (0, 1)]
    rows = {port: row for row, port in enumerate(ports)}
    terminals = [_terminal(layout, port) for port in ports]

    for row, port in enumerate(ports):
        carried = reduction.carried(port) if port.part in reduction.reduced else None
        if carried and carried[0] in rows:
            other, sign = rows[carried[0]], carried[1]
            changes = {"carries": other, "sign": sign, "branch": terminals[other].branch}
            terminals[row] = terminals[row]._replace(role=Role.SERIES, **changes)  # type: ignore[arg-type]

    by_side = {(terminal.id, terminal.side): row for row, terminal in enumerate(terminals)}
    for id, name, kind, side, other_id, other_side, sign in parts.twins:
        other = by_side[other_id, other_side]
        twin = terminals[other]._replace(id=id, name=name, kind=kind, side=side)
        terminals.append(
            twin if sign > 0 else twin._replace(role=Role.SERIES, carries=other, sign=sign)
        )

    taken = {terminal.id for terminal in terminals}
    for k, bus in enumerate(layout.buses):
        for id in (bus.id, bus.topological_node):
            if id and id not in taken:
                taken.add(id)
                terminals.append(Terminal(id, "", "bus", 1, Role.VOLTAGE_ONLY, k))

    aliases = {id.strip(): id for id in taken if id != id.strip()}  # UCTE-DEF pads its codes
    return Equipment(
        tuple(t._replace(side=parts.file_sides.get((t.id, t.side), t.side)) for t in terminals),
        aliases | {alias: id for alias, id in parts.aliases.items() if id in taken},
        tuple(k for k, bus in enumerate(layout.buses) if bus.takes_power),
    )


def _terminal(layout: Layout, port: Port) -> Terminal:
    part, end = port
    node = part.node if isinstance(part, Device) else part.nodes[end]
    bus, connected = layout.bus_of[node], not layout.reduction.is_cut_off(node)
    who = part.id, part.name, part.kind
    if isinstance(part, Device):
        connected &= part.connected
        return Terminal(*who, part.side, part.role, bus, -1, connected, part.admittance)
    side = part.sides[end] if isinstance(part, Branch) else end + 1
    connected &= part.closed if isinstance(part, Switch) else part.in_service
    if part in layout.branch_of:
        branch = layout.branch_of[part]
        bus = layout.branches[branch].nodes[end]
        return Terminal(*who, side, Role(end), bus, branch, connected)
    assert isinstance(part, Switch)
    branch = layout.branch_of.get(layout.reduction.opens.get(part), -1)
    return Terminal(*who, side, Role.VOLTAGE_ONLY, bus, branch, connected)
