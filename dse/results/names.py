"""Buses, branches and meters, as the user's own network file and meter table name them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dse.arrays import Bools, Ints
from dse.grid.equipment import Role, Terminal
from dse.grid.measurements import Measurements
from dse.grid.network import Network
from dse.grid.readings import AT_BUS, AT_TO_END, IS_INJECTION, Kind, meter_bus

# The branches on which `pandapower.create_measurement` puts a meter.
_METERED_IN_PANDAPOWER = ("line", "trafo", "trafo3w")


@dataclass(frozen=True, eq=False)
class Names:
    network: Network
    in_pandapower: bool = False  # the meters are a `net.measurement`, and not one of our tables
    by_ends: bool = False  # the table places a branch by its buses

    @classmethod
    def of(cls, network: Network, measurements: Measurements) -> "Names":
        columns = measurements.columns
        in_pandapower = "measurement_type" in columns and "type" not in columns
        return cls(network, in_pandapower and _from_pandapower(network), "from_bus" in columns)

    def bus(self, k: int) -> str:
        name = f"bus {self.network.bus_ids[k]}"
        return f"{name} (inside {device})" if (device := self.device_around(k)) else name

    def device_around(self, k: int) -> str:
        """The element that holds this bus, if it is one that pandapower's `net.bus` lacks."""
        labels = self.network.bus_labels
        if not _from_pandapower(self.network) or labels["element_type"][k] == "bus":
            return ""
        return f"{labels['element_type'][k]} {labels['element'][k]}"

    def branch(self, k: int, with_ends: bool = False, at_to: bool | None = None) -> str:
        """A branch, or one end of it. The file's name for it follows a number that is only ours."""
        network, labels = self.network, self.network.branch_labels
        details = []
        if with_ends or self.by_ends or "circuit" in labels:
            ids = network.bus_ids
            details.append(f"{ids[network.from_bus[k]]} to {ids[network.to_bus[k]]}")
        if "circuit" in labels:
            details.append(f"circuit {labels['circuit'][k]}")
        elif self.by_ends and (circuit := self._circuit(k)):
            details.append(f"circuit {circuit}")
        if _from_pandapower(network):
            element = f"{labels['element_type'][k]} {labels['element'][k]}"
            called = [f'"{labels["name"][k]}"'] if labels["name"][k] else []
            side = "" if at_to is None else self._side(k, at_to)
            if self.in_pandapower:
                return _printable(" ".join([element, *called, *([f"({side} side)"] * bool(side))]))
            details.append(" ".join([element, *called]))
        elif terminal := self._terminals.get((k, bool(at_to))):
            details.append(self.equipment(terminal))
            details += [] if at_to is None else [f"side {terminal.side}"]
        return _printable(f"branch {k + 1}" + (f" ({', '.join(details)})" if details else ""))

    def equipment(self, terminal: Terminal) -> str:
        """By its name if no other equipment has that."""
        is_unique = self.network.equipment.matches(terminal.name) == (terminal.id,)
        called = terminal.name if is_unique else terminal.id.removeprefix(f"{terminal.kind} ")
        return _printable(f"{terminal.kind} {called}")

    def meters(self, kinds: Ints, elements: Ints, with_ends: bool = False) -> list[str]:
        """Such as "p_from at branch 3", or in pandapower's words "p at line 2 (from side)"."""
        at_bus, places = AT_BUS[kinds], np.empty(len(kinds), dtype=object)
        places[at_bus] = self._buses(elements[at_bus])
        places[~at_bus] = self._ends(elements[~at_bus], with_ends, AT_TO_END[kinds[~at_bus]])
        quantities = np.array([f"{self._quantity(kind)} at " for kind in Kind], dtype=object)
        return list(quantities[kinds] + places)

    def meter_type(self, kind: int) -> str:
        """Such as "p_inj" and "q_to", or in pandapower's words "bus p" and "to/lv q"."""
        quantity = self._quantity(kind)
        if not self.in_pandapower or kind in (Kind.VM, Kind.VA):
            return quantity
        return f"{'bus' if IS_INJECTION[kind] else self._sides[int(AT_TO_END[kind])]} {quantity}"

    def row(self, kind: int, k: int) -> dict[str, str | int]:
        """A meter as the cells that place it in our table, and in pandapower's if that is used."""
        network, at_bus = self.network, AT_BUS[kind]
        row: dict[str, str | int] = {"type": Kind(kind).name.lower()}
        row |= {"bus": int(network.bus_ids[k])} if at_bus else {"branch": k + 1}
        if self.in_pandapower:
            labels = network.bus_labels if at_bus else network.branch_labels
            row["measurement_type"] = self._quantity(kind)
            row |= {"element_type": labels["element_type"][k], "element": int(labels["element"][k])}
            row |= {} if at_bus else {"side": self._side(k, bool(AT_TO_END[kind]))}
        return row

    def can_place(self, kinds: Ints, elements: Ints) -> Bools:
        """Whether the user could install each of these meters, and enter it."""
        network = self.network
        real = ~np.isin(network.bus_ids, network.internal_buses)
        if _from_pandapower(network):
            real &= network.bus_labels["element_type"] == "bus"
        possible, on_branch = real[meter_bus(network, kinds, elements)], ~AT_BUS[kinds]
        if self.in_pandapower:
            tables = network.branch_labels["element_type"][elements[on_branch]]
            possible[on_branch] &= np.isin(tables, _METERED_IN_PANDAPOWER)
        return np.asarray(possible)

    def _buses(self, buses: Ints) -> list[str]:
        if _from_pandapower(self.network):
            return list(map(self.bus, buses.tolist()))
        return [f"bus {number}" for number in self.network.bus_ids[buses].tolist()]

    def _ends(self, branches: Ints, with_ends: bool, at_to: Bools) -> list[str]:
        """As `branch`, but at once where the network has only numbers for them."""
        network = self.network
        has_more = self.by_ends or "circuit" in network.branch_labels or self._terminals
        if has_more or _from_pandapower(network) or not with_ends:
            pairs = zip(branches.tolist(), at_to.tolist(), strict=True)
            return [self.branch(k, with_ends, end) for k, end in pairs]
        ends = network.bus_ids[[network.from_bus[branches], network.to_bus[branches]]].tolist()
        rows = zip((branches + 1).tolist(), *ends, strict=True)
        return [f"branch {number} ({near} to {far})" for number, near, far in rows]

    def _quantity(self, kind: int) -> str:
        name = Kind(kind).name.lower()
        return name.split("_")[0].removesuffix("m") if self.in_pandapower else name

    def _side(self, k: int, at_to: bool) -> str:
        labels = self.network.branch_labels
        if labels["element_type"][k] == "trafo":
            return "lv" if at_to else "hv"
        return str(labels["winding"][k]) or ("to" if at_to else "from")

    def _circuit(self, k: int) -> int:
        """The branch's place among those in parallel with it, from 1; 0 if there are none."""
        pair = self._pairs[k]
        order = np.flatnonzero(self._pairs == pair)
        return int(np.searchsorted(order, k)) + 1 if len(order) > 1 else 0

    @cached_property
    def _pairs(self) -> Ints:
        low, high = np.sort([self.network.from_bus, self.network.to_bus], axis=0).astype(np.int64)
        return np.asarray(low * self.network.n_buses + high)

    @cached_property
    def _sides(self) -> tuple[str, str]:
        """What pandapower calls the from and to ends of the branches in this network."""
        tables = set(self.network.branch_labels["element_type"].tolist())
        has = bool(tables & {"line", "impedance"}), "trafo3w" in tables
        has_trafo = has[1] or "trafo" in tables
        near = ["from"] * has[0] + ["hv"] * has_trafo
        return "/".join(near), "/".join(["to"] * has[0] + ["mv"] * has[1] + ["lv"] * has_trafo)

    @cached_property
    def _terminals(self) -> dict[tuple[int, bool], Terminal]:
        return {
            (terminal.branch, terminal.role == Role.TO_END): terminal
            for terminal in self.network.equipment.terminals
            if terminal.role in (Role.FROM_END, Role.TO_END)
        }


def _from_pandapower(network: Network) -> bool:
    return {"element_type", "element", "winding"} <= network.branch_labels.keys()


def _printable(text: str) -> str:
    return "".join(filter(str.isprintable, text))
