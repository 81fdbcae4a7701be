"""A small table as aligned text, for the terminal."""

import math

from dse.formats.csv_writer import Table


def aligned(table: Table) -> str:
    """The first column is set left, and the others right. NaN is shown as a dash."""
    columns: list[list[str]] = []
    for heading, values in table.items():
        cells = [heading, *map(_cell, values.tolist())]
        width = max(map(len, cells))
        columns.append([cell.rjust(width) if columns else cell.ljust(width) for cell in cells])
    return "\n".join("  ".join(row) for row in zip(*columns, strict=True))


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else "".join(filter(str.isprintable, str(value)))
