"""What an area has learned of its model, and how new findings join it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from dse.grid.findings import Finding, Parameter, Verdict, amended, value_of
from dse.grid.network import Network

# A parameter that comes back to within this many standard deviations of the model is no finding.
UNREMARKABLE = 3.0


def merged(given: Network, known: Sequence[Finding], new: Iterable[Finding]) -> tuple[Finding, ...]:
    """Reported values, then corrections on top of them, then suspicions. New ones replace old.

    A correction is always of the model as reported. It lapses when that has changed under it.
    """
    everything, fresh = [*known, *(new := list(new))], {id(finding) for finding in new}
    reported = {one.key: one for one in everything if one.verdict == Verdict.REPORTED}
    stated = amended(given, list(reported.values()))
    corrections: dict[tuple[Parameter, int], Finding] = {}
    for one in everything:
        if not one.is_correction:
            continue
        modelled = value_of(stated, *one.key)
        if earlier := corrections.pop(one.key, None):
            one = replace(one, verdict=earlier.verdict, evidence=earlier.evidence + one.evidence)
        elif id(one) not in fresh and one.modelled != modelled:
            continue
        if abs(one.value - modelled) > UNREMARKABLE * one.std:
            corrections[one.key] = replace(one, modelled=modelled)
    suspected = {one.key: one for one in everything if one.verdict == Verdict.SUSPECTED}
    doubts = [one for key, one in suspected.items() if key not in corrections]
    return (*reported.values(), *corrections.values(), *doubts)
