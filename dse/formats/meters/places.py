"""Where each row of a measurement table puts its meter."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dse.arrays import Bools, Floats, Ints, Texts
from dse.errors import InputError
from dse.formats.lookup import heading_words, positions
from dse.formats.meters.bus_names import BusNames
from dse.formats.meters.bus_pairs import BusPairs, file_buses
from dse.formats.meters.equipment_names import PlacementError
from dse.formats.meters.terminals import TERMINAL_TYPES, Spot, Terminals
from dse.formats.meters.types import read_types
from dse.formats.tables.blocks import Block
from dse.formats.tables.cells import IdTexts, no_texts, read_ids, read_texts
from dse.grid.network import Network
from dse.grid.readings import AT_BUS, IS_REPORT, Kind, meter_bus

ID_COLUMNS = ("bus", "branch", "from_bus", "to_bus")

OTHER_END = np.array(
    [
        Kind[name.replace("FROM", "TO") if "FROM" in name else name.replace("TO", "FROM")]
        for name in Kind.__members__
    ],
    dtype=np.int8,
)


class Places(NamedTuple):
    """What each row measures, and where."""

    kind: Ints  # in the case's own direction
    element: Ints
    terminal: Ints  # these three as in `Spot`
    sign: Ints
    unused: Texts
    columns: dict[str, Texts]  # the columns that say so, in their plain spelling


def equipment_column(block: Block, name: str) -> str:
    """The heading of `element`, `side` or `element_type` in any spelling, or ""."""
    plain = (x for x in block.columns if "_".join(heading_words(x)) == name and x[-1].isalpha())
    return name if name in block.columns else next(plain, "")


class Locator:
    """Turns the user's buses, branch rows, bus pairs and equipment into positions.

    Meter tables and tag lists both come through `locate`, and nothing else reads their places.
    """

    def __init__(self, network: Network) -> None:
        self._network, self._names = network, BusNames(network)
        self._id_texts = IdTexts(max(network.n_buses, network.n_branches))
        self._terminals = Terminals(network)
        self._spots: dict[tuple[str, str, str, str, int], Spot] = {}

    def locate(self, block: Block) -> Places:
        heading = equipment_column(block, "element")
        kind, types = read_types(block, has_elements=bool(heading))
        ids = {
            name: (read_ids if name == "branch" else self._names.numbers)(block, name)
            for name in ID_COLUMNS
        }
        columns = {name: self._id_texts(own) for name, own in ids.items() if name in block.columns}
        none = np.full(len(block), -1)
        blank = no_texts(len(block))
        places = Places(kind, none.copy(), none, -none, blank, {"type": types, **columns})
        named = self._is_by_element(block, heading, kind, types, ids)
        if not named.all():
            rest = {name: column[~named] for name, column in ids.items()}
            kind[~named], places.element[~named] = self._by_number(
                block.take(~named), kind[~named], rest
            )
        if named.any():
            own = {name: column[named] for name, column in ids.items()}
            spots = self._by_element(block.take(named), types[named], own)
            for column, cells in zip(places[:5], zip(*spots, strict=True), strict=True):
                column[named] = cells
        return places

    def _is_by_element(
        self, block: Block, heading: str, kind: Ints, types: Texts, ids: dict[str, Floats]
    ) -> Bools:
        """Beside a row's own bus or branch, `element` is a remark, as it is in the results."""
        if not heading:
            return np.zeros(len(block), dtype=bool)
        is_named, at_terminal = read_texts(block, heading) != "", np.isin(types, [*TERMINAL_TYPES])
        has = {name: ~np.isnan(column) for name, column in ids.items()}
        by_ends = has["from_bus"] | has["to_bus"]
        block.refuse(
            at_terminal & ~is_named & ~np.where(AT_BUS[kind], has["bus"], by_ends),
            "this {type} meter has no element. Name its equipment, or use a type such as vm, "
            "p_inj or p_from with a bus or branch.",
        )
        is_placed = np.where(AT_BUS[kind], has["bus"], by_ends | has["branch"])
        return np.asarray(is_named & (at_terminal | ~is_placed))

    def _by_element(self, block: Block, types: Texts, ids: dict[str, Floats]) -> list[Spot]:
        """A bus beside the element says which of its terminals is meant."""
        cells = [
            read_texts(block, equipment_column(block, name)).tolist()
            for name in ("element", "side", "element_type")
        ]
        bus = np.full(len(block), -1)
        for name in ("from_bus", "bus"):
            given = ~np.isnan(ids[name])
            bus = np.where(given, self._buses(block, ids, name, given), bus)
        keys = list(zip(types.tolist(), *cells, bus.tolist(), strict=True))
        for row, key in enumerate(keys):
            if key not in self._spots:
                try:
                    self._spots[key] = self._terminals.spot(*key)
                except PlacementError as error:
                    raise InputError(f"{block.place(row)}: {error}") from None
        return [self._spots[key] for key in keys]

    def _by_number(self, block: Block, kind: Ints, ids: dict[str, Floats]) -> tuple[Ints, Ints]:
        network, at_bus = self._network, AT_BUS[kind]
        bus = self._buses(block, ids, "bus", at_bus)
        block.refuse(
            at_bus & (ids["branch"] > 0),
            "a {type} meter is at a bus, but this row names branch {branch}. "
            "Empty that cell, or mend the type.",
        )
        branch, turned = self._branches(block, ids, ~at_bus)
        kind, element = np.where(turned, OTHER_END[kind], kind), np.where(at_bus, bus, branch)
        fits = self._is_at(meter_bus(network, kind, element), bus)
        if IS_REPORT[kind].any():
            fits |= IS_REPORT[kind] & self._is_at(network.to_bus[branch], bus)
        block.refuse(
            (ids["bus"] > 0) & ~fits,
            "bus {bus} is not at the end of this branch that {type} measures. "
            "Empty the bus cell, or name the other end in the type.",
        )
        return kind, element

    def _buses(self, block: Block, ids: dict[str, Floats], name: str, wanted: Bools) -> Ints:
        block.refuse(wanted & np.isnan(ids[name]), f"this {{type}} meter has no {name}. Give one.")
        found, given = np.full(len(block), -1), np.flatnonzero(~np.isnan(ids[name]))
        if len(given):
            found[given] = positions(self._network.bus_ids, ids[name][given], self._bus_order)
        block.refuse(
            wanted & (found < 0),
            f"{name} {{{name}}} is unknown: {self._network.name} has no such bus. "
            "Use the case's own bus numbers.",
        )
        return found

    def _branches(self, block: Block, ids: dict[str, Floats], wanted: Bools) -> tuple[Ints, Bools]:
        """Each row's branch, and whether the row names its ends the other way round."""
        network, number = self._network, ids["branch"]
        by_row = wanted & ~np.isnan(number)
        by_ends = wanted & ~(np.isnan(ids["from_bus"]) & np.isnan(ids["to_bus"]))
        block.refuse(
            wanted & ~by_row & ~by_ends,
            "this {type} meter has no branch. Give branch, or from_bus and to_bus.",
        )
        block.refuse(
            by_row & ((number < 1) | (number > network.n_branches)),
            f"branch {{branch}} is unknown: {network.name} has branches 1 to "
            f"{network.n_branches}. Give the row of the case's branch table, counting from 1.",
        )
        branch = np.where(by_row, number - 1, 0).astype(int)
        if not by_ends.any():
            return branch, by_ends
        near, far = (self._buses(block, ids, name, by_ends) for name in ("from_bus", "to_bus"))
        runs = self._is_at(network.from_bus[branch], near) & self._is_at(
            network.to_bus[branch], far
        )
        block.refuse(
            by_ends & by_row & ~runs,
            "branch {branch} does not run from bus {from_bus} to bus {to_bus}. "
            "Mend the row, or name the branch in one way only.",
        )
        by_ends &= ~by_row
        entry = self._between(block, near, far, by_ends)
        return np.where(by_ends, self._pairs.branch[entry], branch), by_ends & self._pairs.at_to[
            entry
        ]

    def _between(self, block: Block, near: Ints, far: Ints, wanted: Bools) -> Ints:
        """Each row's entry in `BusPairs`."""
        first, count = self._pairs.between(near, far)
        block.refuse(
            wanted & (count == 0),
            "no branch joins bus {from_bus} and bus {to_bus}. Check both numbers.",
        )
        circuit = self._circuits(block, first, count * wanted)
        block.refuse(
            wanted & np.isnan(circuit) & (count > 1),
            "several branches join bus {from_bus} and bus {to_bus}. Say which in a circuit "
            "column: 1 for the first of them in the case, 2 for the second.",
        )
        circuit = np.nan_to_num(circuit, nan=1).astype(int)
        block.refuse(
            wanted & ((circuit < 1) | (circuit > count)),
            "there is no circuit {circuit} between bus {from_bus} and bus {to_bus}. "
            "Check it against the branches that join them in the case.",
        )
        return np.where(wanted, first + circuit - 1, 0)

    def _circuits(self, block: Block, first: Ints, count: Ints) -> Floats:
        """Each row's place among the parallel branches, from 1; NaN if it gives none."""
        labels = self._network.branch_labels.get("circuit")
        if labels is None:
            return read_ids(block, "circuit")
        given = read_texts(block, "circuit")
        circuit = np.where(given == "", np.nan, 0.0)
        for k in range(count.max()):
            rows = np.flatnonzero((count > k) & (given != ""))
            circuit[rows[labels[self._pairs.branch[first[rows] + k]] == given[rows]]] = k + 1
        return circuit

    def _is_at(self, bus: Ints, named: Ints) -> Bools:
        return np.asarray((bus == named) | (self._file_buses[bus] == named))

    @cached_property
    def _file_buses(self) -> Ints:
        return file_buses(self._network)

    @cached_property
    def _pairs(self) -> BusPairs:
        return BusPairs(self._network)

    @cached_property
    def _bus_order(self) -> Ints:
        return np.argsort(self._network.bus_ids)
