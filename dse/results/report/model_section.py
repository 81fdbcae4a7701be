"""The part of the report on model errors: each in words, and drawn among its neighbours."""

from collections.abc import Iterator

import numpy as np

from dse.arrays import Ints
from dse.grid.readings import AT_BUS, IS_ACTIVE, Kind, meter_bus
from dse.records import BusStatus
from dse.results.model_errors import ModelError, model_errors, sentence
from dse.results.report.markup import Markup, legend, section, tag
from dse.results.report.table import sortable_table
from dse.results.solved import SolvedScan
from dse.results.tables import measurement_table

DRAWN = 20
NEIGHBOURS = 4  # of each end: those with the largest flows
WIDTH, ROW = 1040, 64
_COLUMNS = (60, 400, 640, 980)  # the x of the left neighbours, the two ends, and the right ones


def model_section(scan: SolvedScan) -> Markup | None:
    if not (errors := model_errors(scan)):
        return None
    drawing = _Drawing(scan)
    parts = [part for error in errors[:DRAWN] for part in drawing.of(error)]
    rest = f" The first {DRAWN} of {len(errors):,} are shown." if len(errors) > DRAWN else ""
    return section(
        "Model errors",
        "Where the meters contradict the network file. Each label gives what is read, then what is "
        f"estimated: MW along each arrow, and p.u. at each bus.{rest}",
        *parts,
        legend(bad="the element in question", ok="ok bus", uncertain="uncertain bus"),
    )


class _Drawing:
    def __init__(self, scan: SolvedScan) -> None:
        self._scan, self._network = scan, scan.network
        self._table = measurement_table(scan, with_outlier=False)
        self._readings = scan.measurements.readings
        self._at = meter_bus(scan.network, self._readings.kind, self._readings.element)

    def of(self, error: ModelError) -> Iterator[Markup]:
        finding, network = error.finding, self._network
        branch = None if finding.at_bus else finding.element
        ends = (
            [finding.element]
            if branch is None
            else [network.from_bus[branch], network.to_bus[branch]]
        )
        spokes = [self._spokes(bus, branch) for bus in ends]
        height = ROW * max(*map(len, spokes), 1) + 40
        middle, lines, buses = height / 2, [], []
        for bus, own, x, outer in zip(ends, spokes, _COLUMNS[1:3], _COLUMNS[::3], strict=False):
            for place, k in enumerate(own):
                y = middle + ROW * (place - (len(own) - 1) / 2)
                lines += self._branch(k, bus, (x, middle), (outer, y), "isolated")
                buses += self._bus(network.from_bus[k] + network.to_bus[k] - bus, outer, y)
            buses += self._bus(bus, x, middle, is_suspect=branch is None)
        if branch is not None:
            lines += self._branch(
                branch, ends[0], (_COLUMNS[1], middle), (_COLUMNS[2], middle), "bad"
            )
        text = sentence(self._scan, error)
        yield tag("h3", text)
        yield tag(
            "svg",
            *lines,
            *buses,
            viewBox=f"0 0 {WIDTH} {height}",
            class_="site",
            role="img",
            aria_label=text,
        )
        yield tag(
            "details", tag("summary", "The readings at these buses"), self._meters(np.array(ends))
        )

    def _spokes(self, bus: int, besides: int | None) -> list[int]:
        network, flow = self._network, np.nan_to_num(np.abs(self._scan.estimate.flow_from))
        own = np.flatnonzero((network.from_bus == bus) | (network.to_bus == bus))
        return [k for k in own[np.argsort(-flow[own], kind="stable")].tolist() if k != besides][
            :NEIGHBOURS
        ]

    def _branch(
        self, k: int, bus: int, start: tuple[float, float], end: tuple[float, float], tone: str
    ) -> list[Markup]:
        """With the flow away from `bus`, which stands at `start`."""
        network, estimate, readings = self._network, self._scan.estimate, self._readings
        flow = (estimate.flow_from if network.from_bus[k] == bus else estimate.flow_to)[k].real
        rows = np.flatnonzero((IS_ACTIVE & ~AT_BUS)[readings.kind] & (readings.element == k))
        away = readings.value[rows] * np.where(self._at[rows] == bus, 1, -1)
        read = network.base_mva * away[np.argsort(np.abs(away - flow))]  # a bad one comes last
        arrow = "→" if end[0] > start[0] else "←"
        label = f"{arrow} {_pair(read, flow * network.base_mva, 1)}" + ", open" * (
            not network.closed[k]
        )
        x, y = (start[0] + 2 * end[0]) / 3, (start[1] + 2 * end[1]) / 3
        x = x if tone != "bad" else (start[0] + end[0]) / 2
        dashes = None if network.closed[k] else "6 5"
        return [
            tag(
                "line",
                x1=start[0],
                y1=start[1],
                x2=end[0],
                y2=end[1],
                class_=tone,
                stroke_dasharray=dashes,
            ),
            tag("text", label, x=x, y=y - 8, text_anchor="middle"),
        ]

    def _bus(self, k: int, x: float, y: float, is_suspect: bool = False) -> list[Markup]:
        estimate, readings = self._scan.estimate, self._readings
        read = readings.value[(readings.kind == Kind.VM) & (readings.element == k)][:1]
        tone = "bad" if is_suspect else BusStatus(estimate.bus_status[k]).name.lower()
        return [
            tag("circle", cx=x, cy=y, r=7, class_=tone),
            tag(
                "text",
                self._network.bus_ids[k],
                x=x,
                y=y - 13,
                text_anchor="middle",
                class_="title",
            ),
            tag(
                "text",
                _pair(read, abs(estimate.voltage[k]), 3),
                x=x,
                y=y + 22,
                text_anchor="middle",
            ),
        ]

    def _meters(self, buses: Ints) -> Markup:
        scan, table = self._scan, self._table
        rows = np.flatnonzero(np.isin(self._at, buses) & np.isfinite(self._readings.value))
        return sortable_table(
            {
                "Meter": np.array(scan.meter_names(rows), dtype=object),
                "Status": table["status"][rows],
                "Reading": self._readings.value[rows] * scan.measurements.unit[rows],
                "Estimate": table["estimate"][rows],
            }
        )


def _pair(read: Ints, estimated: float, digits: int) -> str:
    values = read[0] if len(read) else np.nan, estimated
    return " | ".join(
        f"{round(value, digits) + 0.0:.{digits}f}" if np.isfinite(value) else "–"
        for value in values
    )
