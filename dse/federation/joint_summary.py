"""A federation's summary of a scan, from each utility's counts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dse.arrays import Ints
from dse.protocol.by_area import summed
from dse.protocol.federation import Counts
from dse.records import BusStatus, MeterStatus
from dse.results.model_errors import model_errors
from dse.results.result import Result


def own_counts(result: Result, ties: Ints) -> Counts:
    summary, verdicts = result.summary, {"corrected": 0.0, "suspected": 0.0}
    for error in model_errors(result.scan):
        on_tie = not error.finding.at_bus and error.finding.element in ties
        verdicts[error.verdict] += 0.5 if on_tie else 1.0
    return Counts(
        np.array([summary["buses"][status.name.lower()] for status in BusStatus]),
        np.array([summary["measurements"][status.name.lower()] for status in MeterStatus]),
        verdicts["corrected"],
        verdicts["suspected"],
        bool(summary["diagnosis"]),
    )


def raised_alarms(names: Sequence[str], counts: Sequence[Counts]) -> list[str]:
    """One utility's wrong units can outvote another's right ones, so an alarm concerns them all."""
    if not (alarmed := [name for name, row in zip(names, counts, strict=True) if row.alarm]):
        return []
    return [
        f"A whole type of meter looks wrong at {', '.join(alarmed)}, whose own summary says more. "
        "The cause may also be at a neighbour, so every utility should check its units and signs."
    ]


def joint_findings(names: Sequence[str], counts: Sequence[Counts]) -> dict[str, Any]:
    """The dotted entries of the federation's summary, from one row of counts for each utility."""
    total = summed(counts)
    findings: dict[str, Any] = _tallies(total)
    return findings | {
        "model.corrected": round(total.corrected),
        "model.suspected": round(total.suspected),
        "bad_measurements": findings["measurements.bad"],
        "unused_measurements": findings["measurements.unused"],
        "utilities": [
            {"name": name} | {key.replace(".", "_"): n for key, n in _tallies(row).items()}
            for name, row in zip(names, counts, strict=True)
        ],
    }


def _tallies(counts: Counts) -> dict[str, int]:
    groups = ("buses", BusStatus, counts.buses), ("measurements", MeterStatus, counts.measurements)
    tallies = {}
    for group, statuses, numbers in groups:
        tallies[f"{group}.total"] = int(numbers.sum())
        tallies |= {f"{group}.{status.name.lower()}": int(numbers[status]) for status in statuses}
    return tallies
