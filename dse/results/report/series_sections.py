"""The parts of the report that show a series."""

import numpy as np

from dse.arrays import Floats
from dse.results.report.chart import Chart
from dse.results.report.markup import Markup, legend, section, tag
from dse.results.report.table import sortable_table
from dse.results.summary import Summary

_STRIP = (1040, 150)
_COLOURS = {"converged": "first", "incomplete": "uncertain", "not_converged": "bad"}


def time_section(summary: Summary) -> Markup:
    scans = summary["scans"]
    times = [scan["time"] for scan in scans]
    status = np.array([scan["status"] for scan in scans], dtype=object)

    def figure(key: str) -> Floats:
        return np.array([scan.get(key) for scan in scans], dtype=float)

    def strip(title: str, low: Floats, high: Floats) -> Markup | None:
        if np.isnan(high).all():
            return None
        chart = Chart(title, len(scans), np.append(low, high), _STRIP)
        chart.label(times)
        for name, colour in _COLOURS.items():
            chart.spans(low, np.where(status == name, high, np.nan), colour)
        return chart.svg()

    zero = np.zeros(len(scans))
    table = {
        "Time": np.array(times, dtype=object),
        "Status": status,
        "Bad meters": figure("bad_measurements"),
        "Seconds": np.round(figure("seconds"), 3),
        "Notes": np.array([" ".join(s["diagnosis"] + s["notices"]) for s in scans], dtype=object),
    }
    return section(
        "Over time",
        f"From {times[0]} to {times[-1]}, with one bar for each scan.",
        strip("Lowest to highest voltage, p.u.", figure("vm_min"), figure("vm_max")),
        strip("Bad meters", zero, figure("bad_measurements")),
        strip("Seconds to solve", zero, figure("seconds")),
        legend(**{colour: name.replace("_", " ") for name, colour in _COLOURS.items()}),
        tag("details", tag("summary", "Every scan"), sortable_table(table)),
    )


def offenders_section(summary: Summary) -> Markup:
    title, offenders = "Meters that are bad again and again", summary["repeat_offenders"]
    if not offenders:
        return section(title, "No meter was bad in more than one scan.")
    counts = np.array([offender["scans"] for offender in offenders])
    table = {
        "Meter": np.array([offender["meter"] for offender in offenders], dtype=object),
        "Scans in which it was bad": counts,
        "Per cent of all scans": np.round(100 * counts / len(summary["scans"]), 1),
    }
    lead = "The most frequent come first. One that is bad in most scans needs repair or remapping."
    return section(title, lead, sortable_table(table))
