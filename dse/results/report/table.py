"""A table that report.js can sort, filter and page."""

from html import escape
from itertools import repeat

import numpy as np

from dse.arrays import Texts
from dse.formats.csv_writer import Table, spelt
from dse.results.report.markup import Markup, tag

PAGE_ROWS = 12
MAX_ROWS = 50_000  # more would slow the browser, and the CSV files have them all


def sortable_table(columns: Table) -> Markup:
    """Rows past the first page wait in a template, which the browser does not lay out."""
    count = len(next(iter(columns.values())))
    cells = [_cells(name, column[:MAX_ROWS]) for name, column in columns.items()]
    rows = list(map("".join, zip(repeat("<tr>"), *cells, repeat("</tr>"))))
    headings = (
        tag("th", tag("button", name), class_="n" if _is_numeric(column) else None, scope="col")
        for name, column in columns.items()
    )
    body = tag("tbody", Markup("".join(rows[:PAGE_ROWS])))
    return tag(
        "div",
        tag("div", tag("table", tag("thead", tag("tr", *headings)), body), class_="scroll"),
        tag("template", Markup("".join(rows[PAGE_ROWS:]))),
        tag("p", f"The first {MAX_ROWS:,} of {count:,} rows.") if count > MAX_ROWS else None,
        class_="table",
        data_page=PAGE_ROWS,
    )


def _cells(name: str, column: Texts) -> list[str]:
    if column.dtype.kind == "f":
        return [f"<td class=n>{x}</td>" if x else "<td></td>" for x in spelt(column, 5)]
    if _is_numeric(column):
        return [f"<td class=n>{x}</td>" for x in column.tolist()]
    texts = list(map(str, column.tolist()))
    if escape(whole := "".join(texts)) != whole:
        texts = list(map(escape, texts))
    if name == "Status":
        return [f'<td><b class="{x}">{x}</b></td>' for x in texts]
    return [f"<td>{x}</td>" for x in texts]


def _is_numeric(column: Texts) -> bool:
    return bool(np.issubdtype(column.dtype, np.number))
