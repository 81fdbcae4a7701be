"""Buses by their names."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from dse.arrays import Floats
from dse.errors import InputError
from dse.formats.lookup import nearest
from dse.formats.tables.blocks import Block
from dse.formats.tables.cells import column_texts, columnar_ids, is_id, read_ids
from dse.grid.network import Network

_MOST_COMPARED = 20_000  # names that a spelling hint is looked for among


class BusNames:
    def __init__(self, network: Network) -> None:
        self._network = network

    def numbers(self, block: Block, column: str) -> Floats:
        """The bus number in each cell, or NaN. A number is never a name, whatever the names are."""
        if "name" not in self._network.bus_labels or columnar_ids(block, column) is not None:
            return read_ids(block, column)
        cells = block.columns.get(column)
        if cells is None or cells.dtype != object or "".join(cells).isdecimal():
            return read_ids(block, column)
        texts, which = column_texts(cells)
        for k, text in enumerate(texts):
            if not is_id(text, block.delimiter):
                found = self.find(text)
                if len(found) != 1:
                    place = block.place(int(np.argmax(which == k)))
                    raise InputError(f"{place}: {column} `{text[:60]}` {self.fault(text, found)}")
                texts[k] = str(found[0])
        return read_ids(block.with_columns({column: np.array(texts, dtype=object)[which]}), column)

    def find(self, text: str) -> list[int]:
        """Letter case counts only between names that differ in nothing else."""
        found = self._by_name.get(_spaced(text).casefold(), [])
        exact = [number for name, number in found if name == _spaced(text)]
        return exact or [number for _, number in found] or self._by_id(text)

    def _by_id(self, text: str) -> list[int]:
        """A bus also goes by the id or name of any of its nodes and busbar sections."""
        equipment = self._network.equipment
        ends = [end for id in equipment.matches(text) for end in equipment.sides(id).values()]
        buses = {end.bus for end in ends if end.kind in ("bus", "busbar_section") and end.bus >= 0}
        return sorted(self._network.bus_ids[list(buses)].tolist())

    def fault(self, text: str, found: list[int]) -> str:
        if found:
            numbers = ", ".join(map(str, found[:8]))
            return f"is ambiguous: buses {numbers} have that name. Give the bus's number."
        names = [same[0][0] for same in self._by_name.values()]
        match = nearest(text, names, cutoff=0.8) if len(names) <= _MOST_COMPARED else None
        mend = f"Did you mean `{match}`?" if match else "Use the case's own numbers or names."
        return f"is not a plain whole number, nor a bus's name in {self._network.name}. {mend}"

    @cached_property
    def _by_name(self) -> dict[str, list[tuple[str, int]]]:
        found = defaultdict(list)
        names = self._network.bus_labels.get("name", np.full(self._network.n_buses, ""))
        texts, which = column_texts(names.astype(object))
        for k, number in zip(which.tolist(), self._network.bus_ids.tolist(), strict=True):
            if name := _spaced(texts[k]):
                found[name.casefold()].append((name, number))
        return found


def _spaced(name: str) -> str:
    """Case files pad their names."""
    return " ".join(name.split())
