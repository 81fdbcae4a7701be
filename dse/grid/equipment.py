"""Where each piece of a file's equipment went in the network, terminal by terminal."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dse.arrays import Bools, Ints


class Role(IntEnum):
    """What the power S from the bus into a terminal is, in the network's terms."""

    FROM_END = 0  # S = the flow into `branch` at its from end
    TO_END = 1
    INJECTION = 2  # a load, generator or converter: the bus's injection is −ΣS over these
    SHUNT = 3  # S = conj(admittance) |V|², which is part of the bus's shunt, not of its injection
    SERIES = 4  # a switch that was reduced away: S = sign × S of the terminal that it `carries`
    VOLTAGE_ONLY = 5  # a busbar section, or a switch whose power the network does not hold


class Terminal(NamedTuple):
    id: str  # the equipment's
    name: str  # "" if it has none
    kind: str  # such as line, transformer, breaker, load, generator, shunt or busbar_section
    side: int  # 1, 2 or 3, as the file numbers the equipment's terminals
    role: Role
    bus: int  # a position
    # At a branch end, that branch. For a switch that was reduced away, the branch that opens
    # with it. Otherwise −1.
    branch: int = -1
    connected: bool = True  # False for a device that is cut off from `bus`, or an open switch
    admittance: complex = 0j  # of a SHUNT, per unit
    carries: int = -1  # for SERIES, a row of `Equipment.terminals` that is not SERIES itself
    sign: int = 1
    has_shunt: bool = False  # an INJECTION whose S also has a part that is in the bus's shunt


@dataclass(frozen=True, eq=False)
class Equipment:
    """Every terminal of the file's equipment. It is empty where a format has no equipment ids."""

    terminals: tuple[Terminal, ...] = ()
    aliases: Mapping[str, str] = field(default_factory=dict)  # other spellings of ids, to the id
    unlisted: tuple[int, ...] = ()  # the buses at which power also enters through no terminal

    def __len__(self) -> int:
        return len(self.terminals)

    def matches(self, key: str) -> tuple[str, ...]:
        """The ids that an id, alias or name may mean: none if unknown, several if ambiguous."""
        if key in self._rows_by_id:
            return (key,)
        if key in self.aliases:
            return (self.aliases[key],)
        return tuple(self._ids_by_name.get(key, ()))

    def sides(self, id: str) -> dict[int, Terminal]:
        """The terminals of the equipment with this id, by their number."""
        return {side: self.terminals[row] for side, row in self.rows(id).items()}

    def rows(self, id: str) -> dict[int, int]:
        """As `sides`, with each terminal's row."""
        return {self.terminals[row].side: row for row in self._rows_by_id.get(id, ())}

    @cached_property
    def device_of(self) -> Ints:
        """For each terminal, the row of the injection whose power it carries, or −1."""
        rows = [t.carries if t.role == Role.SERIES else k for k, t in enumerate(self.terminals)]
        return np.array([k if self.terminals[k].role == Role.INJECTION else -1 for k in rows], int)

    @cached_property
    def is_connected(self) -> Bools:
        return np.array([terminal.connected for terminal in self.terminals], dtype=bool)

    def devices_by_bus(self, n_buses: int) -> tuple[Ints, Ints]:
        """How many injections each bus has, and how many are connected. `unlisted` adds one."""
        bus, connected = self._injections
        return np.bincount(bus, minlength=n_buses), np.bincount(
            bus[connected == 1], minlength=n_buses
        )

    @cached_property
    def _injections(self) -> Ints:
        own = [
            (t.bus, t.connected) for t in self.terminals if t.role == Role.INJECTION and t.bus >= 0
        ]
        return np.array([*own, *((bus, True) for bus in self.unlisted)], int).reshape(-1, 2).T

    def devices_at(self, bus: int) -> tuple[Terminal, ...]:
        """The injections and shunts at a bus, connected or not."""
        return tuple(self._devices_by_bus.get(bus, ()))

    def branch_of(self, id: str) -> int | None:
        """The branch that this equipment became, or that a reduced switch opens and closes.

        None for a device, and for equipment of several branches, whose terminals each name theirs.
        """
        branches = {terminal.branch for terminal in self.sides(id).values()}
        return branches.pop() if len(branches) == 1 and -1 not in branches else None

    @cached_property
    def _rows_by_id(self) -> dict[str, list[int]]:
        rows = defaultdict(list)
        for row, terminal in enumerate(self.terminals):
            rows[terminal.id].append(row)
        return dict(rows)

    @cached_property
    def _ids_by_name(self) -> dict[str, list[str]]:
        ids = defaultdict(list)
        for id, rows in self._rows_by_id.items():
            if name := self.terminals[rows[0]].name:
                ids[name].append(id)
        return dict(ids)

    @cached_property
    def _devices_by_bus(self) -> dict[int, list[Terminal]]:
        devices = defaultdict(list)
        for terminal in self.terminals:
            if terminal.role in (Role.INJECTION, Role.SHUNT):
                devices[terminal.bus].append(terminal)
        return dict(devices)
