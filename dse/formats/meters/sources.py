"""A table in which each row says what its meter measures."""

from collections.abc import Iterator
from typing import Any

from dse.errors import InputError
from dse.formats.meters.repeats import quantities
from dse.formats.meters.rows import LAYOUT, RowReader, is_result
from dse.formats.meters.time_columns import TimeColumns, find_time_columns
from dse.formats.tables.blocks import Block
from dse.formats.tables.cells import distinct_texts
from dse.formats.tables.reader import read_blocks, source_name
from dse.grid.measurements import Measurements
from dse.grid.network import Network

_SCALE_IGNORED = (
    "Column `scale` is only copied to the results. It multiplies values in a tag list alone."
)


class MeterTable:
    is_export = False

    def __init__(self, source: Any, network: Network, units: str) -> None:
        self.source, self.network, self._units = source, network, units
        self.name = source_name(source)
        self.layout = LAYOUT
        self.notices: list[str] = []  # once `parts` has run to its end
        self.left_out: tuple[str, ...] = ()  # notices of what `blocks` passed over

    def parts(self, limit: int | None) -> Iterator[tuple[Block, Measurements]]:
        """Each block of rows, as cells and as readings."""
        reader, is_empty = RowReader(self.network, self._units), True
        has_scale = False
        for block in filter(len, self.blocks(limit)):
            is_empty = False
            for name in block.columns:
                if name.lower() == "scale" and not is_result(block):
                    has_scale |= not set(distinct_texts(block, name)[0]) <= {"", "1", "1.0", "1,0"}
            yield block, reader.read(block)
        if is_empty:
            raise InputError(f"{self.name} has a header but no measurements. Add their rows.")
        reader.numbers.check()
        self.notices = [*self.left_out, *reader.units.notices, *[_SCALE_IGNORED] * has_scale]

    def blocks(self, limit: int | None) -> Iterator[Block]:
        return read_blocks(self.source, self.layout, limit)

    def time_columns(self, block: Block, table: Measurements) -> TimeColumns | None:
        """Going by the first of `parts`."""
        others = [name for name in table.columns if name not in LAYOUT.names]
        return find_time_columns(block, others, quantities(table))

    def has_rows(self) -> bool:
        return any(map(len, self.blocks(None)))
