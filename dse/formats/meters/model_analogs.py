"""A CGMES model's own `Analog` values, read as a meter table."""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path

from dse.errors import InputError
from dse.formats.meters.sources import MeterTable
from dse.formats.tables.blocks import Block


def is_cgmes_model(source: object) -> bool:
    if not isinstance(source, str | PathLike):
        return False
    return Path(source).is_dir() or Path(source).suffix.lower() == ".zip"


class AnalogTable(MeterTable):
    def blocks(self, limit: int | None) -> Iterator[Block]:
        from dse.formats.networks.powsybl.analogs import read_analogs

        columns, self.left_out = read_analogs(Path(self.source), self.network)
        if not len(columns["id"]):
            raise InputError(
                f"{self.name}: there are no meters, since the model has no Analog values that can "
                f"be read. {' '.join([*self.left_out, 'Add'])} `measurements: FILE` or a "
                "`simulate:` block to the scenario."
            )
        yield Block(self.name, "Analog", columns["id"], columns)

    def has_rows(self) -> bool:
        return True
