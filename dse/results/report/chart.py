"""Axes and marks in SVG. A chart's size in bytes is bounded by its pixels, not by its data."""

from collections.abc import Iterable, Sequence

import numpy as np

from dse.arrays import Floats
from dse.formats.csv_writer import csv_chunks
from dse.results.report.markup import Markup, tag

_LEFT, _RIGHT, _TOP, _BOTTOM = 52, 10, 24, 26
_CHARACTER = 6.5  # about the width of one, in pixels


class Chart:
    """`count` equal slots from left to right, against a y axis that covers `values`."""

    def __init__(
        self, title: str, count: int, values: Floats, size: tuple[int, int], log: bool = False
    ) -> None:
        self._title, self._count, self._size, self._log = title, count, size, log
        self._ticks = _ticks(self._scaled(values), whole=log)
        self._marks: list[Markup] = []
        self._backdrop: list[Markup] = []

    def shade(self, starts: Sequence[int], names: Sequence[str] = ()) -> None:
        """Tell apart the runs of slots that begin at `starts`, and name those that have room."""
        edges = self._x(np.array([*starts, self._count]) - 0.5)
        widths, height = np.diff(edges), self._size[1] - _TOP - _BOTTOM
        for k in range(1, len(starts), 2):
            if widths[k] >= 3:
                box = tag("rect", x=edges[k], y=_TOP, width=widths[k], height=height, class_="run")
                self._backdrop.append(box)
        self._labels(zip(edges[:-1] + widths / 2, names, strict=False))

    def label(self, names: Sequence[str]) -> None:
        """Name as many slots as there is room for, evenly spaced."""
        room = (self._size[0] - _LEFT) / (_CHARACTER * (max(map(len, names)) + 2))
        slots = np.arange(0, len(names), int(len(names) / room) + 1)
        self._labels(zip(self._x(slots), (names[slot] for slot in slots.tolist()), strict=True))

    def dots(self, values: Floats, colour: str, diameter: float) -> None:
        halves = np.round(2 * self._points(values))
        rows = 2 * self._size[1] + 1  # of half pixels
        spots = np.sort(halves.real * rows + halves.imag)
        x, y = np.divmod(spots[np.diff(spots, prepend=-1) > 0], rows)
        lines = b"".join(csv_chunks({"x": x / 2, "y": y / 2}, 6, header=False)).decode()
        path = ("M" + lines.replace(",", " ").replace("\n", "h0M"))[:-1]
        self._marks.append(tag("path", d=path, class_=f"mark {colour}", stroke_width=diameter))

    def line(self, values: Floats, colour: str) -> None:
        path = " ".join(f"{p.real:.1f} {p.imag:.1f}" for p in self._points(values).tolist())
        if path:
            self._marks.append(tag("path", d=f"M{path}", class_=f"mark {colour}", stroke_width=1.5))

    def spans(self, low: Floats, high: Floats, colour: str, width: float | None = None) -> None:
        """Vertical bars; by default nearly as wide as a slot."""
        x, bottom, top = self._x(np.arange(self._count)), self._y(low), self._y(high)
        bars = np.unique(
            np.round(np.stack([x, bottom, top], 1)[np.isfinite(bottom + top)], 1), axis=0
        )
        path = "".join(f"M{a:g} {b:g}V{min(c, b - 1):g}" for a, b, c in bars.tolist())
        width = width or float(np.clip(0.7 * (self._x(1) - self._x(0)), 1, 28))
        self._marks.append(tag("path", d=path, class_=f"bar {colour}", stroke_width=width))

    def svg(self) -> Markup:
        width, height = self._size
        grid = []
        for tick in self._ticks:
            y, text = self._height(tick), f"1e{tick:.0f}" if self._log else f"{tick + 0.0:,.6g}"
            grid.append(tag("line", x1=_LEFT, x2=width - _RIGHT, y1=y, y2=y, class_="grid"))
            grid.append(tag("text", text, x=_LEFT - 8, y=y + 4, text_anchor="end"))
        title = tag("text", self._title, x=0, y=11, class_="title")
        parts = [*self._backdrop, *grid, title, *self._marks]
        return tag(
            "svg", *parts, viewBox=f"0 0 {width} {height}", role="img", aria_label=self._title
        )

    def _labels(self, labels: Iterable[tuple[float, str]]) -> None:
        free = 0.0
        for x, name in labels:
            half = _CHARACTER * len(name) / 2
            x = min(x, self._size[0] - half)
            if x - half >= free:
                y = self._size[1] - 8
                self._marks.append(tag("text", name, x=x, y=y, text_anchor="middle"))
                free = x + half + 4

    def _points(self, values: Floats) -> Floats:
        """As x + iy, without the values that cannot be drawn."""
        y = self._y(values)
        return self._x(np.flatnonzero(np.isfinite(y))) + 1j * y[np.isfinite(y)]

    def _x(self, slot: Floats | int) -> Floats:
        return _LEFT + (np.asarray(slot) + 0.5) / self._count * (self._size[0] - _LEFT - _RIGHT)

    def _y(self, values: Floats) -> Floats:
        return self._height(self._scaled(values))

    def _height(self, scaled: Floats) -> Floats:
        share = (self._ticks[-1] - scaled) / (self._ticks[-1] - self._ticks[0])
        return _TOP + share * (self._size[1] - _TOP - _BOTTOM)

    def _scaled(self, values: Floats) -> Floats:
        return np.log10(np.where(values > 0, values, np.nan)) if self._log else values


def _ticks(values: Floats, whole: bool) -> Floats:
    """A few round numbers, the outer two enclosing every finite value."""
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    whole = whole or bool(np.all(values % 1 == 0))
    rough = max((high - low) / 7, 1e-4 * abs(high), 1.0 if whole else 1e-9)
    steps = 10 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10])
    step = steps[np.argmax(steps >= rough)]
    first = np.floor(low / step)
    return step * np.arange(first, max(np.ceil(high / step), first + 1) + 1)
