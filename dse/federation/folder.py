"""A utility's private folder: utility.yaml, and the network, ties and meters that it names."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from dse.arrays import Ints
from dse.errors import InputError
from dse.federation.names import LONGEST_NAME, is_plain
from dse.formats import limits
from dse.formats.lookup import positions, suggestion
from dse.formats.meters.keys import TableKeys, TimeKeys
from dse.formats.networks.load import load_network
from dse.formats.scenario.load import Units, check_format
from dse.formats.scenario.overrides import Source
from dse.formats.scenario.schema import parse
from dse.formats.tables.cells import read_ids, read_texts
from dse.formats.tables.reader import Block, Layout, read_blocks
from dse.grid.network import Network
from dse.grid.readings import passive_buses

FORMAT = 1
MANIFEST = "utility.yaml"
_TIES = Layout(required=("tie", "neighbour", "branch", "far_bus"))


@dataclass(frozen=True)
class Manifest(TableKeys):
    """The keys of utility.yaml."""

    network: Path
    ties: Path
    measurements: Path | None = None  # none: the utility has no readings to offer
    units: Units = "engineering"
    zero_injection: Literal["none", "auto"] | tuple[int, ...] | None = None  # none: as agreed
    format: int = FORMAT


@dataclass(frozen=True)
class TieRow:
    name: str
    neighbour: int  # its place among the federation's utilities
    branch: int  # positions in the utility's own network
    far_bus: int


@dataclass(frozen=True, eq=False)
class Folder:
    network: Network  # with the tie lines and their far ends, on the utility's own MVA base
    owner: Ints  # by bus: the utility's place in the federation, or a neighbour's
    ties: tuple[TieRow, ...]
    measurements: Path | None
    units: Units
    passive: Ints  # the buses held at zero injection
    inputs: tuple[Path, ...]
    time_keys: TimeKeys
    tags: Path | None
    passive_by_model: bool  # `auto` chose them, so a meter may overrule it


def read_folder(
    path: Path, names: Sequence[str], utility: int, zero_injection: str | tuple[int, ...]
) -> Folder:
    """The folder of utility `names[utility]`. Its own `zero_injection` overrides the given one."""
    source = Source.read(path / MANIFEST)
    with source.placing_errors():
        check_format(source.data, FORMAT)
        manifest = parse(Manifest, source.data)
        files = {
            key: source.file(key, written, "Check the path, which is relative to this file.")
            for key in ("network", "ties", "measurements", "tags")
            if (written := getattr(manifest, key))
        }
    network = replace(load_network(files["network"]), name=names[utility])
    ties, owner = _read_ties(files["ties"], network, names, utility)
    _check_ownership(files["ties"], network, ties, owner, names, utility)
    with source.placing_errors():
        choice = zero_injection if manifest.zero_injection is None else manifest.zero_injection
        passive = passive_buses(network, choice)
        listed = np.isin(network.bus_ids, choice if isinstance(choice, tuple) else ())
        if len(foreign := np.flatnonzero(listed & (owner != utility))):
            bus, neighbour = network.bus_ids[foreign[0]], names[owner[foreign[0]]]
            raise InputError(f"zero_injection: bus {bus} is {neighbour}'s. List only your own.")
    passive = passive[owner[passive] == utility]
    inputs = (source.path, *files.values())
    return Folder(
        network,
        owner,
        ties,
        files.get("measurements"),
        manifest.units,
        passive,
        inputs,
        manifest.time_keys(),
        files.get("tags"),
        choice == "auto",
    )


def _read_ties(
    path: Path, network: Network, names: Sequence[str], utility: int
) -> tuple[tuple[TieRow, ...], Ints]:
    owner = np.full(network.n_buses, utility)
    ties: dict[int, TieRow] = {}
    named: set[tuple[str, int]] = set()
    for block in read_blocks(path, _TIES, limits.TABLE_BYTES):
        for row, tie in enumerate(_tie_rows(block, network, names, utility)):
            if tie.branch in ties or (tie.name, tie.neighbour) in named:
                raise InputError(
                    f"{block.place(row)}: tie `{tie.name}` or its branch is listed twice. "
                    "Give each tie one row, and a name of its own."
                )
            if owner[tie.far_bus] not in (utility, tie.neighbour):
                raise InputError(
                    f"{block.place(row)}: an earlier row gives this far_bus to "
                    f"{names[owner[tie.far_bus]]}, not {names[tie.neighbour]}. Mend one of them."
                )
            ties[tie.branch], owner[tie.far_bus] = tie, tie.neighbour
            named.add((tie.name, tie.neighbour))
    return tuple(ties.values()), owner


def _tie_rows(block: Block, network: Network, names: Sequence[str], utility: int) -> list[TieRow]:
    # Files that dse writes have an apostrophe before a name that a spreadsheet would execute.
    places = {spelling: k for k, name in enumerate(names) for spelling in (f"'{name}", name)}
    neighbours, tie_names = read_texts(block, "neighbour"), read_texts(block, "tie")
    neighbour = np.array([places.get(name, -1) for name in neighbours])
    mend = suggestion(neighbours[np.argmin(neighbour)], names)
    block.refuse(neighbour < 0, f"neighbour `{{neighbour}}` is not in the federation. {mend}")
    block.refuse(neighbour == utility, "{neighbour} is this utility itself. Name the other one.")
    block.refuse(
        ~np.array([is_plain(name) for name in tie_names]),
        f"give the tie the name that {{neighbour}} has for it, in up to {LONGEST_NAME} letters.",
    )
    branch = positions(np.arange(1, network.n_branches + 1), read_ids(block, "branch"))
    block.refuse(
        branch < 0,
        f"tie `{{tie}}` to {{neighbour}} is branch `{{branch}}`, but {network.name} has branches 1 "
        f"to {network.n_branches}. Give its row in the network's branch table.",
    )
    far_bus = positions(network.bus_ids, read_ids(block, "far_bus"))
    block.refuse(
        (far_bus != network.from_bus[branch]) & (far_bus != network.to_bus[branch]),
        "tie `{tie}` to {neighbour} is branch {branch}, which has no end at bus `{far_bus}`. "
        "Give your own number for the neighbour's end of the tie.",
    )
    columns = tie_names, neighbour.tolist(), branch.tolist(), far_bus.tolist()
    return [TieRow(*row) for row in zip(*columns, strict=True)]


def _check_ownership(
    path: Path,
    network: Network,
    ties: Sequence[TieRow],
    owner: Ints,
    names: Sequence[str],
    utility: int,
) -> None:
    """Every branch at a neighbour's bus must be a listed tie, with its other end at home."""
    ends = owner[np.stack([network.from_bus, network.to_bus])]
    abroad = np.count_nonzero(ends != utility, axis=0)
    listed = np.isin(np.arange(network.n_branches), [tie.branch for tie in ties])
    for wrong, fault in (
        (abroad == 2, "has neither end in {own}, and one in {other}. Mend far_bus, or remove it."),
        (
            (abroad == 1) & ~listed,
            "joins {own} to {other}, but is not listed. List it, or remove it.",
        ),
    ):
        if wrong.any():
            branch = np.argmax(wrong)
            other = next(names[end] for end in ends[:, branch] if end != utility)
            text = fault.format(own=names[utility], other=other)
            raise InputError(f"{path}: branch {branch + 1} {text}")
    if not network.energized[owner == utility].any():
        raise InputError(f"{path}: no bus of {names[utility]} is energized. Close a branch.")
