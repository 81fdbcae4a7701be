"""The rows of a measurement table as readings in per unit, and readings as rows."""

from dataclasses import replace

import numpy as np

from dse.arrays import Bools, Floats, Ints, Texts
from dse.errors import InputError
from dse.formats.meters.flags import is_status_word
from dse.formats.meters.places import ID_COLUMNS, Locator
from dse.formats.meters.types import read_kinds
from dse.formats.tables.blocks import Block, Layout
from dse.formats.tables.cells import Numbers, distinct_texts, number_texts, read_texts
from dse.grid.measurements import Measurements
from dse.grid.network import Network
from dse.grid.readings import AT_BUS, IS_ANGLE, IS_CURRENT, IS_POWER, Kind, Readings, meter_bus

LAYOUT = Layout(
    required=("type", "value", "sigma"),
    optional=(*ID_COLUMNS, "circuit", "id", "time", "exact", "min", "max"),
)
TYPE_NAMES = np.array([kind.name.lower() for kind in Kind], dtype=object)

# Per-unit magnitudes beyond these would overflow once squared and weighted.
_LARGEST, _SMALLEST = 1e30, 1e-30
_TRUTH = dict.fromkeys(("true", "yes", "y", "1", "1.0", "x"), 1)
_TRUTH |= dict.fromkeys(("false", "no", "n", "0", "0.0", ""), 0)
# A table with the first three of these is an earlier result, whose verdicts are not echoed.
_VERDICTS = ("estimate", "residual", "status", "normalized_residual", "reason", "outlier")


class RowReader:
    """Reads the blocks of one table. Call `numbers.check()` after the last."""

    def __init__(self, network: Network, units: str) -> None:
        self._network, self._units = network, units
        self._locator = Locator(network)
        self.numbers = Numbers()

    def read(self, block: Block) -> Measurements:
        written_kind = read_kinds(block)
        kind, element, ids = self._locator.locate(block, written_kind)
        unit = unit_sizes(self._network, kind, element, self._units)
        block.refuse(
            unit == 0,
            "{type} is in kA, but the case gives no base kV at that end of the branch. "
            "Set the bus's baseKV, or write the table in per unit with `units: pu`.",
        )
        numbers = {}
        numbers["value"], words = self.numbers.read_or_words(block, "value", is_status_word)
        numbers |= {name: self.numbers.read(block, name) for name in ("sigma", "min", "max")}
        with np.errstate(over="ignore"):
            value, sigma, lower, upper = (column / unit for column in numbers.values())
        sigma = checked_sigma(block, value, sigma)
        readings = Readings(kind, element, value, sigma, *_checked_bounds(block, lower, upper))
        known = {"type": TYPE_NAMES[written_kind], **numbers}
        known |= {name: id_texts(column) for name, column in ids.items() if name in block.columns}
        unused = why_unused(self._network, readings)
        unused[words != ""] = [f"the value is `{word[:60]}`" for word in words[words != ""]]
        return Measurements(readings, unit, unused, _echo(block, known))


def unit_sizes(network: Network, kind: Ints, element: Ints, units: str) -> Floats:
    """What one per unit or radian is in the user's units; 0 for kA without a base voltage."""
    if units not in ("engineering", "pu"):
        raise InputError(f"units is {units!r}, but it must be `engineering` or `pu`.")
    unit = np.where(IS_ANGLE[kind], np.degrees(1.0), 1.0)
    if units == "engineering":
        unit[IS_POWER[kind]] = network.base_mva
        amperes = IS_CURRENT[kind] & ~IS_ANGLE[kind]
        kv = network.base_kv[meter_bus(network, kind[amperes], element[amperes])]
        unit[amperes] = network.base_mva / (np.sqrt(3) * np.where(kv > 0, kv, np.inf))
    return unit


def why_unused(network: Network, readings: Readings) -> Texts:
    at_bus, element = AT_BUS[readings.kind], readings.element
    isolated, is_open = np.zeros((2, len(readings)), dtype=bool)
    isolated[at_bus] = ~network.energized[element[at_bus]]
    is_open[~at_bus] = ~network.closed[element[~at_bus]]
    causes: dict[str, Bools] = {
        "the branch is open (out of service)": is_open,
        "the bus is isolated": isolated,
        "the value is empty or NaN": np.isnan(readings.value),
        "the value is infinite": np.abs(readings.value) > _LARGEST,
        "sigma is infinite": readings.sigma > _LARGEST,
    }
    first = np.select(list(causes.values()), list(range(1, len(causes) + 1)), 0)
    return np.array(["", *causes], dtype=object)[first]


