"""What a meter at a piece of equipment's terminal measures, in the network's terms."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dse.arrays import Ints
from dse.formats.meters.bus_names import BusNames
from dse.formats.meters.equipment_names import EquipmentNames, PlacementError
from dse.grid.equipment import Role, Terminal
from dse.grid.network import COUPLER_IMPEDANCE, Network
from dse.grid.readings import AT_BUS, AT_TO_END, IS_INJECTION, IS_REPORT, Kind

# The types that measure at whichever terminal is named: their kinds at a from end, at a to end
# and on a device.
TERMINAL_TYPES = {
    "p": (Kind.P_FROM, Kind.P_TO, Kind.P_INJ),
    "q": (Kind.Q_FROM, Kind.Q_TO, Kind.Q_INJ),
    "i": (Kind.IM_FROM, Kind.IM_TO, None),
    "v": (Kind.VM, Kind.VM, Kind.VM),
}
_ENDS = (Role.FROM_END, Role.TO_END)
_BUSES = ("bus", "busbar_section")


class Spot(NamedTuple):
    """A row that is `unused` still has a kind and an element, which give its unit and owner."""

    kind: int
    element: int
    terminal: int = -1  # a row of `Equipment.terminals`
    sign: int = 1  # the reading = sign × the quantity that `kind` names
    unused: str = ""


class Terminals:
    def __init__(self, network: Network) -> None:
        self._network, self._all = network, network.equipment.terminals
        self._names, self._buses = EquipmentNames(network), BusNames(network)

    def spot(self, type: str, key: str, side: str = "", of_kind: str = "", bus: int = -1) -> Spot:
        """For the cells `type`, `element`, `side` and `element_type`, and a bus's position."""
        kind = TERMINAL_TYPES[type][0] if type in TERMINAL_TYPES else Kind[type.upper()]
        ids = self._names.find(key, of_kind)
        if AT_BUS[kind] and key not in ids and not side and of_kind in ("", *_BUSES):
            if len(named := self._buses.find(key)) == 1:
                return Spot(kind, int(np.argmax(self._network.bus_ids == named[0])))
            if named and not ids:
                raise PlacementError(f"element `{key[:60]}` {self._buses.fault(key, named)}")
        if kind == Kind.TAP and not ids and (changer := self._changers.get(key.lstrip("#_"))):
            return changer
        id = self._names.only(key, ids, bus)
        row = self._names.row(id, side or self._implied_side(id, kind, type, bus), bus)
        terminal = self._all[row]
        if terminal.bus < 0:
            spot = self._unused(kind, terminal, "the equipment is connected to nothing")
        elif IS_REPORT[kind]:
            spot = self._report(kind, terminal)
        elif kind in (Kind.VM, Kind.VA):
            spot = self._voltage(kind, terminal)
        elif type in TERMINAL_TYPES:
            spot = self._flow(type, terminal)
        else:
            spot = self._as_typed(kind, terminal)
        return spot._replace(terminal=row)

    def _implied_side(self, id: str, kind: Kind, type: str, bus: int) -> str:
        """The one terminal that suits the type: the end that it names, or the tapped winding."""
        sides = self._network.equipment.sides(id).items()
        suited = []
        if kind == Kind.TAP:
            suited = [side for side, end in sides if end.branch in self._network.tap_changers]
            if len({end.branch for side, end in sides if side in suited}) > 1 and bus < 0:
                raise PlacementError(
                    f"{self._names.described(id)} has tap changers on several windings. "
                    "Say which in `side`."
                )
        elif type.endswith(("_from", "_to")):
            suited = [side for side, end in sides if end.role == _ENDS[int(AT_TO_END[kind])]]
        return str(suited[0]) if len(suited) == 1 and bus < 0 else ""

    def _flow(self, type: str, terminal: Terminal) -> Spot:
        sign, (*at_ends, on_device) = 1, TERMINAL_TYPES[type]
        if terminal.role == Role.SERIES:
            sign, terminal = 1 if type == "i" else terminal.sign, self._all[terminal.carries]
        kind = TERMINAL_TYPES[type][0]
        if terminal.role in _ENDS:
            return Spot(at_ends[terminal.role] or kind, terminal.branch, sign=sign)
        if terminal.role == Role.VOLTAGE_ONLY:
            cause = "the model does not determine the flow through this switch or busbar"
        elif terminal.role == Role.SHUNT or terminal.has_shunt:
            cause = "it meters a shunt, whose power follows from the voltage"
        elif on_device is None:
            cause = "it meters one device's current, which does not give the bus's"
        else:
            return Spot(on_device, terminal.bus, sign=-sign)
        return self._unused(on_device or kind, terminal, cause)

    def _as_typed(self, kind: Kind, terminal: Terminal) -> Spot:
        """A type such as `p_inj` or `q_to` keeps its own sign, and must fit the terminal."""
        name = kind.name.lower()
        if IS_INJECTION[kind] and terminal.kind in _BUSES:
            return Spot(kind, terminal.bus)
        if IS_INJECTION[kind] and terminal.role in (Role.INJECTION, Role.SHUNT):
            return self._flow(name[0], terminal)._replace(sign=1)
        if not IS_INJECTION[kind] and terminal.role == _ENDS[int(AT_TO_END[kind])]:
            return Spot(kind, terminal.branch)
        mend = "Name the other end." if name.startswith("ia") else f"Write `{name[0]}` as the type."
        raise PlacementError(
            f"{name} is not measured at side {terminal.side} of "
            f"{self._names.described(terminal.id)}. {mend}"
        )

    def _voltage(self, kind: Kind, terminal: Terminal) -> Spot:
        """An open switch's terminals are still on their buses. An open line's are not."""
        is_switch = (
            terminal.role in _ENDS
            and abs(self._network.impedance[terminal.branch]) < COUPLER_IMPEDANCE
        )
        if terminal.connected or is_switch:
            return Spot(kind, terminal.bus)
        return self._unused(kind, terminal, "the terminal is cut off from its bus in the model")

    def _report(self, kind: Kind, terminal: Terminal) -> Spot:
        if kind == Kind.TAP and terminal.role not in _ENDS:
            what = self._names.described(terminal.id)
            raise PlacementError(f"{what} has no tap. Name a transformer, or mend the type.")
        changer = self._network.tap_changers.get(terminal.branch)
        if kind == Kind.TAP and changer and changer.second and changer.id:
            raise PlacementError(
                f"{self._names.described(terminal.id)} has two tap changers, `{changer.id}` for "
                f"the phase and `{changer.second.id}` for the ratio. Name one as the element."
            )
        if terminal.branch < 0:
            return self._unused(kind, terminal, "it is the status of no branch of the network")
        if terminal.role == Role.SERIES and terminal.kind == "disconnector":
            # It also opens when its feeder moves to the other busbar.
            cause = "a disconnector does not show whether its feeder is open"
            return Spot(kind, terminal.branch, unused=cause)
        return Spot(kind, terminal.branch)

    def _unused(self, kind: Kind, terminal: Terminal, cause: str) -> Spot:
        bus = max(terminal.bus, 0)
        if AT_BUS[kind]:
            return Spot(kind, bus, unused=cause)
        at_to, branch = divmod(int(self._an_end[bus]), self._network.n_branches)
        if at_to:
            kind = Kind[kind.name.replace("FROM", "TO")]
        return Spot(kind, branch, unused=cause)

    @cached_property
    def _an_end(self) -> Ints:
        """For each bus, one of its branch ends. The to ends are numbered after the from ends."""
        ends = np.concatenate([self._network.from_bus, self._network.to_bus])
        found = np.zeros(self._network.n_buses, dtype=int)
        found[ends[::-1]] = np.arange(len(ends))[::-1]
        return found

    @cached_property
    def _changers(self) -> dict[str, Spot]:
        """By a tap changer's own id."""
        cause = "of a transformer's two tap changers, only the phase shifter's position is read"
        found = {}
        for branch, changer in self._network.tap_changers.items():
            found[changer.id] = Spot(Kind.TAP, branch)
            if changer.second:
                found[changer.second.id] = Spot(Kind.TAP, branch, unused=cause)
        return found
