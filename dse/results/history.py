"""What a series remembers of its scans: a line for each, totals, and who is bad again and again."""

import json
from collections import Counter
from collections.abc import Iterable
from typing import Any

from dse.results.summary import Summary, summary_json

_CONSTANT = ("format", "network", "method", "areas", "ranks", "settings", "versions")
_TALLIES = ("buses", "measurements", "unused_reasons")
# These grow with the network, and the tables say the same.
_LONG = ("unobservable_buses", "internal_buses", "suggested_meters")
_WORST_FIRST = ("not_converged", "incomplete", "converged")
_OFFENDERS = 200
_SENTENCES = 20


class History:
    def __init__(self) -> None:
        self._lines: list[str] = []  # as JSON, which is a tenth of the memory
        self._constant: Summary = {}
        self._statuses: Counter[str] = Counter()
        self._tallies: dict[str, Counter[str]] = {name: Counter() for name in _TALLIES}
        self._bad: Counter[str] = Counter()
        self._sentences: dict[str, list[str]] = {"diagnosis": [], "notices": []}
        self._unobservable: set[int] = set()  # in any scan that was solved
        self._internal: dict[str, str] = {}
        self._suggested: list[Summary] = []  # for the latest scan that lacked meters
        self._rounds, self._seconds, self._mismatch = 0, 0.0, 0.0
        self._admm_mismatch: float | None = None
        self._verdicts = Counter(corrected=0, suspected=0)
        self._found: dict[tuple[str, str], Summary] = {}  # each model error, as last described
        self._noise = {"sigma_scale": 1.0, "tolerance": 0.0}  # of the last scan

    def __len__(self) -> int:
        return len(self._lines)

    def add(self, scan: Summary, bad_meters: Iterable[str]) -> None:
        self._constant = {key: scan[key] for key in _CONSTANT if key in scan}
        entry = {
            "time": scan["time"],
            "status": scan["status"],
            "seconds": scan["seconds"]["solve"],
        }
        entry |= {key: scan[key] for key in scan if key not in (*entry, *_CONSTANT, *_LONG)}
        self._lines.append(json.dumps(entry, ensure_ascii=False, allow_nan=False))
        self._statuses[scan["status"]] += 1
        for name, tally in self._tallies.items():
            tally.update(scan.get(name, {}))
        self._bad.update(dict.fromkeys(bad_meters, 1))
        for kind, sentences in self._sentences.items():
            sentences += [f"At {scan['time']}: {sentence}" for sentence in scan[kind]]
            if len(sentences) > _SENTENCES:
                sentences[_SENTENCES:] = ["The rest are under `scans` in summary.json."]
        if not scan.get("failed"):
            self._unobservable.update(scan.get("unobservable_buses", ()))
            self._internal |= scan.get("internal_buses", {})
            self._suggested = scan.get("suggested_meters", self._suggested)
        self._add_model(scan)
        self._rounds += scan["admm"]["rounds"]
        self._seconds += entry["seconds"]
        self._mismatch = max(self._mismatch, scan["boundary_mismatch"] or 0.0)
        if (mismatch := scan["admm"].get("boundary_mismatch")) is not None:
            self._admm_mismatch = max(self._admm_mismatch or 0.0, mismatch)

    def _add_model(self, scan: Summary) -> None:
        model = scan.get("model", {})
        self._verdicts.update({name: model.get(name, 0) for name in self._verdicts})
        self._noise = {
            "sigma_scale": scan.get("sigma_scale", 1.0),
            "tolerance": model.get("tolerance", 0.0),
        }
        for finding in model.get("findings", ()):
            key = finding["kind"], finding["place"]
            earlier = self._found.get(key, {"scans": 0, "first": scan["time"]})
            self._found[key] = (
                earlier | finding | {"scans": earlier["scans"] + 1, "last": scan["time"]}
            )

    def summary(self, finished: bool, total_seconds: float) -> Summary:
        return self._head(finished, total_seconds) | {"scans": list(map(json.loads, self._lines))}

    def json(self, finished: bool, total_seconds: float) -> str:
        """`summary` as text, with one line for each scan."""
        head = summary_json(self._head(finished, total_seconds)).removesuffix("\n}\n")
        return head + ',\n  "scans": [\n    ' + ",\n    ".join(self._lines) + "\n  ]\n}\n"

    def _head(self, finished: bool, total_seconds: float) -> dict[str, Any]:
        worst = next(status for status in _WORST_FIRST if self._statuses[status])
        offenders = [(meter, n) for meter, n in self._bad.most_common(_OFFENDERS) if n > 1]
        lasting = sorted(self._found.values(), key=lambda one: -one["scans"])
        return {
            "format": self._constant["format"],
            "status": worst if finished else "incomplete",
            "finished": finished,
            "scan_counts": {"total": len(self)}
            | {s: self._statuses[s] for s in _WORST_FIRST[::-1]},
            **self._sentences,
            **{name: dict(tally) for name, tally in self._tallies.items()},
            "bad_measurements": self._tallies["measurements"]["bad"],
            "unused_measurements": self._tallies["measurements"]["unused"],
            "unobservable_buses": sorted(self._unobservable),
            **({"internal_buses": self._internal} if self._internal else {}),
            "suggested_meters": self._suggested,
            "admm": {"rounds": self._rounds, "boundary_mismatch": self._admm_mismatch},
            "boundary_mismatch": self._mismatch,
            "seconds": {"total": max(total_seconds, self._seconds), "solve": self._seconds},
            "sigma_scale": self._noise["sigma_scale"],
            "model": {
                **self._verdicts,
                "tolerance": self._noise["tolerance"],
                "persistent": [one for one in lasting if one["scans"] > 1][:_OFFENDERS],
            },
            **self._constant,
            "repeat_offenders": [{"meter": meter, "scans": n} for meter, n in offenders],
        }
