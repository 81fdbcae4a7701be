"""What is wrong when a whole type of meter does not fit.

Cheap tests raise a suspicion, so a sound scan costs no more than they do. A unit or sign is named
only once undoing it has made the scan fit.
"""

from collections.abc import Iterator

import numpy as np

from dse.grid.readings import Kind, Readings
from dse.results import suspicions
from dse.results.mistakes import change, explained
from dse.results.rejections import mostly_rejected, widely_doubted
from dse.results.solved import SolvedScan
from dse.results.voltage_drops import transformer_advice


def diagnose(scan: SolvedScan, exact: Readings, robust: bool, strained: bool = False) -> list[str]:
    """What went wrong and its cause, as sentences; none for a sound scan.

    `exact` are the zero injections. A `strained` scan fitted only with wider σ, or with many of
    its readings rejected or parameters changed, any of which can swallow a wrong unit or sign.
    """
    rejected, suspected = mostly_rejected(scan), [*suspicions.contradictions(scan)]
    if not robust:
        # Least squares smears a few gross errors over most readings, so misfits prove nothing.
        suspected += suspicions.overload(scan) if rejected else ()
        rejected = {}
    elif rejected:
        suspected += [*suspicions.behind_rejections(scan, rejected), *suspicions.implausible(scan)]
    elif strained or widely_doubted(scan):
        # With little redundancy few readings can be rejected, and the buses fall into doubt.
        suspected += suspicions.implausible(scan)
    if not (suspected or rejected or strained or suspicions.impossible_voltages(scan)):
        return []
    from dse.results.undoing import confirm

    found = confirm(scan, exact, suspected)
    if found.mistakes:
        sentences = [*_rejections(scan, rejected), *explained(scan, found.mistakes)]
        if found.alternative:
            sentences.append(f"It fits as well if instead {change(scan, found.alternative)}.")
        return sentences
    if strained and not (rejected or suspicions.impossible_voltages(scan)):
        return []
    rejected = rejected or mostly_rejected(found.as_read.scan)
    if rejected or not found.as_read.is_live:
        return [*_rejections(scan, rejected), *_where_to_look(found.as_read.scan, rejected)]
    return []


def _rejections(scan: SolvedScan, rejected: dict[Kind, str]) -> Iterator[str]:
    if counts := [f"{scan.names.meter_type(kind)} ({n})" for kind, n in rejected.items()]:
        yield f"Most readings of a type were rejected: {', '.join(counts)}."


def _where_to_look(scan: SolvedScan, rejected: dict[Kind, str]) -> Iterator[str]:
    voltmeters = f"{scan.names.meter_type(Kind.VM)} readings"
    if suspicions.impossible_voltages(scan):
        typical = np.median(scan.readings.value[scan.readings.kind == Kind.VM])
        yield (
            f"The {voltmeters} are around {typical:.4g}, which no voltage in p.u. can be. Divide "
            "each by its bus's base voltage."
        )
    elif Kind.VM in rejected and (advice := transformer_advice(scan)):
        yield advice
        return
    yield (
        "No common factor on the readings makes the scan fit. Check the network's switch states "
        "and taps, the meters' σ, and that each meter is placed where it measures."
    )
