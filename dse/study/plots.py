"""A study's plots. What decides the data makes panels, and what decides the method makes lines."""

import io
from collections.abc import Mapping
from itertools import cycle
from typing import Any

import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from dse.formats.lookup import suggestion
from dse.study.plan import Plot, Study
from dse.study.tables import cell_axes

DATA_AXES = ("network", "tiles", "meters", "bad_data")
MAX_PANELS = 24
ROUNDING = 1e-18  # a logarithmic axis leaves out anything smaller, such as the reference's angle
# Okabe and Ito's colours, which stay distinct to colour-blind readers.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f7f7f")
_MARKERS = "osv^DP*X"
_HEADINGS = {
    "error": "error (p.u.)",
    "vm_error": "|V| error (p.u.)",
    "va_error": "angle error (rad)",
    "error_ratio": "error ÷ oracle",
    "error_ratio_99": "error ÷ oracle, best 99% of buses",
    "dual_residual": "step or dual residual (p.u.)",
    "has_outlier": "share of runs with an outlier entry",
    "flagged": "share of runs flagged bad",
    "seconds": "measured wall time (s)",
    "projected_seconds": "projection, one core per area (s)",
    "modelled_seconds": "modelled wall time (s)",
    "model_ratio": "modelled ÷ measured",
    "relative_error": "‖error‖ ÷ ‖v‖",
    "bytes": "traffic (bytes)",
}


class PlotError(Exception):
    """A plot cannot be drawn from these results. The tables are written all the same."""


def planned_plots(study: Study, runs: pd.DataFrame) -> Mapping[str, Plot]:
    """The study's own, or else error and time along the first axis that varies."""
    varying = [axis for axis in cell_axes(study) if axis != "method" and runs[axis].nunique() > 1]
    return study.plots or {"overview": Plot([*varying, "method"][0], ("error", "seconds"))}


def draw_plot(study: Study, plot: Plot, table: pd.DataFrame) -> bytes:
    """The PNG file."""
    quantities = [plot.y] if isinstance(plot.y, str) else list(plot.y)
    table = _selection(plot, quantities, table)
    on_x = {"network", "tiles"} if plot.x == "buses" else {plot.x}
    axes = [*cell_axes(study), *["stage"] * (plot.table == "rounds")]
    axes = [axis for axis in axes if axis not in on_x and table[axis].nunique() > 1]
    by_panel = [axis for axis in axes if axis in DATA_AXES or axis.startswith("simulate.")]
    by_line = [axis for axis in axes if axis not in by_panel]
    panels = [(name, rows, y) for name, rows in _groups(table, by_panel) for y in quantities]
    if len(panels) > MAX_PANELS:
        raise PlotError(f"it has over {MAX_PANELS} panels. Narrow it with `where`.")
    looks = zip(cycle(_COLOURS), cycle(_MARKERS))
    styles = {name: next(looks) for name, _ in _groups(table, by_line)}

    width = len(quantities) if 1 < len(quantities) < 4 else min(len(panels), 3 - (len(panels) == 4))
    height = -(-len(panels) // width)
    with rc_context({"font.size": 9, "axes.titlesize": 9}):
        figure = Figure(figsize=(max(4 * width, 6), 2.9 * height + 0.8), layout="constrained")
        for k, (name, rows, y) in enumerate(panels):
            panel = figure.add_subplot(height, width, k + 1, title=_literal(name))
            _draw_panel(panel, plot, y, rows, by_line, styles)
        entries = {str(line.get_label()): line for panel in figure.axes for line in panel.lines}
        figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=width + 2, frameon=False
        )
        seeds = table["seed"].nunique()
        figure.suptitle(
            _literal(study.title) + f" ({plot.statistic} of {seeds} seeds)" * (seeds > 1)
        )
        png = io.BytesIO()
        figure.savefig(png, format="png", dpi=100)
    return png.getvalue()


