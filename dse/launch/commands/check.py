"""`dse check`: read a scenario, and say what its meters can show and which tags need mending."""

import textwrap
from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from pathlib import Path

import numpy as np

from dse.analysis.identifiability import (
    Identifiability,
    assess,
    identifiable_errors,
    observable_errors,
)
from dse.analysis.observability import Observability, analyse
from dse.areas.solvers.routes import AreaSolver
from dse.arrays import Bools, Ints
from dse.errors import DseError, InputError
from dse.federation.agreement import is_federation
from dse.formats.meters.table import ScanReader
from dse.formats.meters.tags import TagList
from dse.formats.scenario.load import Scenario, load_scenario
from dse.grid.measurements import Measurements
from dse.grid.network import Network
from dse.grid.readings import Kind, Readings, passive_buses, zero_injections
from dse.launch.launcher import launched_size
from dse.partition.partitioner import partition
from dse.results.names import Names
from dse.results.suggestions import missing_meters
from dse.results.verdict import counted
from dse.runs.scans import RecordedScans, open_scans
from dse.settings import CONIC_METHODS

LONGEST_LIST = 20
LABEL_WIDTH, PAGE_WIDTH = 16, 100
GLUE = "␣"  # a space at which a line may not break

Line = tuple[str, str]  # a label, which may be empty, and its text
Lister = Callable[[Sequence[str]], str]


@dataclass(frozen=True, eq=False)
class Survey:
    """Every scan's meter set, and a closer look at the one that shows least."""

    times: tuple[str, ...]
    n_meter_sets: int
    incomplete: list[int]  # the scans with an unobservable bus
    unused: Counter[str]  # by reason, over all scans
    worst: int
    readings: Readings  # the worst scan's usable ones, then the zero injections
    observability: Observability
    names: Names
    notices: list[str]  # the readers'
    samples: list[Measurements]  # the first, middle and last scans


def main(args: Namespace) -> int:
    if is_federation(Path(args.scenario)):
        raise InputError(
            f"{args.scenario} is a federation, and `dse check` needs the whole network in one "
            "place. `dse run` checks every folder and tie line before it solves."
        )
    scenario = load_scenario(args.scenario, args.set)
    network = scenario.model
    if scenario.settings.method in CONIC_METHODS:
        AreaSolver(scenario.settings)  # refuses a solver that a run could not use
    n_areas = len(partition(network, scenario.settings, launched_size()).names)
    tags = TagList(scenario.tags, network, scenario.units, lenient=True) if scenario.tags else None
    survey = _survey(scenario, tags)
    listed = partial(_listed, most=None if args.all else LONGEST_LIST)
    lines = [
        *_network(network, n_areas, listed),
        *(_tags(scenario, tags, survey, listed) if tags else ()),
        *_meters(survey, listed),
        *_observability(survey, listed),
        *_redundancy(survey.names, survey.readings, listed),
    ]
    if tags and tags.faults:
        print(f"{counted(len(tags.faults), 'tag')} cannot be placed. With the others alone:")
    print(_verdict(survey), "", *map(_wrapped, lines), sep="\n", flush=True)
    if tags and tags.faults:
        first, *others = tags.faults.values()
        raise InputError(first + " The other such tags are listed above." * bool(others))
    return 3 if survey.incomplete else 0


