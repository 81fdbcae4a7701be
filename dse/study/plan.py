"""A study file, and the runs that it stands for: one for each point of its axes."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import product
from pathlib import Path
from typing import Any, Literal

from dse import __version__
from dse.errors import InputError
from dse.formats.networks.load import load_network, network_file
from dse.formats.networks.powsybl.archive import model_files
from dse.formats.scenario.load import check_format, find_scenario, parse_settings
from dse.formats.scenario.overrides import Source, with_key
from dse.formats.scenario.schema import BadKeyError, as_plain, check_keys, keys, parse
from dse.grid.simulation import Simulation
from dse.settings import Settings

FORMAT = 1
MAX_RUNS = 100_000

Detail = Literal["buses", "readings", "rounds"]
Label = str | int | float
Point = tuple[Label, Mapping[str, Any]]  # a value on an axis, and the dotted keys that it sets


@dataclass(frozen=True)
class Interconnect:
    """What a projection assumes between the cores. The default is 10 Gbit/s Ethernet."""

    latency: float = 2e-5  # seconds for each message
    bandwidth: float = 1.25e9  # bytes a second

    def __post_init__(self) -> None:
        if not (0 <= self.latency < math.inf and self.bandwidth > 0):
            message = "`interconnect` needs a latency of 0 or more and a positive bandwidth."
            raise BadKeyError(message, "interconnect")


@dataclass(frozen=True)
class Plot:
    x: str
    y: str | tuple[str, ...]
    table: Literal["runs"] | Detail = "runs"
    statistic: Literal["median", "mean"] = "median"  # over the seeds
    where: dict[str, Any] = field(default_factory=dict)  # keep the rows with these values
    log_x: bool = False
    log_y: bool = True


@dataclass(frozen=True)
class _StudyKeys:
    """The keys of a study that are not settings."""

    networks: tuple[str, ...]
    format: int = FORMAT
    title: str = ""
    simulate: dict[str, Any] | None = None
    tiles: tuple[int, ...] = ()
    meter_sets: dict[str, list[Any] | dict[str, Any]] = field(default_factory=dict)
    bad_data: dict[str, dict[str, Any] | None] = field(default_factory=dict)
    methods: tuple[str, ...] | dict[str, dict[str, Any] | None] = ()
    sweep: dict[str, list[Any]] = field(default_factory=dict)
    ranks: tuple[int, ...] = ()
    seeds: int | tuple[int, ...] = 1
    tables: tuple[Detail, ...] = ()
    plots: dict[str, Plot] = field(default_factory=dict)
    interconnect: Interconnect = field(default_factory=Interconnect)


@dataclass(frozen=True)
class Run:
    """All that decides one row of results."""

    network: Path
    simulate: Simulation
    settings: Settings
    ranks: int
    tables: tuple[Detail, ...]
    interconnect: Interconnect
    modelled_ranks: tuple[int, ...]  # the rank counts for which to model its wall time

    @cached_property
    def key(self) -> str:
        """The same for the same work, whatever its labels and wherever its files lie."""
        plain = as_plain(self) | {"network": _digest(self.network), "version": __version__}
        if isinstance(self.settings.areas, Path):
            plain["settings"]["areas"] = _digest(self.settings.areas)
        return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()[:24]


@dataclass(frozen=True)
class Study:
    title: str
    runs: list[Run]
    labels: list[dict[str, Label]]  # by run: its value on each axis
    is_timed: bool  # it sweeps ranks, so its runs take turns
    plots: Mapping[str, Plot]
    inputs: list[Path]


def load_study(path: str | Path, overrides: Sequence[str] = ()) -> Study:
    """Read a study and check every one of its runs, before any of them starts."""
    source = Source.read(find_scenario(path), overrides)
    with source.placing_errors():
        check_format(source.data, FORMAT)
        check_keys(source.data, (_StudyKeys, Settings))
        own = parse(_StudyKeys, {k: v for k, v in source.data.items() if k in keys(_StudyKeys)})
        common = {key: value for key, value in source.data.items() if key not in keys(_StudyKeys)}
        axes = _axes(own, common.pop("areas", None))
        _check_sizes(own, axes)
        common["simulate"] = own.simulate or {}
        points = [dict(zip(axes, point, strict=True)) for point in product(*axes.values())]
        runs = [_run(common, point, own, source) for point in points]
    networks = list(dict.fromkeys(run.network for run in runs))
    for network in networks:
        load_network(network)
    maps = {run.settings.areas for run in runs if isinstance(run.settings.areas, Path)}
    labels = [
        {name: label for name, (label, _) in point.items() if name != "seed"}
        | {"method": point["method"][0] or run.settings.method, "seed": run.simulate.seed}
        for point, run in zip(points, runs, strict=True)
    ]
    title = own.title or source.path.stem
    files = [file for network in networks for file in model_files(network)]
    return Study(title, runs, labels, bool(own.ranks), own.plots, [source.path, *files, *maps])


def _axes(own: _StudyKeys, areas: Any) -> dict[str, list[Point]]:
    """Those that decide the data come first, so that the runs on one draw follow each other."""

    def values(key: str, options: Sequence[Any]) -> list[Point]:
        return [(v if isinstance(v, int | float) else str(v), {key: v}) for v in options]

    seeds = range(1, min(own.seeds, MAX_RUNS + 1) + 1) if isinstance(own.seeds, int) else own.seeds
    methods = own.methods
    if not isinstance(methods, dict):
        methods = {name: {"method": name} for name in methods}
    sweeps = {key: values(key, options) for key, options in own.sweep.items()}
    axes: dict[str, list[Point]] = {
        "network": [(name, {"network": name}) for name in own.networks],
        "tiles": values("simulate.tiles", own.tiles),
        "meters": [
            (name, {"simulate": entry if isinstance(entry, dict) else {"meters": entry}})
            for name, entry in own.meter_sets.items()
        ],
        "bad_data": [(name, {"simulate.bad_data": v or {}}) for name, v in own.bad_data.items()],
        **{key: points for key, points in sweeps.items() if key.startswith("simulate.")},
        "seed": values("simulate.seed", seeds),
        "areas": values(
            "areas", areas if isinstance(areas, list) else [areas] * (areas is not None)
        ),
        "method": [(name, entry or {}) for name, entry in methods.items()] or [("", {})],
        **{key: points for key, points in sweeps.items() if not key.startswith("simulate.")},
        "ranks": values("ranks", own.ranks),
    }
    return {name: points for name, points in axes.items() if points}


def _check_sizes(own: _StudyKeys, axes: Mapping[str, list[Point]]) -> None:
    for axis, key in (("network", "networks"), ("seed", "seeds")):
        if axis not in axes:
            raise BadKeyError(f"`{key}` is empty. Give at least one.", key)
    if min(own.ranks, default=1) < 1:
        raise BadKeyError("`ranks` must each be 1 or more.", "ranks")
    if math.prod(map(len, axes.values())) > MAX_RUNS:
        raise BadKeyError(f"over the limit of {MAX_RUNS:,} runs. Use fewer seeds.", "seeds")
    for name in own.plots:
        if not name.replace("-", "").replace("_", "").isalnum():
            message = f"the plot `{name}` names a file. Use letters, digits, - and _ only."
            raise BadKeyError(message, f"plots.{name}")


def _run(
    common: Mapping[str, Any], point: Mapping[str, Point], own: _StudyKeys, source: Source
) -> Run:
    data = dict(common)
    for _, changes in point.values():
        data = _merged(data, changes)
    try:
        network = network_file(str(data.pop("network")), source.path.parent).absolute()
        simulation = parse(Simulation, data.pop("simulate"), "simulate")
        ranks = parse(int, data.pop("ranks", 1), "ranks")
        settings = parse_settings(data)
        if simulation.series is not None:
            raise InputError("a study takes single scans. Remove `simulate.series`.")
        if isinstance(settings.areas, Path):
            area_map = source.file("areas", settings.areas, "Give a count, `network` or a file.")
            settings = replace(settings, areas=area_map.absolute())
    except InputError as error:
        where = ", ".join(f"{axis} {label}" for axis, (label, _) in point.items() if label != "")
        raise BadKeyError(f"in the run with {where}: {error}", getattr(error, "key", "")) from None
    details = [*own.tables, *(plot.table for plot in own.plots.values())]
    tables = tuple(sorted({table for table in details if table != "runs"}))
    return Run(network, simulation, settings, ranks, tables, own.interconnect, own.ranks)


def _merged(data: Mapping[str, Any], changes: Mapping[str, Any], at: str = "") -> dict[str, Any]:
    """`changes` may be nested or dotted. Mappings merge, and other values replace."""
    merged = dict(data)
    for key, value in changes.items():
        if isinstance(value, Mapping):
            merged = _merged(merged, value, f"{at}{key}.")
        else:
            merged = with_key(merged, at + key, value)
    return merged


@cache
def _digest(path: Path) -> str:
    """Of a file, or of the files of a model's folder."""
    digest = hashlib.sha256()
    for file in model_files(path):
        digest.update(file.read_bytes())
    return digest.hexdigest()