def _selection(plot: Plot, quantities: list[str], table: pd.DataFrame) -> pd.DataFrame:
    for column in (plot.x, *quantities, *plot.where):
        if column not in table:
            raise PlotError(f"there is no column `{column}`. {suggestion(column, table.columns)}")
    for column, wanted in plot.where.items():
        values = wanted if isinstance(wanted, list) else [wanted]
        table = table[table[column].astype(str).isin([str(value) for value in values])]
    numbers = table[quantities].apply(pd.to_numeric, errors="coerce").astype(float)
    if numbers.isna().all(axis=None):
        raise PlotError("no run has a number to show.")
    return table.assign(**numbers).dropna(subset=plot.x)


def _groups(table: pd.DataFrame, axes: list[str]) -> list[tuple[str, pd.DataFrame]]:
    def name(axis: str, value: Any) -> str:
        return value if isinstance(value, str) and not value.isdigit() else f"{axis} {value}"

    if not axes:
        return [("", table)]
    groups = table.groupby(axes, sort=False)
    return [(", ".join(dict.fromkeys(map(name, axes, values))), rows) for values, rows in groups]


def _literal(label: object) -> str:
    """Matplotlib would read the text between two dollar signs as a formula."""
    return str(label).replace("$", r"\$")


def _draw_panel(
    panel: Axes,
    plot: Plot,
    y: str,
    rows: pd.DataFrame,
    by_line: list[str],
    styles: Mapping[str, tuple[str, str]],
) -> None:
    is_scale = rows[plot.x].dtype.kind in "if"
    ticks = list(dict.fromkeys(rows[plot.x]))
    x = rows[plot.x] if is_scale else rows[plot.x].map(ticks.index)

    shown = rows.groupby([plot.x, *by_line])[y].agg(plot.statistic)
    is_log = plot.log_y and shown.max() > 5 * shown[shown > ROUNDING].min()

    def trace(part: pd.DataFrame, column: str, label: str, shift: float, **style: Any) -> None:
        curve = part[column].astype(float).groupby(x).agg(plot.statistic).dropna()
        curve = curve[curve > ROUNDING] if is_log else curve
        if len(curve):
            panel.plot(curve.index + shift, curve.to_numpy(), label=_literal(label), **style)

    # Categories have no order to draw a line along, so their markers stand side by side.
    lines = _groups(rows, by_line)
    for k, (name, part) in enumerate(lines):
        colour, marker = styles[name]
        shift = 0 if is_scale else 0.6 * ((k + 0.5) / len(lines) - 0.5)
        look = {"color": colour, "marker": marker, "markersize": 4, "linewidth": 1.2 * is_scale}
        trace(part, y, name or "estimate", shift, **look)
    floor = {"color": "black", "linewidth": 1.2, "marker": "_" if len(ticks) == 1 else ""}
    floor["drawstyle"] = "default" if is_scale else "steps-mid"
    if f"oracle_{y}" in rows:
        trace(rows, f"oracle_{y}", "oracle", 0, linestyle="--", **floor)
    if y == "error":
        trace(rows, "crb", "Cramér-Rao bound", 0, linestyle=":", **floor)

    panel.set(xlabel=plot.x, ylabel=_HEADINGS.get(y, y))
    if is_log:
        panel.set_yscale("log")
    else:
        panel.update_datalim([(0, 0)], updatex=False)  # or a trifling difference fills the panel
    _mark_x_axis(panel, plot, ticks, rows[plot.x].dtype.kind)
    panel.grid(alpha=0.25)


def _mark_x_axis(panel: Axes, plot: Plot, ticks: list[Any], dtype: str) -> None:
    if dtype not in "if":
        slant = 45 * (sum(len(str(tick)) for tick in ticks) > 36)
        labels, alignment = list(map(_literal, ticks)), "right" if slant else "center"
        panel.set_xticks(range(len(ticks)), labels, rotation=slant, ha=alignment)
    elif plot.log_x and min(ticks) > 0:
        panel.set_xscale("log")
        panel.set_xticks(ticks, [f"{tick:,.7g}" for tick in ticks])
        panel.xaxis.set_minor_locator(NullLocator())
    else:
        panel.xaxis.set_major_locator(MaxNLocator(8, integer=dtype == "i"))
