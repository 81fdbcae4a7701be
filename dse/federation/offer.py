"""The coordinator's federation.yaml as a utility is told it, and what a utility will accept."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any

from dse.areas.solvers.routes import AreaSolver
from dse.errors import InputError, PeerError
from dse.federation.agreement import Agreement, parse_agreement
from dse.formats.scenario.load import settings_mapping
from dse.runs.fingerprint import differences
from dse.transport.stream import printable

# Those that dse or cvxpy installs. Any other is foreign code, which only its owner may call up.
KNOWN_SOLVERS = ("auto", "clarabel", "ecos", "scs")


def offer(agreement: Agreement) -> dict[str, Any]:
    """Every setting, as defaults may differ between releases. No folder is named."""
    return {
        "utilities": list(agreement.names),
        "base_mva": agreement.base_mva,
        "settings": settings_mapping(agreement.settings),
    }


def accept_offer(
    offered: Mapping[str, Any], name: str, folder: Path, solver: str | None, own: Agreement | None
) -> Agreement:
    """The agreement under which `name` will work on `folder`. Raises `PeerError` to decline.

    `solver` is the utility's own choice, and `own` its own copy of federation.yaml.
    """
    try:
        agreement = _parsed(offered, folder)
    except InputError as error:
        raise PeerError(f"the settings cannot be used: {printable(str(error))}") from None
    settings = agreement.settings
    if name not in agreement.names:
        raise PeerError(f"the federation has no utility {name}.")
    if any(isinstance(value, Path) for value in _leaves(astuple(settings))):
        raise PeerError("the settings name a file, and a utility takes no path from others.")
    if own and (changed := differences(own.fingerprint, agreement.fingerprint)):
        raise PeerError(f"its own federation.yaml differs in {', '.join(changed)}.")
    if solver is None and settings.solver.lower() not in KNOWN_SOLVERS:
        raise PeerError(
            f"the settings name the solver `{printable(settings.solver, 40)}`, which is none of "
            f"{', '.join(KNOWN_SOLVERS)}. A utility may choose one for itself with --solver."
        )
    settings = replace(settings, solver=solver or settings.solver)
    AreaSolver(settings)  # which refuses one that is not installed
    return replace(agreement, settings=settings)


def agreement_text(agreement: Agreement) -> str:
    settings = {"base_mva": agreement.base_mva} | settings_mapping(agreement.settings)
    del settings["areas"]
    lines = {"utilities": ", ".join(agreement.names), "settings": " ".join(_assignments(settings))}
    return "\n".join(
        textwrap.fill(text, 100, initial_indent=f"  {label:<11}", subsequent_indent=" " * 13)
        for label, text in lines.items()
    )


def _parsed(offered: Mapping[str, Any], folder: Path) -> Agreement:
    names, settings = offered.get("utilities"), offered.get("settings")
    is_list = isinstance(names, list) and all(isinstance(name, str) for name in names)
    if not (names and is_list and len(set(names)) == len(names) and isinstance(settings, dict)):
        raise InputError("they are malformed.")
    terms = {"utilities": dict.fromkeys(names, "."), "base_mva": offered.get("base_mva")}
    return parse_agreement(settings | terms, folder / "federation.yaml")


def _leaves(values: tuple[Any, ...]) -> Iterator[Any]:
    for value in values:
        yield from _leaves(value) if isinstance(value, tuple) else [value]


def _assignments(values: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in values.items():
        if isinstance(value, dict):
            yield from _assignments(value, f"{prefix}{key}.")
        elif value is not None:
            yield printable(f"{prefix}{key}={value}", 100)
