"""A tag list: what each of a historian's tags measures, said once."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from dse.arrays import Bools, Floats
from dse.errors import InputError
from dse.formats import limits
from dse.formats.meters.rows import LAYOUT, Meters, RowReader, joined
from dse.formats.meters.units import split_unit
from dse.formats.tables.blocks import Block, Layout
from dse.formats.tables.cells import Numbers, read_texts
from dse.formats.tables.reader import read_blocks, source_name
from dse.grid.network import Network

_LAYOUT = Layout(
    required=("tag", "type", "sigma"), optional=(*LAYOUT.optional, "value", "unit", "scale")
)


class TagList:
    def __init__(self, source: Any, network: Network, units: str, lenient: bool = False) -> None:
        """If `lenient`, a row that is at fault is left out and kept in `faults`."""
        self.faults: dict[str, str] = {}  # by tag: the place, the cause and the mend
        self.unlisted: list[str] = []  # an export's other tags, once it has been read
        self.name = source_name(source, "the tag list")
        self._rows: dict[str, int] = {}
        reader = RowReader(network, units, is_tag_list=True)
        parts, scales = [], []
        for block in filter(len, read_blocks(source, _LAYOUT, limits.TABLE_BYTES)):
            self._check_columns(block)
            if lenient and not len(block := block.take(self._sound_rows(block, reader))):
                continue
            self._note_tags(block)
            parts.append(reader.meters(block, reader.locator.locate(block), np.ones(len(block))))
            scales.append(_scales(block, reader.numbers))
        if not parts and self.faults:
            raise InputError("\n".join(["No tag can be placed.", *self.faults.values()]))
        if not parts:
            raise InputError(f"{self.name} has a header but no tags. Add a row for each.")
        reader.numbers.check()
        self.tags, self.scale = list(self._rows), np.concatenate(scales)
        table = joined([part.table for part in parts])
        given = {"tag": np.array(self.tags, dtype=object)}
        if "scale" in table.columns:
            given["scale"] = self.scale
        columns = {"tag": given["tag"]}
        for name, column in table.columns.items():
            if name == "sigma":
                columns["value"] = table.readings.value
            columns[name] = given.get(name, column)
        is_share = np.concatenate([part.is_share for part in parts])
        self.meters = Meters(replace(table, columns=columns), is_share)
        counts = Counter(map(str.casefold, self.tags))
        folded = ((tag.casefold(), row) for tag, row in self._rows.items())
        self._folded = {tag: row for tag, row in folded if counts[tag] == 1}

    def find(self, tag: str) -> int:
        """The tag's row, or −1. Historians ignore letter case, so it counts only where it must."""
        return self._rows.get(tag, self._folded.get(tag.casefold(), -1))

    def find_heading(self, heading: str) -> int:
        """As `find`, for a wide export's heading, which may end in a unit."""
        row = self.find(heading)
        return row if row >= 0 else self.find(split_unit(heading)[0])

    def _sound_rows(self, block: Block, reader: RowReader) -> Bools:
        """A reader stops at a block's first fault, so a faulty block is halved down to its rows."""
        try:
            reader.meters(block, reader.locator.locate(block), np.ones(len(block)))
            _scales(block, reader.numbers)
        except InputError as error:
            if len(block) == 1:
                self.faults.setdefault(read_texts(block, "tag")[0], str(error))
                return np.zeros(1, dtype=bool)
            first = np.arange(len(block)) < len(block) // 2
            return np.concatenate(
                [self._sound_rows(block.take(x), reader) for x in (first, ~first)]
            )
        return np.ones(len(block), dtype=bool)

    def _check_columns(self, block: Block) -> None:
        for name in ("value", "time"):
            if name in block.columns:
                raise InputError(
                    f"{self.name}: a tag list has no `{name}` column, which is the export's to "
                    "give. Remove it, or check that `tags` and `measurements` are not swapped."
                )

    def _note_tags(self, block: Block) -> None:
        tags = read_texts(block, "tag")
        block.refuse(tags == "", "the tag is empty. Give it, or delete this row.")
        for row, tag in enumerate(tags.tolist()):
            if tag in self._rows:
                raise InputError(
                    f"{block.place(row)}: tag `{tag[:60]}` is listed twice. Keep one row."
                )
            self._rows[tag] = len(self._rows)


def _scales(block: Block, numbers: Numbers) -> Floats:
    scale = numbers.read(block, "scale")
    block.refuse(
        (scale == 0) | np.isinf(scale),
        "scale is {scale}, but it multiplies the value. Give a finite number other than 0.",
    )
    return np.where(np.isnan(scale), 1.0, scale)
