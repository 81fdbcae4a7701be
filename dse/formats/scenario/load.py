"""A scenario file: the network, the meters and the settings of one run."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from dse.errors import InputError
from dse.formats.lookup import nearest
from dse.formats.meters.keys import TableKeys, TimeKeys
from dse.formats.meters.model_analogs import is_cgmes_model
from dse.formats.networks.load import load_network, named_case, network_file
from dse.formats.networks.powsybl import archive
from dse.formats.scenario.documents import refuse_data_file
from dse.formats.scenario.overrides import Source, with_key
from dse.formats.scenario.schema import BadKeyError, as_plain, check_keys, keys, parse
from dse.formats.text import is_file
from dse.grid.network import Network
from dse.grid.readings import passive_buses
from dse.grid.simulation import ModelErrors, Simulation
from dse.grid.tiling import tile
from dse.settings import Settings

if TYPE_CHECKING:
    from dse.grid.simulate import SimulatedSeries

FORMAT = 1
Units = Literal["engineering", "pu"]

# No number in the settings may be negative or infinite. These have a higher floor than 0.
_AT_LEAST = {
    "areas": 1,
    "max_bag": 2,
    "admm.max_rounds": 1,
    "lav.inner_iterations": 1,
    "lav.max_iterations": 1,
}
# With `networks`, any of these marks a study. Alone, that key is a misspelt `network`.
_STUDY_KEYS = {"title", "methods", "seeds", "sweep", "plots", "ranks", "meter_sets", "tiles"}
_POSITIVE = ("lambda", "timeout", "admm.tolerance", "admm.rho", "lav.mu", "lav.rho")


@dataclass(frozen=True, eq=False)
class Scenario:
    """Exactly one of `measurements` and `simulate` is set, unless meters were not asked for."""

    path: Path
    network: Network  # loaded, and already tiled if `simulate.tiles` asks for that
    measurements: Path | None
    units: Units
    simulate: Simulation | None
    settings: Settings
    network_file: Path
    network_source: str  # the case's name or absolute path: what another scenario would write
    time_keys: TimeKeys
    tags: Path | None  # the tag list, if `measurements` is a historian's export

    @cached_property
    def simulated(self) -> "SimulatedSeries":
        from dse.grid.simulate import SimulatedSeries

        assert self.simulate is not None
        return SimulatedSeries(self.network, self.simulate)

    @property
    def model(self) -> Network:
        """What an estimator is given: the network, with any simulated model errors."""
        has_errors = self.simulate is not None and self.simulate.model_errors != ModelErrors()
        return self.simulated.network if has_errors else self.network

    @property
    def inputs(self) -> list[Path]:
        """Every file that the run reads, none of which it may overwrite."""
        files = self.path, self.network_file, self.measurements, self.settings.areas, self.tags
        paths = dict.fromkeys(file for file in files if isinstance(file, Path))
        return [file for path in paths for file in archive.model_files(path)]


@dataclass(frozen=True)
class _Inputs(TableKeys):
    """The keys of a scenario that are not settings."""

    network: str
    measurements: Path | None = None
    units: Units = "engineering"
    simulate: Simulation | None = None
    format: int = FORMAT


def load_scenario(
    path: str | Path, overrides: Sequence[str] = (), need_meters: bool = True
) -> Scenario:
    """Read a scenario and its network. Each override is the `KEY=VALUE` of one `--set`."""
    source = Source.read(find_scenario(path), overrides)
    with source.placing_errors():
        inputs, settings = _parse(source)
        settings = _with_area_map(settings, source)
        file = _network_file(inputs.network, source)
        measurements = _measurement_file(inputs, file, source, need_meters)
        tags = _tag_file(inputs, source)
    network = load_network(file)
    with source.placing_errors():
        if inputs.simulate is not None and inputs.simulate.tiles > 1:
            network = tile(network, inputs.simulate.tiles)
        passive_buses(network, settings.zero_injection)
    name = inputs.network if file == named_case(inputs.network) else str(file.absolute())
    return Scenario(
        source.path,
        network,
        measurements,
        inputs.units,
        inputs.simulate,
        settings,
        file,
        name,
        inputs.time_keys(),
        tags,
    )


def find_scenario(path: str | Path) -> Path:
    """The file itself; or, for a bare name that is no file, the bundled file of that name."""
    name, path = str(path), Path(path)
    refuse_data_file(path)
    if is_file(path) or name != path.name:
        return path
    package = Path(__file__).parents[2]
    folder = package / "cases" if (package / "cases").is_dir() else package.parent / "cases"
    bundled = {file.name: file for file in folder.glob("*.yaml")}
    if found := bundled.get(name) or bundled.get(f"{name}.yaml"):
        logging.getLogger("dse").warning("%s is not a file here: using the bundled %s", name, found)
        return found
    if path.is_dir():
        raise InputError(
            f"{name} is a folder, not a scenario. Name a YAML file. If the folder is a CGMES "
            f"model, write one with the line `network: {name}`."
        )
    match = nearest(name, bundled, cutoff=0.8)
    mend = f"Did you mean `{match}`?" if match else "Check the name and the folder."
    raise InputError(f"{name}: no such file, here or among the bundled scenarios. {mend}")


def parse_settings(mapping: Mapping[str, Any]) -> Settings:
    """Checked settings from a scenario's keys, nested or dotted. Paths stay as written."""
    nested: dict[str, Any] = {}
    for key, value in mapping.items():
        nested = with_key(nested, key, value)
    settings = parse(Settings, nested)
    _check_ranges(settings_mapping(settings))
    return settings


