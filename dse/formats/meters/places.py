"""Where each row of a measurement table puts its meter."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dse.arrays import Bools, Floats, Ints, Texts
from dse.formats.lookup import positions
from dse.formats.meters.bus_names import BusNames
from dse.formats.meters.types import TYPE_NAMES, read_kinds
from dse.formats.tables.blocks import Block
from dse.formats.tables.cells import id_texts, read_ids, read_texts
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
    columns: dict[str, Texts]  # the columns that say so, in their plain spelling


class Locator:
    """Turns the user's buses, branch rows and bus pairs into positions.

    Meter tables and tag lists both come through `locate`, and nothing else reads their places.
    """

    def __init__(self, network: Network) -> None:
        self._network, self._names = network, BusNames(network)

    def locate(self, block: Block) -> Places:
        written = read_kinds(block)
        ids = {
            name: (read_ids if name == "branch" else self._names.numbers)(block, name)
            for name in ID_COLUMNS
        }
        columns = {name: id_texts(column) for name, column in ids.items() if name in block.columns}
        kind, element = self._by_number(block, written, ids)
        return Places(kind, element, {"type": TYPE_NAMES[written], **columns})

    def _by_number(self, block: Block, kind: Ints, ids: dict[str, Floats]) -> tuple[Ints, Ints]:
        at_bus = AT_BUS[kind]
        bus = self._buses(block, ids, "bus", at_bus)
        block.refuse(
            at_bus & (ids["branch"] > 0),
            "a {type} meter is at a bus, but this row names branch {branch}. "
            "Empty that cell, or mend the type.",
        )
        branch, turned = self._branches(block, ids, ~at_bus)
        kind, element = np.where(turned, OTHER_END[kind], kind), np.where(at_bus, bus, branch)
        sits = self._network.bus_ids[meter_bus(self._network, kind, element)]
        far = self._network.bus_ids[self._network.to_bus[branch]]
        sits = np.where(IS_REPORT[kind] & (ids["bus"] == far), far, sits)
        block.refuse(
            (ids["bus"] > 0) & (ids["bus"] != sits),
            "bus {bus} is not at the end of this branch that {type} measures. "
            "Empty the bus cell, or name the other end in the type.",
        )
        return kind, element

    def _buses(self, block: Block, ids: dict[str, Floats], name: str, wanted: Bools) -> Ints:
        block.refuse(wanted & np.isnan(ids[name]), f"this {{type}} meter has no {name}. Give one.")
        found = positions(self._network.bus_ids, ids[name], self._bus_order)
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
        branch = np.where(by_row, branch, self._between(block, near, far, by_ends & ~by_row))
        turned = by_ends & (network.from_bus[branch] != near)
        block.refuse(
            by_ends & by_row & (turned | (network.to_bus[branch] != far)),
            "branch {branch} does not run from bus {from_bus} to bus {to_bus}. "
            "Mend the row, or name the branch in one way only.",
        )
        return branch, turned

    def _between(self, block: Block, near: Ints, far: Ints, wanted: Bools) -> Ints:
        pairs, order = self._pairs
        first = np.searchsorted(pairs, self._pair(near, far))
        count = np.searchsorted(pairs, self._pair(near, far), side="right") - first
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
        return order[np.where(wanted, first + circuit - 1, 0)]

    def _circuits(self, block: Block, first: Ints, count: Ints) -> Floats:
        """Each row's place among the parallel branches, from 1; NaN if it gives none."""
        labels = self._network.branch_labels.get("circuit")
        if labels is None:
            return read_ids(block, "circuit")
        given = read_texts(block, "circuit")
        circuit = np.where(given == "", np.nan, 0.0)
        for k in range(count.max()):
            rows = np.flatnonzero((count > k) & (given != ""))
            circuit[rows[labels[self._pairs[1][first[rows] + k]] == given[rows]]] = k + 1
        return circuit

    def _pair(self, one: Ints, other: Ints) -> Ints:
        return np.minimum(one, other) * np.int64(self._network.n_buses) + np.maximum(one, other)

    @cached_property
    def _pairs(self) -> tuple[Ints, Ints]:
        """The branches' bus pairs, sorted, and the branch behind each."""
        pairs = self._pair(self._network.from_bus, self._network.to_bus)
        order = np.argsort(pairs, kind="stable")
        return pairs[order], order

    @cached_property
    def _bus_order(self) -> Ints:
        return np.argsort(self._network.bus_ids)
