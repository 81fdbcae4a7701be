"""report.html: one page with no outside references, that opens with the verdict."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib.resources import files
from typing import TYPE_CHECKING

from dse.records import Round
from dse.results import verdict
from dse.results.report import scan_sections, series_sections
from dse.results.report.area_map import area_graph, areas_section, utilities_section
from dse.results.report.markup import Markup, joined, tag
from dse.results.report.model_section import model_section
from dse.results.summary import Summary
from dse.results.tables import bus_table

if TYPE_CHECKING:
    from dse.results.result import Result


def report_page(summary: Summary, result: "Result | None", rounds: Sequence[Round] = ()) -> str:
    """For a series, `result` is its last scan. A federation's coordinator has only `rounds`."""
    title = f"State estimate of {summary.get('network', 'the federation')}"
    parts: list[object] = [_verdict(title, summary)]
    if "scans" in summary:
        parts += [series_sections.time_section(summary), series_sections.offenders_section(summary)]
        if result:
            parts.append(tag("p", f"The last scan, {result.summary['time']}", class_="divider"))
    if "utilities" in summary:
        parts.append(utilities_section(summary["utilities"]))
    parts += _scan_sections(result) if result else [scan_sections.convergence_section(rounds)]
    versions = ", ".join(f"{name} {number}" for name, number in summary["versions"].items())
    parts.append(tag("footer", f"The tables beside this page have every row. {versions}."))
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<link rel="icon" href="data:,">'
        f"{tag('title', title)}{tag('style', _asset('report.css'))}</head>\n"
        f"<body>{tag('main', *parts)}{tag('script', _asset('report.js'))}</body></html>\n"
    )


def _scan_sections(result: "Result") -> Iterator[Markup | None]:
    scan = result.scan
    buses, graph = bus_table(scan), area_graph(scan)
    yield model_section(scan)
    yield areas_section(scan, graph) if len(graph.names) else None
    yield scan_sections.convergence_section(result.rounds)
    yield scan_sections.profile_section(buses, replace(graph, of_bus=graph.of_bus[scan.reported]))
    yield scan_sections.meters_section(scan)
    yield scan_sections.untrusted_section(buses, verdict.suggestions(result.summary))


def _verdict(title: str, summary: Summary) -> Markup:
    buses, meters = summary["buses"], summary["measurements"]
    doubtful = buses["uncertain"] + buses["unobservable"]
    failed = summary["status"] == "not_converged" or summary["diagnosis"]
    tone = "bad" if failed else "ok" if summary["status"] == "converged" else "uncertain"
    scope = ", over all scans" if "scans" in summary else ""
    tiles = [
        (f"{buses['ok']:,}", f"buses ok, of {buses['total']:,}{scope}", None),
        (f"{doubtful:,}", f"uncertain or unobservable{scope}", "uncertain" if doubtful else None),
        (f"{meters['bad']:,}", f"bad readings, of {meters['total']:,}{scope}", None),
        (f"{summary['seconds']['solve']:.2f} s", "to solve", None),
    ]
    facts = (joined([tag("dt", label), tag("dd", text)]) for label, text in verdict.facts(summary))
    return tag(
        "header",
        tag("p", title, class_="eyebrow"),
        tag("h1", verdict.headline(summary)),
        tag(
            "ul",
            *(
                tag("li", sentence)
                for sentence in verdict.model_sentences(summary) + verdict.warnings(summary)
            ),
        ),
        tag(
            "div", *(tag("p", tag("b", n, class_=c), text) for n, text, c in tiles), class_="tiles"
        ),
        tag("dl", *facts),
        class_=tone,
        id="verdict",
    )


def _asset(name: str) -> Markup:
    return Markup(files("dse.results.report").joinpath(name).read_text(encoding="utf-8"))
