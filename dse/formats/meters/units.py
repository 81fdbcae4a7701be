"""The units of a table's rows: the `unit` column, or else the `units` key."""

import re
from collections.abc import Iterable
from enum import IntEnum

import numpy as np

from dse.arrays import Floats, Ints
from dse.errors import InputError
from dse.formats.lookup import heading_words
from dse.formats.tables.blocks import Block
from dse.formats.tables.cells import distinct_texts
from dse.grid.network import Network
from dse.grid.readings import IS_ACTIVE, IS_ANGLE, IS_CURRENT, IS_POWER, IS_REPORT, Kind, meter_bus


class Quantity(IntEnum):
    VOLTAGE = 0
    ACTIVE = 1
    REACTIVE = 2
    CURRENT = 3
    ANGLE = 4


_QUANTITY = np.select(
    [IS_ANGLE, IS_ACTIVE, IS_POWER, IS_CURRENT],
    [Quantity.ANGLE, Quantity.ACTIVE, Quantity.REACTIVE, Quantity.CURRENT],
    Quantity.VOLTAGE,
)
# How many of each unit make a kV, MW, Mvar, kA or radian.
_UNITS = {
    Quantity.VOLTAGE: {"V": 1e3, "kV": 1.0},
    Quantity.ACTIVE: {"W": 1e6, "kW": 1e3, "MW": 1.0},
    Quantity.REACTIVE: {"var": 1e6, "kvar": 1e3, "Mvar": 1.0},
    Quantity.CURRENT: {"A": 1e3, "kA": 1.0},
    Quantity.ANGLE: {"deg": np.degrees(1.0), "rad": 1.0},
}
_SPELLINGS = {
    "°": "deg",
    "º": "deg",
    "degree": "deg",
    "grad": "deg",
    "radian": "rad",
    "mvr": "mvar",
}
_SPELLINGS |= {"volt": "v", "watt": "w", "amp": "a", "ampere": "a", "perunit": "pu"}
_SPELLINGS |= {"mvars": "mvar", "kvars": "kvar", "vars": "var", "-": "", "n/a": ""}
_UNIT_LIKE = re.compile(r"[kmg](?:w|v|a|va)h?|[kmg]?varh?|wh|va|hz|pu|deg|rad")
_HEADINGS = {"unit", "units", "uom", "engunit", "engunits", "engineeringunits", "einheit"}


def unit_sizes(network: Network, kind: Ints, element: Ints, units: str) -> Floats:
    """What one per unit or radian is in the user's units; 0 for kA without a base voltage."""
    if units not in ("engineering", "pu"):
        raise InputError(f"units is {units!r}, but it must be `engineering` or `pu`.")
    sizes = np.where(IS_ANGLE, np.degrees(1.0), 1.0)
    if units == "pu":
        return sizes.take(kind)
    unit = np.where(IS_POWER, network.base_mva, sizes).take(kind)
    currents = np.flatnonzero((IS_CURRENT & ~IS_ANGLE).take(kind))
    unit[currents] = _bases(network, kind[currents], element[currents])
    return unit


def unit_heading(headings: Iterable[str]) -> str | None:
    return next((name for name in headings if "".join(heading_words(name)) in _HEADINGS), None)


def is_unit(text: str) -> bool:
    word = _plain(text)
    return word == "pu" or any(word == name.lower() for row in _UNITS.values() for name in row)


def split_unit(heading: str) -> tuple[str, str]:
    """`U1 [kV]` as `U1` and `kV`."""
    match = re.fullmatch(r"(.+?) ?[(\[]([^()\[\]]{1,8})[)\]]", heading)
    return (match[1], match[2]) if match and is_unit(match[2]) else (heading, "")


