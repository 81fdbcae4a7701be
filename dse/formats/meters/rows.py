"""The rows of a measurement table as readings in per unit, and readings as rows."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dse.arrays import Bools, Floats, Ints, Texts
from dse.errors import InputError
from dse.formats.meters.flags import is_status_word
from dse.formats.meters.places import ID_COLUMNS, Locator, Places
from dse.formats.meters.repeats import SUPERSEDED
from dse.formats.meters.reports import impossible_reports, with_states_as_numbers
from dse.formats.meters.types import TYPE_NAMES
from dse.formats.meters.units import UnitColumn, unit_sizes
from dse.formats.tables.blocks import Block, Layout, Percent
from dse.formats.tables.cells import IdTexts, Numbers, distinct_texts, no_texts, read_texts
from dse.grid.measurements import BRANCH_OPEN, BUS_ISOLATED, Measurements
from dse.grid.network import Network
from dse.grid.readings import AT_BUS, IS_ANGLE, IS_REPORT, Readings

LAYOUT = Layout(
    required=("type", "value", "sigma"),
    optional=(*ID_COLUMNS, "circuit", "id", "time", "exact", "min", "max"),
    otherwise="If this is a historian's export, name its tag list in `tags`.",
)
# σ = share × max(|reading|, this), per unit, so that a reading of 0 is not taken as exact.
SHARE_FLOOR = 0.01

# Per-unit magnitudes beyond these would overflow once squared and weighted.
_LARGEST, _SMALLEST = 1e30, 1e-30
_TRUTH = dict.fromkeys(("true", "yes", "y", "1", "1.0", "x"), 1)
_TRUTH |= dict.fromkeys(("false", "no", "n", "0", "0.0", ""), 0)
# An earlier result has the first three of these at least. They are not echoed.
_VERDICTS = ("estimate", "residual", "status", "normalized_residual", "reason", "outlier")


class Meters(NamedTuple):
    """All that rows say but their values."""

    table: Measurements
    is_share: Bools  # where σ is a share of the reading

    def take(self, rows: Ints) -> "Meters":
        return Meters(self.table.take(rows), self.is_share[rows])

    def reading(self, network: Network, value: Floats, words: Texts) -> Measurements:
        """With these values, in the rows' own units. `words` stand in place of some."""
        table, columns = self.table, {**self.table.columns, "value": value}
        with np.errstate(over="ignore", invalid="ignore"):
            readings = replace(table.readings, value=value / table.unit)
            if self.is_share.any():
                size = np.fmin(np.fmax(np.abs(readings.value), SHARE_FLOOR), _LARGEST)
                readings = replace(
                    readings, sigma=readings.sigma * np.where(self.is_share, size, 1)
                )
                absolute = readings.sigma * np.abs(table.unit)
                columns["sigma"] = np.where(self.is_share, absolute, columns["sigma"])
        table = judged(network, replace(table, readings=readings, columns=columns))
        rows = np.flatnonzero(np.isnan(value))
        rows = rows[words[rows] != ""]
        table.unused[rows] = [f"the value is `{word[:60]}`" for word in words[rows]]
        return table


class RowReader:
    """Reads the blocks of one table. Call `numbers.check()` after the last."""

    def __init__(self, network: Network, units: str, is_tag_list: bool = False) -> None:
        self._network, self._is_tag_list = network, is_tag_list
        self.locator = Locator(network)
        self.units = UnitColumn(network, units, may_be_remark=not is_tag_list)
        self.numbers = Numbers()

    def read(self, block: Block) -> Measurements:
        places = self.locator.locate(block)
        block = with_states_as_numbers(block, places.kind)
        value, words = self.numbers.read_or_words(block, "value", is_status_word)
        table = self.meters(block, places, value).reading(self._network, value, words)
        if is_result(block):
            table.unused[read_texts(block, "reason") == SUPERSEDED] = SUPERSEDED
        return table

    def meters(self, block: Block, places: Places, value: Floats) -> Meters:
        """`value` only shows which rows need a σ, and whether the `unit` column can be meant."""
        kind, element = places.kind, places.element
        unit = self.units.sizes(block, kind, element, value)
        stated, is_share = self.numbers.read_shares(block, "sigma")
        # In a meter table, a per-unit σ that a workbook only shows as 0.4% is 0.004 p.u.
        is_share |= _shown_as_percent(block) & (self._is_tag_list | (unit != 1))
        block.refuse(
            is_share & IS_ANGLE[kind],
            "sigma is a share, but an angle's error does not grow with its size. Give a number.",
        )
        bounds = {name: self.numbers.read(block, name) for name in ("min", "max")}
        with np.errstate(over="ignore"):
            sigma = np.where(IS_REPORT[kind], np.nan, stated / np.where(is_share, 1, unit))
            sigma = checked_sigma(block, np.where(IS_REPORT[kind], np.nan, value), sigma)
            lower, upper = (column / unit for column in bounds.values())
        if limits := _checked_bounds(block, lower, upper):
            limits = tuple(np.sort(np.array(limits) * places.sign, axis=0))
        readings = Readings(kind, element, value, sigma, *limits)
        columns = _echo(block, {**places.columns, "value": value, "sigma": stated, **bounds})
        terminal = places.terminal if (places.terminal >= 0).any() else None
        table = Measurements(
            readings, unit * places.sign, places.unused, columns, terminal=terminal
        )
        return Meters(table, is_share)