def _survey(scenario: Scenario, tags: TagList | None) -> Survey:
    network, export, samples = scenario.model, scenario.measurements, []
    reader = (
        export and tags and ScanReader(export, network, scenario.units, scenario.time_keys, tags)
    )
    scans = RecordedScans(reader) if reader else open_scans(scenario)
    exact = zero_injections(passive_buses(network, scenario.settings.zero_injection))
    hidden: dict[bytes, int] = {}  # by meter set: the number of unobservable buses
    incomplete, unused = [], Counter[str]()
    notices = dict.fromkeys(network.notices)
    for scan in range(len(scans.times) or 1):
        measurements, _ = scans.load(scan)
        if tags and scan in (0, len(scans.times) // 2, len(scans.times) - 1):
            samples.append(measurements)
        notices |= dict.fromkeys(measurements.notices)
        unused.update(measurements.unused[measurements.unused != ""].tolist())
        readings = measurements.readings.take(measurements.usable) + exact
        key = sha256(np.sort(readings.element * len(Kind) + readings.kind).tobytes()).digest()
        if key not in hidden:
            found = analyse(network, readings)
            if found.unobservable.sum() > max(hidden.values(), default=-1):
                worst = scan, readings, found, Names.of(network, measurements)
            hidden[key] = int(found.unobservable.sum())
        if hidden[key]:
            incomplete.append(scan)
    return Survey(scans.times, len(hidden), incomplete, unused, *worst, list(notices), samples)


def _verdict(survey: Survey) -> str:
    if not survey.incomplete:
        when = " in every scan" if survey.times else ""
        return f"Observable: the meters show every energized bus{when}."
    count = counted(int(survey.observability.unobservable.sum()), "bus", "buses")
    if survey.times:
        return (
            f"Incomplete: up to {count} unobservable, in {counted(len(survey.incomplete), 'scan')}."
        )
    return f"Incomplete: {count} unobservable."


def _network(network: Network, n_areas: int, listed: Lister) -> Iterator[Line]:
    branches = counted(network.n_branches, "branch", "branches")
    n_open, couplers = int(np.sum(~network.closed)), counted(len(network.couplers), "coupler")
    buses, areas = counted(network.n_buses, "bus", "buses"), counted(n_areas, "area")
    yield "network", f"{network.name}: {buses}, {branches} ({n_open:,} open, {couplers}), {areas}"
    references = network.references
    sizes = np.bincount(network.island)[network.island[references]]
    islands = [
        f"{sizes[k]:,} buses with reference bus {network.bus_ids[references[k]]}"
        for k in np.argsort(-sizes, kind="stable")
    ]
    yield "islands", f"{len(islands):,}: {listed(islands)}"
    if not network.energized.all():
        yield "isolated", _buses(Names(network), ~network.energized, listed)


def _tags(scenario: Scenario, tags: TagList, survey: Survey, listed: Lister) -> Iterator[Line]:
    from dse.api import Estimator
    from dse.launch.commands.check_tags import advice, examine

    def each(label: str, texts: Sequence[str]) -> Iterator[Line]:
        return (("" if k else label, text) for k, text in enumerate(texts))

    yield from each("cannot place", [f"`{tag}`: {fault}" for tag, fault in tags.faults.items()])
    if tags.unlisted:
        yield "not in the list", f"{len(tags.unlisted):,}: {listed(tags.unlisted)}"
    estimator = Estimator(scenario.model, zero_injection=scenario.settings.zero_injection)
    try:
        found = examine(scenario.model, tags, survey.samples, estimator)
    except DseError as error:
        yield "signs, scales", f"not checked, since a trial estimate failed: {error}"
        return
    for label, is_turned in (("reversed", True), ("mis-scaled", False)):
        own = [(tag, x) for tag, x in found.factors.items() if (x == -1) == is_turned]
        yield from each(label, [advice(tags, *slip) for slip in own])
    if found.unexplained:
        names = listed(found.unexplained)
        yield "do not fit", f"{len(found.unexplained):,}, and no sign or unit explains it: {names}"
    yield from each("diagnosis", found.diagnosis)
    if not any(found):
        scans = counted(len(survey.samples), "scan")
        yield "signs, scales", f"no tag that the others can check looks wrong in {scans}"


def _meters(survey: Survey, listed: Lister) -> Iterator[Line]:
    if times := survey.times:
        sets = counted(survey.n_meter_sets, "meter set")
        yield "scans", f"{len(times):,}, from {times[0]} to {times[-1]}, with {sets}"
        if survey.incomplete:
            yield "incomplete at", listed([times[scan] for scan in survey.incomplete])
    for k, (reason, count) in enumerate(survey.unused.most_common()):
        yield "" if k else "unused", f"{counted(count, 'row')}: {reason}"
    if survey.n_meter_sets > 1:
        yield (
            "shown below",
            f"the scan at {times[survey.worst]}, the first of those that show least",
        )
    readings = survey.readings
    counts = np.bincount(readings.kind[readings.sigma > 0], minlength=len(Kind))
    parts = [f"{counts[kind]:,} {survey.names.meter_type(kind)}" for kind in Kind if counts[kind]]
    if n_exact := int(np.sum(readings.sigma == 0)):
        parts.append(f"{n_exact:,} exact")
    yield (
        "measurements",
        f"{len(readings):,} usable: {', '.join(parts)}" if parts else "none usable",
    )


def _observability(survey: Survey, listed: Lister) -> Iterator[Line]:
    found = survey.observability
    for notice in (*survey.notices, *found.notices):
        yield "note", notice
    if found.unobservable.any():
        yield "unobservable", _buses(survey.names, found.unobservable, listed)
        if idle := int(found.irrelevant.sum()):
            yield "", f"A run leaves out {counted(idle, 'measurement')} bearing on them."
        missing = missing_meters(survey.names, survey.readings)
        yield "meters to add", f"{len(missing):,}: {listed(_names(survey.names, missing))}"


def _redundancy(naming: Names, readings: Readings, listed: Lister) -> Iterator[Line]:
    found = assess(naming.network, readings)
    if not found.rank:
        return

    def names(rows: Ints) -> list[str]:
        return _names(naming, readings.take(rows))

    unknowns = f"{counted(found.n_rows, 'measurement')} for {counted(found.rank, 'unknown')}"
    yield "redundancy", f"{found.n_rows / found.rank:.2f}: {unknowns}"
    critical = (
        f"{len(found.critical):,}, whose errors cannot be seen: {listed(names(found.critical))}"
    )
    yield "critical", critical if len(found.critical) else "none"
    sets = listed([f"({listed(names(rows))})" for rows in found.critical_sets])
    pairs = (
        f"{found.n_critical_pairs:,}; an error shows, but could be in any meter of its set: {sets}"
    )
    yield "critical pairs", pairs if found.critical_sets else "none"
    yield from _distance(found)
    if len(found.weakest) > 2:
        yield "", f"These could be wrong together unseen: {listed(names(found.weakest))}"
    yield "upper bounds", f"{_levels(found.distance_bound, '<=')}, from M + 1 - rank(H)"


def _distance(found: Identifiability) -> Iterator[Line]:
    least, most = found.distance
    if least == most:
        yield "distance", f"{_levels(least, '=')} (exact on the linear model)"
    else:
        yield "distance", f"{_levels(least, '>=')}, and D <= {most:,} (too many sets to search)"
    yield "", "Any K_o bad meters are noticed, and any K_i are identified, if the errors are large."


def _levels(distance: int, sign: str) -> str:
    levels = distance, observable_errors(distance), identifiable_errors(distance)
    return ", ".join(f"{n} {sign} {v:,}" for n, v in zip(("D", "K_o", "K_i"), levels, strict=True))


def _names(names: Names, meters: Readings) -> list[str]:
    return [name.replace(" ", GLUE) for name in names.meters(meters.kind, meters.element)]


def _buses(names: Names, chosen: Bools, listed: Lister) -> str:
    numbers = [names.bus(k).removeprefix("bus ") for k in np.flatnonzero(chosen).tolist()]
    return f"{counted(len(numbers), 'bus', 'buses')}: {listed(numbers)}"


def _listed(entries: Sequence[str], most: int | None) -> str:
    if most is None or len(entries) <= most:
        return ", ".join(entries)
    return f"{', '.join(entries[:most])} and {len(entries) - most:,} more (see --all)"


def _wrapped(line: Line) -> str:
    label, text = line
    printable = "".join(filter(str.isprintable, text))
    lines = textwrap.wrap(printable, PAGE_WIDTH - LABEL_WIDTH, break_on_hyphens=False)
    return label.ljust(LABEL_WIDTH) + ("\n" + " " * LABEL_WIDTH).join(lines).replace(GLUE, " ")
