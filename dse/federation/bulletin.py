"""After a scan: the coordinator's outcome goes out, and each utility's counts come back."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dse.arrays import Floats
from dse.records import BusStatus, MeterStatus, Outcome
from dse.results.summary import Summary
from dse.transport.frames import NamedArrays

_COUNTED = (
    *(("buses", status.name.lower()) for status in BusStatus),
    *(("measurements", status.name.lower()) for status in MeterStatus),
)
COUNTS_SHAPE = (len(_COUNTED) + 1,)


def pack_outcome(outcome: Outcome) -> NamedArrays:
    return {"outcome": outcome.to_array()}


def unpack_outcome(arrays: NamedArrays) -> Outcome:
    return Outcome.from_array(arrays["outcome"])


def own_counts(summary: Summary) -> Floats:
    """How many buses and readings have each status, and whether a type of meter looks wrong."""
    counts = [summary[group][status] for group, status in _COUNTED]
    return np.array([*counts, bool(summary["diagnosis"])], float)


def raised_alarms(names: Sequence[str], counts: Floats) -> list[str]:
    """One utility's wrong units can outvote another's right ones, so an alarm concerns them all."""
    if not (alarmed := [name for name, row in zip(names, counts, strict=True) if row[-1]]):
        return []
    return [
        f"A whole type of meter looks wrong at {', '.join(alarmed)}, whose own summary says more. "
        "The cause may also be at a neighbour, so every utility should check its units and signs."
    ]


def joint_findings(names: Sequence[str], counts: Floats) -> dict[str, Any]:
    """The dotted entries of the federation's summary, from one row of counts for each utility."""
    findings: dict[str, Any] = _tallies(counts.sum(axis=0))
    return findings | {
        "bad_measurements": findings["measurements.bad"],
        "unused_measurements": findings["measurements.unused"],
        "utilities": [
            {"name": name} | {key.replace(".", "_"): n for key, n in _tallies(row).items()}
            for name, row in zip(names, counts, strict=True)
        ],
    }


def _tallies(counts: Floats) -> dict[str, int]:
    tallies: dict[str, int] = {}
    for (group, status), count in zip(_COUNTED, counts[:-1].tolist(), strict=True):
        tallies[f"{group}.total"] = tallies.get(f"{group}.total", 0) + int(count)
        tallies[f"{group}.{status}"] = int(count)
    return tallies