def measurements_from_readings(
    network: Network,
    readings: Readings,
    units: str,
    times: tuple[str, ...] = (),
    scan: Ints | None = None,
) -> Measurements:
    """Readings as a table whose columns, written out, read back as the same readings."""
    kind, element, at_bus = readings.kind, readings.element, AT_BUS[readings.kind]
    unit = unit_sizes(network, kind, element, units)
    if (unit == 0).any():
        raise InputError(
            f"{network.name} gives no base kV at a current meter, so its reading has no value in "
            "kA. Set `units: pu`."
        )
    bus = network.bus_ids[np.where(at_bus, element, 0)]
    columns = {} if scan is None else {"time": np.array(times, dtype=object)[scan]}
    columns |= {
        "type": TYPE_NAMES[kind],
        "bus": id_texts(np.where(at_bus, bus, np.nan)),
        "branch": id_texts(np.where(at_bus, np.nan, element + 1)),
        "value": readings.value * unit,
        "sigma": readings.sigma * unit,
    }
    if (readings.sigma == 0).any():
        columns["exact"] = np.array(["", "true"], dtype=object)[1 * (readings.sigma == 0)]
    if readings.bounded:
        for name, bound in zip(("min", "max"), readings.bounds(), strict=True):
            columns[name] = np.where(np.isfinite(bound), bound * unit, np.nan)
    return Measurements(readings, unit, why_unused(network, readings), columns, times, scan)


def joined(parts: list[Measurements]) -> Measurements:
    """Blocks of one table as one. Their times are left for the caller to set."""
    if len(parts) == 1:
        return parts[0]
    rows = [part.readings for part in parts]
    readings = Readings(
        *(
            np.concatenate([getattr(row, name) for row in rows])
            for name in ("kind", "element", "value", "sigma")
        )
    )
    if any(row.bounded for row in rows):
        lower, upper = np.concatenate([row.bounds() for row in rows], axis=1)
        readings = replace(readings, lower=lower, upper=upper)
    return Measurements(
        readings,
        np.concatenate([part.unit for part in parts]),
        np.concatenate([part.unused for part in parts]),
        {name: np.concatenate([part.columns[name] for part in parts]) for name in parts[0].columns},
    )


def id_texts(ids: Floats) -> Texts:
    texts, which = number_texts(ids)
    return np.array(texts, dtype=object)[which]


def checked_sigma(block: Block, value: Floats, sigma: Floats) -> Floats:
    """Per-unit σ, which is 0 in exact rows and nowhere else."""
    spellings, which = distinct_texts(block, "exact")
    exact = np.array([_TRUTH.get(text.lower(), -1) for text in spellings])[which]
    block.refuse(exact < 0, "exact is `{exact}`, but it must be true, false or empty.")
    mend = "Give the meter's standard deviation, or write true in an `exact` column."
    block.refuse((exact == 0) & (sigma <= 0), f"sigma is {{sigma}}, but must be positive. {mend}")
    block.refuse((exact == 0) & (sigma < _SMALLEST), f"sigma {{sigma}} is too small. {mend}")
    block.refuse((exact == 0) & np.isnan(sigma) & ~np.isnan(value), f"sigma is missing. {mend}")
    return np.where(exact == 1, 0.0, sigma)


def _checked_bounds(block: Block, lower: Floats, upper: Floats) -> tuple[Floats, ...]:
    lower = np.where(np.isnan(lower) | (lower < -_LARGEST), -np.inf, lower)
    upper = np.where(np.isnan(upper) | (upper > _LARGEST), np.inf, upper)
    block.refuse(
        (lower > upper) | (lower > _LARGEST) | (upper < -_LARGEST),
        "no value lies between min `{min}` and max `{max}`. Mend or empty them.",
    )
    return (lower, upper) if np.isfinite([lower, upper]).any() else ()


def _echo(block: Block, known: dict[str, Texts]) -> dict[str, Texts]:
    """The input's columns, with types, ids and numbers in their plain spelling."""
    stale = _VERDICTS if all(name in block.columns for name in _VERDICTS[:3]) else ()
    return {
        name: known[name] if name in known else _as_given(block, name)
        for name in block.columns
        if name not in stale
    }


def _as_given(block: Block, name: str) -> Texts:
    cells = block.columns[name]
    return read_texts(block, name) if cells.dtype == object or name == "time" else cells.copy()
