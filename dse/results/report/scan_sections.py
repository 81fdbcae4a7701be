"""The parts of the report that show one scan."""

from collections.abc import Sequence

import numpy as np

from dse.arrays import Floats
from dse.formats.csv_writer import Table
from dse.grid.readings import METER_KINDS, Kind, meter_bus
from dse.records import MeterStatus, Round
from dse.results.report.area_map import AreaGraph
from dse.results.report.chart import Chart
from dse.results.report.markup import Markup, joined, legend, section, tag
from dse.results.report.table import MAX_ROWS, sortable_table
from dse.results.solved import SolvedScan
from dse.results.tables import convergence_table, status_names
from dse.results.verdict import counted

WIDE = (1040, 210)
_FEW_BUSES = 60  # up to here, each bus gets its number and an error bar


def convergence_section(rounds: Sequence[Round]) -> Markup | None:
    if not rounds:
        return None
    table = convergence_table(rounds)
    stages = list(dict.fromkeys(table["stage"]))
    # Each stage measures its own residuals, so each gets its own axis.
    size = WIDE if len(stages) == 1 else (WIDE[0] // 2, WIDE[1])

    def stage_chart(stage: str) -> Markup:
        rows = {name: column[table["stage"] == stage] for name, column in table.items()}
        primal, dual = rows["primal_residual"], rows["dual_residual"]
        title = f"{stage}: {counted(len(primal), 'round')} in {rows['seconds'].sum():.2f} s"
        chart = Chart(title, len(primal), np.append(primal, dual), size, log=True)
        chart.label([str(number) for number in rows["round"]])
        for values, colour in ((dual, "second"), (primal, "first")):
            chart.line(values, colour)
            chart.dots(values, colour, 5)
        return chart.svg()

    return section(
        "Convergence",
        "The residuals after each round of each stage.",
        tag("div", *map(stage_chart, stages), class_="pair"),
        legend(first="primal residual", second="dual residual"),
    )


def profile_section(buses: Table, graph: AreaGraph) -> Markup | None:
    if np.isnan(buses["vm"]).all():
        return None
    order = np.argsort(graph.of_bus, kind="stable")[np.count_nonzero(graph.of_bus < 0) :]
    starts = np.flatnonzero(np.diff(graph.of_bus[order], prepend=-1)).tolist()
    few, doubtful = len(order) <= _FEW_BUSES, np.flatnonzero(buses["status"][order] != "ok")

    def profile(title: str, values: Floats, std: Floats) -> Markup:
        low, high = values - 2 * std, values + 2 * std
        chart = Chart(title, len(order), np.hstack([values, low, high]) if few else values, WIDE)
        chart.shade(starts, () if few else graph.names.tolist())
        if few:
            chart.label([str(bus) for bus in buses["bus"][order]])
            chart.spans(low, high, "first", width=1.5)
        diameter = float(np.clip(120 / np.sqrt(len(order)), 1.8, 7))
        chart.dots(values, "first", diameter)
        chart.dots(_only(values, doubtful), "uncertain", diameter if len(doubtful) > 200 else 7)
        return chart.svg()

    bars = " Bars span two standard deviations each way." if few else ""
    lowest, highest = np.nanargmin(buses["vm"]), np.nanargmax(buses["vm"])
    return section(
        "Voltage profile",
        f"From {buses['vm'][lowest]:.3f} p.u. at bus {buses['bus'][lowest]} to "
        f"{buses['vm'][highest]:.3f} p.u. at bus {buses['bus'][highest]}. "
        f"Buses are grouped by area.{bars}",
        profile("Magnitude, p.u.", buses["vm"][order], buses["vm_std"][order]),
        profile("Angle, degrees", buses["va_deg"][order], buses["va_std_deg"][order]),
        legend(first="ok", uncertain="uncertain"),
    )


def meters_section(scan: SolvedScan) -> Markup:
    status = scan.meter_status
    bad, suspect = (int(np.sum(status == s)) for s in (MeterStatus.BAD, MeterStatus.SUSPECT))
    lead = (
        f"{bad:,} bad and {suspect:,} suspect. The other meters contradict a bad one. Suspect ones "
        "conflict, and the data cannot tell which is wrong. Values are in the input's units."
    )
    by_type = tag("details", tag("summary", "All meters, by type"), _by_type(scan))
    if not bad + suspect:
        return section("Bad and suspect meters", "None was found.", by_type)
    return section("Bad and suspect meters", lead, _flagged_meters(scan), by_type)


def untrusted_section(buses: Table, suggested: Sequence[str]) -> Markup:
    rows = np.flatnonzero(buses["status"] != "ok")
    if not len(rows):
        return section("Buses not to trust", "None: every bus is ok.")
    rows = rows[np.argsort(buses["status"][rows] == "isolated", kind="stable")]
    headings = {"bus": "Bus", "name": "Name", "element_type": "Element", "element": "Index"}
    headings |= {"area": "Area", "status": "Status"}
    headings |= {"vm": "|V|, p.u.", "va_deg": "Angle, °", "vm_std": "σ of |V|", "reason": "Why"}
    remedy = [tag("h3", "Meters that would make every bus observable")]
    remedy.append(sortable_table({"Meter": np.array(suggested, dtype=object)}))
    return section(
        "Buses not to trust",
        "An uncertain bus hangs on something that the data cannot settle. An unobservable bus "
        "lacks meters, and an isolated one has no closed branch; neither has an estimate.",
        sortable_table({text: buses[key][rows] for key, text in headings.items() if key in buses}),
        joined(remedy) if suggested else None,
    )


def _flagged_meters(scan: SolvedScan) -> Markup:
    measurements, (value, estimate, residual) = scan.measurements, scan.as_given
    status = scan.meter_status
    rows = np.flatnonzero((status == MeterStatus.BAD) | (status == MeterStatus.SUSPECT))
    sigma = np.abs(measurements.unit[rows]) * measurements.readings.sigma[rows]
    share = 1 if measurements.sums is None else np.nan_to_num(measurements.sums.share[rows], nan=1)
    misfit = np.abs(residual[rows]) / share / np.where(sigma > 0, sigma, np.nan)
    worst = np.argsort(-misfit, kind="stable")
    rows, meters = rows[worst], measurements.readings.take(rows[worst])
    names = np.full(len(rows), "", dtype=object)
    names[:MAX_ROWS] = scan.meter_names(rows[:MAX_ROWS])  # the rest are only counted
    return sortable_table(
        {
            "Meter": names,
            "Area": scan.area[meter_bus(scan.network, meters.kind, meters.element)],
            "Status": status_names(MeterStatus, status[rows]),
            "Reading": value[rows],
            "Estimate": estimate[rows],
            "Residual": residual[rows],
            "Off by, in σ": np.round(misfit[worst], 1),
        }
    )


def _by_type(scan: SolvedScan) -> Markup:
    cell = scan.measurements.readings.kind.astype(int) * len(MeterStatus) + scan.meter_status
    counts = np.bincount(cell, minlength=len(Kind) * len(MeterStatus)).reshape(len(Kind), -1)
    kinds = {scan.names.meter_type(k): k for k in METER_KINDS.values() if counts[k].any()}
    columns = {s.name.capitalize(): counts[list(kinds.values()), s] for s in MeterStatus}
    return sortable_table({"Type": np.array(list(kinds), dtype=object)} | columns)


def _only(values: Floats, rows: Floats) -> Floats:
    kept = np.full(len(values), np.nan)
    kept[rows] = values[rows]
    return kept
