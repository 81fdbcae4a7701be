"""A table in which each row says what its meter measures."""

from collections.abc import Iterator
from os import PathLike
from typing import Any

from dse.errors import InputError
from dse.formats.meters.rows import LAYOUT, RowReader
from dse.formats.tables.blocks import Block
from dse.formats.tables.reader import read_blocks
from dse.grid.measurements import Measurements
from dse.grid.network import Network


class MeterTable:
    is_export = False

    def __init__(self, source: Any, network: Network, units: str) -> None:
        self.source, self.network, self._units = source, network, units
        self.name = str(source) if isinstance(source, str | PathLike) else "the DataFrame"
        self.notices: list[str] = []  # once `parts` has run to its end

    def parts(self, limit: int | None) -> Iterator[tuple[Block, Measurements]]:
        """Each block of rows, as cells and as readings."""
        reader, is_empty = RowReader(self.network, self._units), True
        for block in filter(len, read_blocks(self.source, LAYOUT, limit)):
            is_empty = False
            yield block, reader.read(block)
        if is_empty:
            raise InputError(f"{self.name} has a header but no measurements. Add their rows.")
        reader.numbers.check()
