"""Figures beside their targets, and Markdown tables."""

import math
import operator
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

_RELATIONS = {"≤": operator.le, "<": operator.lt, "≥": operator.ge, ">": operator.gt}


@dataclass(frozen=True)
class Figure:
    name: str
    value: float  # NaN if it was not measured
    relation: str = ""
    target: float = math.nan
    worst: float = math.nan  # of the runs whose median `value` is

    @classmethod
    def of(
        cls, name: str, values: Iterable[float], relation: str = "", target: float = math.nan
    ) -> "Figure":
        known = [value for value in values if not math.isnan(value)] or [math.nan]
        worst = min(known) if relation in ("≥", ">") else max(known)
        return cls(name, statistics.median(known), relation, target, worst)

    @property
    def goal(self) -> str:
        return "" if math.isnan(self.target) else f"{self.relation} {self.target:g}"

    @property
    def verdict(self) -> str:
        if math.isnan(self.value):
            return "not measured"
        if math.isnan(self.target):
            return ""
        return "met" if _RELATIONS[self.relation](self.value, self.target) else "MISSED"


def figure_table(figures: Iterable[Figure]) -> str:
    rows = [(f.name, number(f.value, 4), number(f.worst, 4), f.goal, f.verdict) for f in figures]
    return table(("Figure", "Measured", "Worst", "Target", "Verdict"), rows)


def report(name: str, description: str, figures: Sequence[Figure]) -> bool:
    """Print one benchmark's section. True if a figure missed its target or was not measured."""
    print(f"## {name}\n\n{description}\n\n{figure_table(figures)}\n", flush=True)
    return any(figure.verdict not in ("", "met") for figure in figures)


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    cells = ([cell.replace("|", r"\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def number(value: float, digits: int = 3) -> str:
    if math.isnan(value):
        return ""
    return f"{value:,.0f}" if abs(value) >= 10**digits else f"{value:.{digits}g}"
