"""A CGMES model's `Analog` values, as the rows of a meter table."""

import math
from collections import defaultdict
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dse.arrays import Texts
from dse.formats.networks.powsybl.cim import CimModel, CimObject, read_cim
from dse.formats.networks.powsybl.parts import counted
from dse.grid.network import Network

COLUMNS = ("id", "element", "side", "type", "value", "sigma", "unit", "quality")
DEFAULT_SIGMA = "1%"

# By `measurementType` in lower case: the meter table's type, and CIM's unit symbol for it.
_TYPES = {
    **dict.fromkeys(["threephaseactivepower", "activepower"], ("p", "W")),
    **dict.fromkeys(["threephasereactivepower", "reactivepower"], ("q", "VAr")),
    **dict.fromkeys(["linetolinevoltage", "phasevoltage", "voltage"], ("v", "V")),
    **dict.fromkeys(["linecurrent", "threephasecurrent", "current"], ("i", "A")),
    "tapposition": ("tap", ""),
}
_MULTIPLIERS = {"m": 1e-3, "none": 1.0, "": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}
_UNITS = ("W", "kW", "MW", "var", "kvar", "Mvar", "V", "kV", "A", "kA")
_FAULTS = ("failure", "badReference", "outOfRange", "overFlow", "oscillatory", "suspect", "test")


class Analogs(NamedTuple):
    columns: dict[str, Texts]  # `COLUMNS`, as the text that a CSV file would hold
    notices: tuple[str, ...]


class _LeftOutError(Exception):
    """Why an analog gives no row."""


def read_analogs(path: Path, network: Network) -> Analogs:
    """A row for the latest value of each analog. `network` is the model at `path`."""
    cim = read_cim(path, "reading Analog values")
    values = defaultdict(list)
    for value in cim.of_type("AnalogValue"):
        if value["value"]:
            values[value["Analog"]].append(value)
    flags = {item["MeasurementValue"]: item for item in cim.of_type("MeasurementValueQuality")}
    rows, left_out = [], defaultdict(list)
    for analog in sorted(cim.of_type("Analog"), key=lambda analog: analog.id):
        try:
            if not values[analog.id]:
                raise _LeftOutError("no value")
            value = max(values[analog.id], key=_time)
            quality = _quality(flags.get(value.id) or cim[value["MeasurementValueQuality"]])
            rows.append((analog.id, *_reading(cim, network, analog, value), quality))
        except _LeftOutError as reason:
            left_out[str(reason)].append(analog.id)
    notices = [f"Left out {counted('analog', ids)}: {why}." for why, ids in left_out.items()]
    if assumed := [row[0] for row in rows if row[5] == DEFAULT_SIGMA]:
        notices.append(
            f"σ is {DEFAULT_SIGMA} for {counted('analog', assumed)} of no stated accuracy."
        )
    table = np.array(rows, dtype=object).reshape(len(rows), len(COLUMNS))
    return Analogs(dict(zip(COLUMNS, table.T, strict=True)), tuple(notices))


def _reading(
    cim: CimModel, network: Network, analog: CimObject, item: CimObject
) -> tuple[str, ...]:
    """The element, side, type, value, σ and unit."""
    named = analog["measurementType"].lower()
    if named not in _TYPES:
        raise _LeftOutError("not a power, voltage, current or tap position")
    type, symbol = _TYPES[named]
    id, side = _place(cim, network, analog, type)
    if type == "tap":
        # A transformer may have two changers, which only their own ids tell apart.
        changer = network.tap_changers.get(network.equipment.sides(id)[side].branch)
        if changer and changer.second:
            id = analog["PowerSystemResource"]
            if id not in (changer.id, changer.second.id):
                raise _LeftOutError("the transformer has two tap changers")
        return id, str(side), type, item["value"], "", ""
    if type in "pq" and _word(analog["phases"]) not in ("", "ABC", "ABCN"):
        raise _LeftOutError("not the power of all three phases")
    prefix = _word(analog["unitMultiplier"])
    if _word(analog["unitSymbol"]) != symbol or prefix not in _MULTIPLIERS:
        raise _LeftOutError("the unit does not fit the measurementType")
    symbol = symbol.replace("VAr", "var")
    unit = prefix + symbol if prefix + symbol in _UNITS else symbol
    scale = _MULTIPLIERS[prefix] if unit == symbol else 1.0

    value = item.number("value")
    if named == "phasevoltage":
        # Exporters use this for line voltages too. On a live bus, a factor of √3 tells which.
        nominal = 1e3 * network.base_kv[network.equipment.sides(id)[side].bus]
        scale *= math.sqrt(3) if value * _MULTIPLIERS[prefix] < nominal / 3**0.25 else 1
    if type == "i":
        value = abs(value)
    elif type in "pq" and analog.is_false("positiveFlowIn"):
        value = -value
    # CIM defines the accuracy as a limit of error, in per cent of the sensor's maximum: 3 σ.
    share, full = item.number("sensorAccuracy") / 3, abs(analog.number("maxValue"))
    sigma = f"{share:.6g}%" if share > 0 else DEFAULT_SIGMA
    if share > 0 and full > 0:
        sigma = f"{share / 100 * full * scale:.12g}"
    return id, str(side), type, f"{value * scale:.15g}", sigma, unit


def _place(cim: CimModel, network: Network, analog: CimObject, type: str) -> tuple[str, int]:
    resource = cim[analog["PowerSystemResource"]]
    terminal = cim[resource["TransformerEnd"]]["Terminal"] or analog["Terminal"]
    id, side = cim.sides.get(terminal, (resource.id, 0))
    sides = network.equipment.sides(id)
    if not side and sides and (len(sides) == 1 or type == "tap"):
        side = 1
    if side not in sides:
        raise _LeftOutError("not at a terminal of the network's equipment")
    return id, side


def _quality(flags: CimObject) -> str:
    if _word(flags["validity"]).upper() not in ("", "GOOD"):
        return "invalid"
    if any(flags[name].lower() == "true" for name in _FAULTS):
        return "bad"
    return "stale" if flags["oldData"].lower() == "true" else "good"


def _time(value: CimObject) -> tuple[datetime, str]:
    try:
        time = datetime.fromisoformat(value["timeStamp"])
    except ValueError:
        time = datetime.min
    return time.replace(tzinfo=time.tzinfo or UTC), value.id


def _word(literal: str) -> str:
    """`k` of `UnitMultiplier.k`."""
    return literal.rpartition(".")[2]
