"""The areas and their ties, as a drawing and as a table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from dse.arrays import Floats, Ints, Texts
from dse.formats.tables.cells import distinct
from dse.grid.readings import meter_bus
from dse.records import BusStatus, MeterStatus
from dse.results.report.markup import Markup, legend, section, tag
from dse.results.report.table import sortable_table
from dse.results.solved import SolvedScan
from dse.results.verdict import counted

_WIDTH, _HEIGHT = 520, 400
_PIVOTS = 24
_SMOOTHED = 300  # smoothing costs the square of the number of areas


@dataclass(frozen=True, eq=False)
class AreaGraph:
    names: Texts
    of_bus: Ints  # −1 for an isolated bus
    ties: sparse.coo_array  # the number of tie lines between two areas, in the upper triangle


def area_graph(scan: SolvedScan) -> AreaGraph:
    network = scan.network
    spellings, of_bus = distinct(scan.area[network.energized])
    labels = np.array(spellings, dtype=str)
    order = np.argsort(np.char.rjust(labels, 12) if len(labels) else labels)  # 2 before 10
    area = np.full(network.n_buses, -1)
    area[network.energized] = np.argsort(order)[of_bus]
    ends = area[np.stack([network.from_bus, network.to_bus])]
    ends = np.sort(ends[:, network.closed & (ends[0] != ends[1])], axis=0)
    ties = sparse.coo_array((np.ones(ends.shape[1], int), tuple(ends)), shape=(len(labels),) * 2)
    ties.sum_duplicates()
    return AreaGraph(labels[order], area, ties)


def areas_section(scan: SolvedScan, graph: AreaGraph) -> Markup:
    def per_area(buses: Ints) -> Ints:
        return np.bincount(graph.of_bus[buses] + 1, minlength=len(graph.names) + 1)[1:]

    bad = scan.readings.take(np.flatnonzero(scan.estimate.meter_status == MeterStatus.BAD))
    uncertain = per_area(scan.buses_with(BusStatus.UNCERTAIN))
    unobservable = per_area(scan.buses_with(BusStatus.UNOBSERVABLE))
    columns = {
        "Area": graph.names,
        "Buses": per_area(scan.reported),
        "Ties": graph.ties.sum(axis=0) + graph.ties.sum(axis=1),
        "Bad meters": per_area(meter_bus(scan.network, bad.kind, bad.element)),
        "Buses not ok": uncertain + unobservable,
    }
    colours = np.select([unobservable > 0, uncertain > 0], ["unobservable", "uncertain"], "ok")
    key = legend(ok="all ok", uncertain="has uncertain buses", unobservable="has unobservable ones")
    return section(
        "Areas and ties",
        f"{counted(len(graph.names), 'area')} and {counted(int(graph.ties.sum()), 'tie line')}. "
        "Circles grow with buses, and links with tie lines. The layout is not geographic.",
        tag(
            "div",
            tag("figure", _drawing(graph, columns["Buses"], colours), key),
            sortable_table(columns),
            class_="pair",
        ),
    )


def utilities_section(utilities: Sequence[Mapping[str, object]]) -> Markup:
    """All that a federation's coordinator learns of each utility's results."""
    headings = {
        "name": "Utility",
        "buses_total": "Buses",
        "buses_uncertain": "Uncertain",
        "buses_unobservable": "Unobservable",
        "measurements_total": "Meters",
        "measurements_bad": "Bad",
        "measurements_suspect": "Suspect",
    }
    columns = {text: np.array([row[key] for row in utilities]) for key, text in headings.items()}
    lead = "Each utility's own folder has its voltages, its meters and its own report."
    return section("Utilities", lead, sortable_table(columns))


def _drawing(graph: AreaGraph, buses: Ints, colours: Texts) -> Markup:
    largest = min(44.0, 105 / np.sqrt(len(buses)))
    radius = largest * np.sqrt(buses / max(buses.max(), 1)).clip(0.4)
    place = _layout(graph.ties)
    place -= (place.max(axis=0) + place.min(axis=0)) / 2
    height = _HEIGHT if len(buses) > 2 else _HEIGHT // 4
    half = np.array([_WIDTH, height]) / 2
    reach = np.abs(place).max(axis=0)
    x, y = (half + place * (half - largest - 4) / reach.clip(0.6 * reach.max() + 1e-9)).T

    ties, parts = graph.ties, []
    for a, b, count in zip(ties.row, ties.col, ties.data, strict=True):
        width = 0.6 + largest / 5 * count / max(ties.data.max(), 4)
        tip = tag("title", f"{graph.names[a]} to {graph.names[b]}: {counted(count, 'tie line')}")
        parts.append(tag("line", tip, x1=x[a], y1=y[a], x2=x[b], y2=y[b], stroke_width=width))
    for k, name in enumerate(graph.names):
        tip = tag("title", f"Area {name}: {counted(buses[k], 'bus', 'buses')}")
        parts.append(tag("circle", tip, cx=x[k], cy=y[k], r=radius[k], class_=colours[k]))
        if radius[k] >= 11:
            short = name if len(name) <= 12 else name[:11] + "…"
            parts.append(tag("text", short, x=x[k], y=y[k] + 4, text_anchor="middle"))
    box = f"0 0 {_WIDTH} {height}"
    return tag("svg", *parts, viewBox=box, class_="map", role="img", aria_label="Map of the areas")


def _layout(ties: sparse.coo_array) -> Floats:
    """Points whose distances follow the hops between areas: pivot MDS, then stress majorization."""
    count = ties.shape[0]
    if count <= 3:
        angle = np.pi * (1 + 2 * np.arange(count) / count)
        return np.stack([np.cos(angle), np.sin(angle)], axis=1)
    pivots = np.linspace(0, count - 1, count if count <= _SMOOTHED else _PIVOTS).astype(int)
    hops = shortest_path(ties.tocsr(), "D", directed=False, unweighted=True, indices=pivots).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    squares = hops**2 - (hops**2).mean(axis=0)
    vectors, sizes, _ = np.linalg.svd(squares - squares.mean(axis=1)[:, None], full_matrices=False)
    place = vectors[:, :2] * np.sqrt(sizes[:2])
    # Areas with the same neighbours would otherwise sit on one spot.
    place += 0.02 * place.std() * np.random.default_rng(0).normal(size=place.shape)
    if count > _SMOOTHED:
        return place
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    for _ in range(60):
        points = place @ [1, 1j]
        pull = weights * hops / np.abs(points[:, None] - points).clip(1e-9)
        place = inverse @ (pull.sum(axis=1)[:, None] * place - pull @ place)
    return place
