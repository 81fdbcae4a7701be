"""federation.yaml: who takes part, and how they estimate. It says nothing of anyone's network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dse.errors import InputError
from dse.federation.names import check_names
from dse.formats.scenario.documents import read_yaml
from dse.formats.scenario.load import check_format, parse_settings
from dse.formats.scenario.overrides import Source
from dse.formats.scenario.schema import BadKeyError, check_keys, keys, parse
from dse.formats.text import is_file
from dse.runs.fingerprint import Fact, of_settings
from dse.settings import BASELINE_METHODS, Settings

FORMAT = 1


@dataclass(frozen=True)
class Agreement:
    path: Path
    names: tuple[str, ...]
    folders: tuple[Path, ...]  # only the rank that runs a utility may look at its folder
    base_mva: float  # of every per-unit number that is exchanged
    settings: Settings

    @property
    def fingerprint(self) -> dict[str, Fact]:
        """All that every party's copy must have alike. Folders may differ from host to host."""
        terms = {"utilities": Fact(list(self.names)), "base_mva": Fact(self.base_mva)}
        return terms | of_settings(self.settings)


@dataclass(frozen=True)
class _Terms:
    """The keys that are not settings."""

    utilities: Mapping[str, Path]
    base_mva: float = 100.0
    format: int = FORMAT


def is_federation(path: Path) -> bool:
    data = read_yaml(path) if is_file(path) else None
    return isinstance(data, dict) and "utilities" in data


def load_agreement(path: Path, overrides: Sequence[str] = ()) -> Agreement:
    source = Source.read(path, overrides)
    with source.placing_errors():
        return parse_agreement(source.data, path)


def parse_agreement(data: Mapping[str, Any], path: Path) -> Agreement:
    """The keys of the federation.yaml at `path`."""
    check_format(data, FORMAT)
    check_keys(data, (_Terms, Settings))
    own = {key: value for key, value in data.items() if key in keys(_Terms)}
    terms = parse(_Terms, own)
    settings = parse_settings({key: value for key, value in data.items() if key not in own})
    _check_terms(terms)
    check_settings(settings)
    folders = tuple(path.parent / folder for folder in terms.utilities.values())
    return Agreement(path, tuple(terms.utilities), folders, terms.base_mva, settings)


def check_settings(settings: Settings) -> None:
    if settings.method in BASELINE_METHODS:
        raise BadKeyError(
            f"`{settings.method}` needs everyone's data in one place, so a federation cannot use "
            "it. Choose socp, sdp, socp-cuts or lav.",
            "method",
        )
    if settings.areas is not None:
        raise BadKeyError("the utilities are a federation's areas. Remove `areas`.", "areas")
    if settings.recovery != "angles":
        raise BadKeyError(
            f"`{settings.recovery}` needs one matrix for the whole network, which no party has. "
            "Set recovery: angles.",
            "recovery",
        )
    if isinstance(settings.zero_injection, tuple):
        raise BadKeyError(
            "bus numbers are each utility's own. List its buses in its utility.yaml.",
            "zero_injection",
        )


def _check_terms(terms: _Terms) -> None:
    if not 1e-6 <= terms.base_mva <= 1e6:
        raise BadKeyError("`base_mva` must be a positive power, such as 100.", "base_mva")
    if not terms.utilities:
        raise BadKeyError("`utilities` is empty. Give `name: folder` for each.", "utilities")
    try:
        check_names(list(terms.utilities))
    except InputError as error:
        raise BadKeyError(str(error), "utilities") from None
