"""The lines that a run prints on standard error as it goes."""

import math
import sys
from collections.abc import Mapping
from typing import Any

from dse.records import Round

_HEADING = f"{'stage':<14}{'round':>6}{'primal':>11}{'dual':>11}{'seconds':>9}"


def say(line: str) -> None:
    sys.stderr.write(line + "\n")  # in one write, which a launcher keeps in one piece
    sys.stderr.flush()


class RoundLog:
    """An aligned row for each round, under a heading."""

    def __init__(self) -> None:
        self._has_heading = False

    def __call__(self, entry: Round) -> None:
        if not self._has_heading:
            say(_HEADING)
            self._has_heading = True
        residuals = _residual(entry.primal_residual) + _residual(entry.dual_residual)
        say(f"{entry.stage:<14}{entry.number:>6}{residuals}{entry.seconds:>9.3f}")


def scan_line(number: int, count: int, summary: Mapping[str, Any], failure: str | None) -> str:
    time = "".join(filter(str.isprintable, summary["time"]))
    verdict = f"{summary['status']} in {summary['seconds']['solve']:.3f} s"
    if rounds := summary["admm"]["rounds"]:
        verdict += f", after {rounds} ADMM rounds"
    return f"scan {number} of {count} (time {time}): {f'failed. {failure}' if failure else verdict}"


def _residual(value: float) -> str:
    return f"{'' if math.isnan(value) else format(value, '.2e'):>11}"
