"""The summary in words. The terminal and the report say the same sentences."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from dse.grid.chi_squared import FALSE_ALARM
from dse.results.suggestions import plain_name
from dse.results.summary import Summary
from dse.settings import BASELINE_METHODS

_NAMED = 8  # how many entries of a list to name; summary.json has them all


def headline(summary: Summary) -> str:
    if "scans" in summary:
        return _series_headline(summary)
    buses = summary["buses"]
    if summary["diagnosis"]:
        return "Do not use this estimate: a whole type of meter does not fit the network."
    if summary["status"] == "not_converged":
        return "Not converged: a stage missed its tolerance, so the estimate may be off."
    estimated = buses["ok"] + buses["uncertain"]
    if buses["unobservable"]:
        lost = counted(buses["unobservable"], "bus", "buses")
        return f"Incomplete: {lost} unobservable, {estimated:,} estimated."
    if buses["uncertain"]:
        return f"Converged: {estimated:,} buses estimated, {buses['uncertain']:,} uncertain."
    return f"Converged: all {estimated:,} energized buses estimated."


def model_sentences(summary: Summary) -> list[str]:
    """The model errors, or in a series those that persist."""
    if "scans" in summary:
        lasting = summary.get("model", {}).get("persistent", [])
        sentences = [f"In {one['scans']:,} scans: {one['text']}" for one in lasting]
        count = len(sentences)
    else:
        model = summary.get("model", {})
        sentences = [finding["text"] for finding in model.get("findings", ())]
        count = len(sentences) and model["corrected"] + model["suspected"]
    rest = [f"And {count - _NAMED:,} more: see the table model_errors."] * (count > _NAMED)
    return sentences[:_NAMED] + rest


def warnings(summary: Summary) -> list[str]:
    """What the user should act on, the gravest first."""
    sentences = list(summary["diagnosis"])
    if buses := summary.get("unobservable_buses"):
        inside = summary.get("internal_buses", {})
        named = [
            f"{bus} (inside {inside[str(bus)]})" if str(bus) in inside else bus for bus in buses
        ]
        sentences.append(f"Unobservable buses: {some(named)}.")
    if names := suggestions(summary):
        sentences.append(f"These meters would make them observable: {some(names)}.")
    return sentences + summary["notices"]


def suggestions(summary: Summary) -> list[str]:
    return [meter.get("name") or plain_name(meter) for meter in summary.get("suggested_meters", ())]


def facts(summary: Summary) -> Iterator[tuple[str, str]]:
    """Labelled lines on what was found and how."""
    model = {name: summary.get("model", {}).get(name, 0) for name in ("corrected", "suspected")}
    if any(model.values()):
        yield "model", _tally(model)
    yield "buses", _tally(summary["buses"])
    yield "meters", _tally(summary["measurements"])
    if reasons := summary.get("unused_reasons"):
        yield "unused", some([f"{reason}: {count:,}" for reason, count in reasons.items()], "; ")
    if offenders := summary.get("repeat_offenders"):
        yield "often bad", "; ".join(f"{o['meter']} in {o['scans']:,} scans" for o in offenders[:3])
    if test := summary.get("chi_squared"):
        yield "χ² test", _chi_squared(test)
    yield "method", _method(summary)
    if summary.get("error") is not None:
        yield "accuracy", _accuracy(summary)


def summary_text(summary: Summary) -> str:
    """What `dse run` prints."""
    seconds = summary["seconds"]
    time = f"{seconds['solve']:.2f} s to solve, {seconds['total']:.2f} s in all"
    lines = [headline(summary), *(_wrapped("  ! ", text) for text in model_sentences(summary))]
    for label, text in [*facts(summary), ("time", time)]:
        lines.append(_wrapped(f"  {label:<11}", text))
    lines += [_wrapped("  ! ", sentence) for sentence in warnings(summary)]
    return "\n".join(lines)


def counted(count: int, singular: str, plural: str = "") -> str:
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def _series_headline(summary: Summary) -> str:
    counts = summary["scan_counts"]
    done = counts["total"]
    if not summary["finished"]:
        return f"Unfinished: {counted(done, 'scan')} written so far."
    if counts["converged"] == done:
        return f"Converged: every energized bus estimated in {counted(done, 'scan')}."
    return (
        f"{done - counts['converged']:,} of {counted(done, 'scan')} need attention: "
        f"{counts['not_converged']:,} not converged, {counts['incomplete']:,} incomplete."
    )


def _tally(counts: Mapping[str, int]) -> str:
    parts = [f"{count:,} {name}" for name, count in counts.items() if count and name != "total"]
    return ", ".join(parts) or "none"


def _chi_squared(test: Mapping[str, Any]) -> str:
    freedom = round(test["degrees_of_freedom"])
    if freedom <= 0 or test["statistic"] is None or test["threshold"] is None:
        return "not possible: no reading is redundant"
    figures = (
        f"{test['statistic']:,.1f} against a limit of {test['threshold']:,.1f}, "
        f"{counted(freedom, 'degree')} of freedom"
    )
    if test["passed"]:
        return f"passed ({figures})"
    return (
        f"failed ({figures}): errors remain, or the σ are too small; "
        f"{FALSE_ALARM:.0%} of sound scans fail by chance"
    )


def _method(summary: Summary) -> str:
    if summary["method"] in BASELINE_METHODS:
        return f"{summary['method']}, in one piece"
    text = (
        f"{summary['method']}, {counted(summary['areas'], 'area')} "
        f"on {counted(summary['ranks'], 'rank')}"
    )
    if rounds := summary["admm"]["rounds"]:
        text += f", {counted(rounds, 'ADMM round')}"
    # The final estimate has one copy of each shared voltage, so its own mismatch says nothing.
    mismatch = summary["admm"].get("boundary_mismatch")
    if rounds and summary["areas"] > 1 and mismatch is not None:
        most = "up to " if "scans" in summary else ""
        text += f" ending at boundary mismatch {most}{mismatch:.2g} p.u."
    return text


def _accuracy(summary: Summary) -> str:
    parts = [f"error {summary['error']:.2e} p.u."]
    if summary.get("error_ratio") is not None:
        parts.append(f"{summary['error_ratio']:.2f} × the oracle's")
    scores = [name for name in ("precision", "recall") if summary.get(name) is not None]
    return ", ".join(parts + [f"{name} {summary[name]:.3f}" for name in scores])


def some(entries: Sequence[object], separator: str = ", ") -> str:
    more = f" and {len(entries) - _NAMED:,} more" if len(entries) > _NAMED else ""
    return separator.join(map(str, entries[:_NAMED])) + more


def _wrapped(prefix: str, text: str) -> str:
    return textwrap.fill(text, 100, initial_indent=prefix, subsequent_indent=" " * len(prefix))
