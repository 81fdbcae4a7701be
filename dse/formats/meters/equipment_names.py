"""The terminal that a row's `element` and `side` name."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from dse.formats.lookup import listed, nearest
from dse.grid.network import Network

_MOST_HINTS = 20  # each compares a word with every name, and a tag list may have thousands wrong
_ENDS = {"from": 1, "to": 2}
_BY_VOLTAGE = {"hv": 0, "mv": 1, "lv": -1}


class PlacementError(Exception):
    """Why a row names no meter, and the mend. The caller knows the place."""


class EquipmentNames:
    def __init__(self, network: Network) -> None:
        self._network, self._equipment = network, network.equipment
        self._hints = 0

    def find(self, key: str, kind: str = "") -> tuple[str, ...]:
        """The ids that a cell may mean. `kind`, from an `element_type` column, narrows them."""
        ids = self._equipment.matches(f"{kind} {key}") if kind else ()  # as pandapower's are
        ids = ids or self._equipment.matches(key) or tuple(self._loosely.get(_loose(key), ()))
        return tuple(id for id in ids if self._kind(id) == kind) or ids

    def only(self, key: str, ids: tuple[str, ...], bus: int) -> str:
        """The one id meant. `bus`, a position or −1, tells apart equipment of one name."""
        if not ids:
            raise PlacementError(f"element `{key[:60]}` is unknown: {self._lacks(key)}")
        ids = tuple(id for id in ids if self._at(id, bus)) or ids
        if len(ids) > 1:
            raise PlacementError(
                f"element `{key[:60]}` is ambiguous: it is the name of {listed(ids)}. "
                "Give the id of one."
            )
        return ids[0]

    def row(self, id: str, side: str, bus: int) -> int:
        """The terminal's row: by its number, by a word such as `hv`, or by the bus it is on."""
        rows, what = self._equipment.rows(id), self.described(id)
        here = self._at(id, bus)
        number = self._number(id, side) if side else min(here or rows)
        if number not in rows:
            sides = " or ".join(map(str, sorted(rows)))
            raise PlacementError(f"{what} has no side `{side[:60]}`. Write {sides}.")
        if bus >= 0 and number not in here:
            which = f"side {side}" if side else "side"
            raise PlacementError(
                f"{what} has no {which} at bus {self._network.bus_ids[bus]}. Mend the bus, or "
                "empty it and give only the side."
            )
        return rows[number]

    def described(self, id: str) -> str:
        kind = self._kind(id)
        return f"`{id[:60]}`" if id.startswith(f"{kind} ") else f"{kind} `{id[:60]}`"

    def _kind(self, id: str) -> str:
        return next(iter(self._equipment.sides(id).values())).kind

    def _at(self, id: str, bus: int) -> list[int]:
        sides = self._equipment.sides(id).items()
        return [side for side, terminal in sides if terminal.bus == bus >= 0]

    def _number(self, id: str, side: str) -> int | None:
        word, sides = side.lower().removesuffix(".0").removesuffix(",0"), self._equipment.sides(id)
        if word in _BY_VOLTAGE and len(sides) > 1 + (word == "mv"):
            kv = [self._network.base_kv[terminal.bus] for terminal in sides.values()]
            # Windings of one voltage keep their order, which is pandapower's hv, mv, lv.
            if self._kind(id).startswith("tra"):
                return list(sides)[
                    np.lexsort(np.array([list(sides), np.negative(kv)]))[_BY_VOLTAGE[word]]
                ]
        if word in _ENDS and len(sides) == 2:
            return _ENDS[word]
        return int(word) if word in ("1", "2", "3") else None

    def _lacks(self, key: str) -> str:
        name = self._network.name
        if not len(self._equipment):
            return f"{name} has no equipment ids. Give bus or branch instead."
        self._hints += 1
        match = nearest(key, self._spellings, cutoff=0.8) if self._hints <= _MOST_HINTS else None
        mend = f"Did you mean `{match}`?" if match else "Use the network file's own."
        return f"{name} has no equipment of that id or name. {mend}"

    @cached_property
    def _spellings(self) -> list[str]:
        return sorted({word for t in self._equipment.terminals for word in (t.name, t.id)})

    @cached_property
    def _loosely(self) -> dict[str, dict[str, None]]:
        ids: dict[str, dict[str, None]] = defaultdict(dict)
        for terminal in self._equipment.terminals:
            for word in filter(None, map(_loose, (terminal.id, terminal.name))):
                ids[word][terminal.id] = None
        return ids


def _loose(key: str) -> str:
    """Without letter case, padding, RDF's prefixes, or the mark that keeps a cell as text."""
    return " ".join(key.casefold().removeprefix("urn:uuid:").lstrip("'#_").split())
