"""A historian's export, which has only tags, times and values, read with its tag list."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from dse.arrays import Ints
from dse.errors import InputError
from dse.formats.lookup import listed
from dse.formats.meters.export_layout import ExportLayout
from dse.formats.meters.flags import flag_role, is_status_word
from dse.formats.meters.keys import TimeKeys
from dse.formats.meters.model_analogs import AnalogTable, is_cgmes_model
from dse.formats.meters.reports import with_states_as_numbers
from dse.formats.meters.sources import MeterTable
from dse.formats.meters.tags import TagList
from dse.formats.meters.time_columns import TimeColumns, find_time_columns
from dse.formats.meters.units import named_sizes, unit_heading
from dse.formats.meters.wide import WideColumns
from dse.formats.tables.blocks import Block
from dse.formats.tables.cells import Numbers, distinct_texts, read_texts
from dse.grid.measurements import Measurements
from dse.grid.network import Network

_MOST_UNKNOWN = 1_000_000  # tags to remember, should the column hold something else


class Export(MeterTable):
    is_export = True

    def __init__(
        self, source: Any, network: Network, units: str, tags: Any, is_sparse: bool
    ) -> None:
        """In a sparse wide export, an empty cell only says that the row is another tag's."""
        super().__init__(source, network, units)
        self._tags = tags if isinstance(tags, TagList) else TagList(tags, network, units)
        self._is_sparse = is_sparse
        self.layout = ExportLayout(tags=self._tags)
        self._wide: WideColumns | None = None

    def parts(self, limit: int | None) -> Iterator[tuple[Block, Measurements]]:
        tags, numbers, unknown = self._tags, Numbers(), dict[str, None]()
        is_exported = np.zeros(len(tags.tags), dtype=bool)
        for block in filter(len, self._long_blocks(limit)):
            texts, which = distinct_texts(block, "tag")
            if "" in texts:
                lost = (read_texts(block, "tag") == "") & (read_texts(block, "value") != "")
                block.refuse(lost, "this value has no tag. Give every row its tag.")
            found = [tags.find(text) for text in texts]
            if len(unknown) < _MOST_UNKNOWN:
                unknown |= {text: None for text, k in zip(texts, found, strict=True) if k < 0}
            rows = np.array(found)[which]
            block, rows = block.take(rows >= 0), rows[rows >= 0]
            is_exported[rows] = True
            if len(block):
                yield block, self._read(block, rows, numbers)
        strangers = [*filter(None, unknown), *(self._wide.unknown if self._wide else ())]
        self._tags.unlisted = strangers = [tag for tag in strangers if tag not in tags.faults]
        if not is_exported.any():
            raise InputError(
                f"{self.name}: none of its tags ({listed(strangers)}) is in {tags.name}, which has "
                f"{listed(tags.tags)}. Spell them alike."
                if strangers and not self._wide
                else f"{self.name} has a header but no measurements. Add their rows."
            )
        numbers.check()
        absent = [tags.tags[row] for row in np.flatnonzero(~is_exported)]
        self.notices = [
            f"{_count(names)} {fault}: {listed(names)}."
            for names, fault in (
                (strangers, "in the export but not in the tag list, and left out"),
                (absent, "in the tag list but not in the export"),
            )
            if names
        ]

    def time_columns(self, block: Block, table: Measurements) -> TimeColumns | None:
        if self._wide:
            return self._wide.time
        others = [name for name in block.columns if name not in ("tag", "value", "time")]
        return find_time_columns(block, others, distinct_texts(block, "tag")[1])

    def _long_blocks(self, limit: int | None) -> Iterator[Block]:
        blocks = filter(len, self.blocks(limit))
        for number, block in enumerate(blocks):
            if not self._wide and {"tag", "value"} <= block.columns.keys():
                yield block
                continue
            self._wide = wide = self._wide or WideColumns(block, self._tags)
            if number == 0 and (is_heading := wide.is_heading(block)).any():
                under = wide.as_long(block.take(is_heading))
                rows = np.array([self._tags.find(tag) for tag in under.columns["tag"]])
                self._check_units(under, "value", rows)
                block = block.take(~is_heading)
            block = wide.as_long(block)
            if self._is_sparse:
                cells = block.columns["value"]
                block = block.take(cells != "" if cells.dtype == object else ~np.isnan(cells))
            yield block

    def _read(self, block: Block, rows: Ints, numbers: Numbers) -> Measurements:
        if heading := unit_heading(block.columns):
            self._check_units(block, heading, rows)
        block = with_states_as_numbers(block, self._tags.meters.table.readings.kind[rows])
        value, words = numbers.read_or_words(block, "value", is_status_word)
        with np.errstate(over="ignore"):
            value = value * self._tags.scale[rows]
        table = self._tags.meters.take(rows).reading(self.network, value, words)
        flags = {
            f"input_{name}" if name in table.columns else name: read_texts(block, name)
            for name in filter(flag_role, block.columns)
        }
        return replace(table, columns={**table.columns, **flags})

    def _check_units(self, block: Block, name: str, rows: Ints) -> None:
        """Where the export states units too, the tag list must convert from them."""
        table, scale = self._tags.meters.table, np.abs(self._tags.scale[rows])
        kind, element = table.readings.kind[rows], table.readings.element[rows]
        stated = named_sizes(self.network, kind, element, *distinct_texts(block, name))
        wrong = (scale == 1) & (stated > 0) & ~np.isclose(stated, np.abs(table.unit[rows]))
        block.with_columns({"unit": block.columns[name]}).refuse(
            wrong,
            "tag `{tag}` is in {unit} here, but not in the tag list. Write that in its `unit`.",
        )


def open_table(source: Any, network: Network, units: str, tags: Any, keys: TimeKeys) -> MeterTable:
    """A meter table; or, given a tag list, an export; or a CGMES model's own values."""
    if tags is None and is_cgmes_model(source):
        return AnalogTable(source, network, units)
    if tags is None:
        return MeterTable(source, network, units)
    return Export(source, network, units, tags, is_sparse=keys.scan_interval is not None)


def _count(tags: list[str]) -> str:
    return "1 tag is" if len(tags) == 1 else f"{len(tags):,} tags are"