def settings_mapping(settings: Settings) -> dict[str, Any]:
    """The settings under their scenario keys, as YAML or JSON can hold them."""
    return dict(as_plain(settings))


def check_format(data: Mapping[str, Any], newest: int = FORMAT) -> None:
    """Call this before the other keys are read: a newer file may have keys unknown here."""
    version = parse(int, data.get("format", newest), "format")
    if not 1 <= version <= newest:
        mend = "Upgrade dse." if version > newest else f"Write `format: {newest}`."
        raise BadKeyError(f"`format` is {version}, but this dse reads {newest}. {mend}", "format")


def _parse(source: Source) -> tuple[_Inputs, Settings]:
    data = source.data
    if "utilities" in data:
        raise BadKeyError("this is a federation, which only `dse run` takes.", "utilities")
    if "networks" in data and data.keys() & _STUDY_KEYS:
        raise BadKeyError("this is a study. Run it with `dse study`.", "networks")
    check_format(data)
    check_keys(data, (_Inputs, Settings))
    own = {key: value for key, value in data.items() if key in keys(_Inputs)}
    if own.get("simulate", {}) is None and "simulate" not in source.overrides:
        own["simulate"] = {}  # a bare `simulate:` asks for the defaults
    settings = parse_settings({key: value for key, value in data.items() if key not in own})
    return parse(_Inputs, own), settings


def _check_ranges(values: Mapping[str, Any], prefix: str = "") -> None:
    for name, value in values.items():
        key = prefix + name
        if isinstance(value, dict):
            _check_ranges(value, f"{key}.")
        elif isinstance(value, int | float):
            least = _AT_LEAST.get(key, 0)
            if not least <= value < math.inf or (key in _POSITIVE and value == 0):
                wanted = "positive" if key in _POSITIVE else f"at least {least}"
                wanted = "finite" if value == math.inf else wanted
                raise BadKeyError(f"`{key}` is {value:g}, but it must be {wanted}.", key)


def _with_area_map(settings: Settings, source: Source) -> Settings:
    if not isinstance(settings.areas, Path):
        return settings
    mend = "Give a count, `network`, or the path of a CSV file of bus,area."
    return replace(settings, areas=source.file("areas", settings.areas, mend))


def _network_file(name: str, source: Source) -> Path:
    try:
        return network_file(name, source.folder("network"))
    except InputError as error:
        raise BadKeyError(str(error), "network") from None


def _measurement_file(inputs: _Inputs, network: Path, source: Source, needed: bool) -> Path | None:
    if inputs.measurements is not None and inputs.simulate is not None:
        raise BadKeyError(
            "both `measurements` and `simulate` are given. Remove one, in the file or with "
            "--set simulate=null or --set measurements=null.",
            "measurements",
        )
    if inputs.measurements is not None:
        mend = "Check the path, which is relative to the scenario file."
        if (model := source.folder("measurements") / inputs.measurements) == network:
            return model  # which may be a folder
        return source.file("measurements", inputs.measurements, mend)
    if inputs.simulate is None and network.suffix.lower() == ".json":
        return network  # a pandapower file holds its own measurement table
    if inputs.simulate is None and is_cgmes_model(network):
        return network  # and a CGMES model may hold Analog values
    if inputs.simulate is None and needed:
        raise BadKeyError("there are no meters. Add `measurements: FILE` or a `simulate:` block.")
    return None


def _tag_file(inputs: _Inputs, source: Source) -> Path | None:
    if inputs.tags is None:
        return None
    if inputs.measurements is None:
        raise BadKeyError(
            "`tags` describes an export, but there is none. Name it in `measurements`, or remove "
            "`tags`, in the file or with --set tags=null.",
            "tags",
        )
    return source.file(
        "tags", inputs.tags, "Check the path, which is relative to the scenario file."
    )