def named_sizes(
    network: Network, kind: Ints, element: Ints, texts: list[str], which: Ints
) -> Floats:
    """As `unit_sizes`, for each row's own unit; NaN where it has none that its type can be in."""
    counts = np.full((len(texts), len(Quantity)), np.nan)
    words = [_plain(text) for text in texts]
    for quantity, known in _UNITS.items():
        by_word = {name.lower(): count for name, count in known.items()}
        counts[:, quantity] = [by_word.get(word, np.nan) for word in words]
    per_unit = np.array([word == "pu" for word in words])[which] & ~IS_ANGLE[kind]
    size = np.where(per_unit, 1.0, counts[which, _QUANTITY[kind]] * _bases(network, kind, element))
    return np.where(IS_REPORT[kind], np.nan, size)


class UnitColumn:
    """Reads one table's units. A meter table's `unit` may also be a remark, such as a generator's
    name or the unit that the values had before they were converted. Its first cells decide."""

    def __init__(self, network: Network, units: str, may_be_remark: bool) -> None:
        self._network, self._units = network, units
        self._is_remark = None if may_be_remark else False
        self.notices: list[str] = []

    def sizes(self, block: Block, kind: Ints, element: Ints, value: Floats) -> Floats:
        size = unit_sizes(self._network, kind, element, self._units)
        if (heading := unit_heading(block.columns)) and not self._is_remark:
            texts, which = distinct_texts(block, heading)
            given = np.array([_plain(text) != "" for text in texts])[which] & ~IS_REPORT[kind]
            named = named_sizes(self._network, kind, element, texts, which)
            if self._is_remark is None and given.any():
                self._decide(heading, texts, kind[given], named[given], value[given])
            if not self._is_remark:
                _refuse_misfits(block, heading, kind, np.flatnonzero(given & np.isnan(named)))
                size = np.where(given, named, size)
        block.refuse(
            size == 0,
            "{type} is not in per unit, but the case gives no base kV at its bus. Set the bus's "
            "baseKV, or give the reading in per unit, with `pu` as its unit or `units: pu`.",
        )
        return size

    def _decide(
        self, heading: str, texts: list[str], kind: Ints, named: Floats, value: Floats
    ) -> None:
        in_volts = value[(kind == Kind.VM) & (named > 2) & ~np.isnan(value)]
        cause = ""
        if len(in_volts) and np.mean(np.abs(in_volts - 1) < 0.2) > 0.5:
            cause = "says kV or V of voltages that are near 1, as in per unit"
        elif np.isnan(named).mean() > 0.5 and not any(
            _UNIT_LIKE.fullmatch(_plain(x)) for x in texts
        ):
            cause = "holds no units of measure"
        self._is_remark = bool(cause)
        if cause:
            self.notices.append(
                f"Column `{heading}` {cause}, so it is only copied to the results, and the values "
                f"are read by `units: {self._units}`."
            )


def _refuse_misfits(block: Block, heading: str, kind: Ints, rows: Ints) -> None:
    if len(rows):
        row, quantity = rows[0], Quantity(_QUANTITY[kind[rows[0]]])
        names = [*_UNITS[quantity], *["pu"] * (quantity != Quantity.ANGLE)]
        raise InputError(
            f"{block.place(row)}: `{block.cell(heading, row)}` is no unit of "
            f"{block.cell('type', row)}. Write {', '.join(names[:-1])} or {names[-1]}, or mend "
            "the type."
        )


def _bases(network: Network, kind: Ints, element: Ints) -> Floats:
    """One per unit in kV between phases, MW, Mvar, kA or radians; 0 if it needs a base kV."""
    kv = network.base_kv[meter_bus(network, kind, element)]
    ka = network.base_mva / (np.sqrt(3) * np.where(kv > 0, kv, np.inf))
    return np.select(
        [IS_ANGLE[kind], IS_POWER[kind], IS_CURRENT[kind]],
        [1.0, network.base_mva, ka],
        np.maximum(kv, 0),
    )


def _plain(text: str) -> str:
    word = re.sub(r"[\s.()\[\]_]", "", text.lower())
    return _SPELLINGS.get(word, _SPELLINGS.get(word.removesuffix("s"), word))