def is_result(block: Block) -> bool:
    """Whether the table is the measurements.csv of an earlier run."""
    return all(name in block.columns for name in _VERDICTS[:3])


def judged(network: Network, table: Measurements) -> Measurements:
    """With the reason why each row cannot be used. A row that has one already keeps it."""
    readings = table.readings
    at_bus, element = AT_BUS[readings.kind], readings.element
    isolated, is_open = np.zeros((2, len(readings)), dtype=bool)
    isolated[at_bus] = ~network.energized[element[at_bus]]
    is_open[~at_bus] = ~network.closed[element[~at_bus]]
    switched = {BRANCH_OPEN: is_open & ~IS_REPORT[readings.kind], BUS_ISOLATED: isolated}
    flaws: dict[str, Bools] = {
        "the value is empty or NaN": np.isnan(readings.value),
        "the value is infinite": np.abs(readings.value) > _LARGEST,
        "sigma is infinite": readings.sigma > _LARGEST,
        **impossible_reports(network, readings),
    }
    causes = switched | flaws
    unused = table.unused.astype(object)
    for cause, applies in causes.items():
        rows = np.flatnonzero(applies)
        unused[rows[unused[rows] == ""]] = cause
    return replace(table, unused=unused, flawed=np.any(list(flaws.values()), axis=0))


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
    id_texts = IdTexts(max(network.n_buses, network.n_branches))
    buses = id_texts(np.append(network.bus_ids, np.nan))
    columns = {} if scan is None else {"time": np.array(times, dtype=object)[scan]}
    columns |= {
        "type": TYPE_NAMES[kind],
        "bus": buses[np.where(at_bus, element, -1)],
        "branch": id_texts(np.where(at_bus, np.nan, element + 1)),
        "value": readings.value * unit,
        "sigma": readings.sigma * unit,
    }
    if (readings.sigma == 0).any():
        columns["exact"] = np.array(["", "true"], dtype=object)[1 * (readings.sigma == 0)]
    if readings.bounded:
        for name, bound in zip(("min", "max"), readings.bounds(), strict=True):
            columns[name] = np.where(np.isfinite(bound), bound * unit, np.nan)
    blank = no_texts(len(readings))
    return judged(network, Measurements(readings, unit, blank, columns, times, scan))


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
        flawed=_end_to_end(parts, [part.flawed for part in parts], False),
        terminal=_end_to_end(parts, [part.terminal for part in parts], -1),
    )


def _end_to_end(parts: list[Measurements], columns: list[Any], blank: Any) -> Any:
    """A column that only some of the parts may have."""
    if all(column is None for column in columns):
        return None
    pairs = zip(parts, columns, strict=True)
    return np.concatenate([np.full(len(part), blank) if x is None else x for part, x in pairs])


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


def _shown_as_percent(block: Block) -> Bools:
    if block.delimiter or (cells := block.columns["sigma"]).dtype != object:
        return np.zeros(len(block), dtype=bool)
    return np.array([isinstance(cell, Percent) for cell in cells.tolist()])


def _checked_bounds(block: Block, lower: Floats, upper: Floats) -> tuple[Floats, ...]:
    if "min" not in block.columns and "max" not in block.columns:
        return ()
    lower = np.where(np.isnan(lower) | (lower < -_LARGEST), -np.inf, lower)
    upper = np.where(np.isnan(upper) | (upper > _LARGEST), np.inf, upper)
    block.refuse(
        (lower > upper) | (lower > _LARGEST) | (upper < -_LARGEST),
        "no value lies between min `{min}` and max `{max}`. Mend or empty them.",
    )
    return (lower, upper) if np.isfinite([lower, upper]).any() else ()


def _echo(block: Block, known: dict[str, Texts]) -> dict[str, Texts]:
    """The input's columns, with types, ids and numbers in their plain spelling."""
    stale = _VERDICTS if is_result(block) else ()
    return {
        name: known[name] if name in known else _as_given(block, name)
        for name in block.columns
        if name not in stale
    }


def _as_given(block: Block, name: str) -> Texts:
    if name in block.columnar or name == "time" or block.columns[name].dtype == object:
        return read_texts(block, name)
    return block.columns[name].copy()
