"""After a scan: the coordinator's outcome goes out, and each utility's counts come back."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from dse.arrays import Floats
from dse.launch.frames import Parcel, unpack_json
from dse.records import BusStatus, MeterStatus, Outcome, Round
from dse.results.summary import Summary

_COUNTED = (
    *(("buses", status.name.lower()) for status in BusStatus),
    *(("measurements", status.name.lower()) for status in MeterStatus),
)
COUNTS_SHAPE = (len(_COUNTED) + 1,)


def pack_outcome(outcome: Outcome) -> Parcel:
    text = json.dumps(asdict(outcome), default=lambda number: number.tolist())
    return {"outcome": np.frombuffer(text.encode(), np.uint8)}


def unpack_outcome(parcel: Parcel) -> Outcome:
    fields = unpack_json(parcel["outcome"])
    return Outcome(**fields | {"rounds": [Round(**entry) for entry in fields["rounds"]]})


def own_counts(summary: Summary) -> Floats:
    """How many buses and readings have each status, and whether a type of meter looks wrong."""
    counts = [summary[group][status] for group, status in _COUNTED]
    return np.array([*counts, bool(summary["diagnosis"])], float)


def joint_findings(names: Sequence[str], counts: Floats) -> dict[str, Any]:
    """The dotted entries of the federation's summary, from one row of counts for each utility."""
    findings: dict[str, Any] = _tallies(counts.sum(axis=0))
    return findings | {
        "bad_measurements": findings["measurements.bad"],
        "unused_measurements": findings["measurements.unused"],
        "diagnosis": [
            f"A whole type of meter looks wrong at {name}. Its own summary has the probable cause."
            for name, row in zip(names, counts, strict=True)
            if row[-1]
        ],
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
