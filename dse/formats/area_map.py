"""A table of bus,area: the user's own partition."""

import re
from pathlib import Path

import numpy as np

from dse.arrays import Texts
from dse.errors import InputError
from dse.formats import limits
from dse.formats.lookup import is_repeat, positions
from dse.formats.tables.blocks import Layout
from dse.formats.tables.cells import distinct_texts, read_ids
from dse.formats.tables.reader import read_blocks
from dse.grid.network import Network

_LAYOUT = Layout(required=("bus", "area"))


def read_area_map(path: Path, network: Network) -> Texts:
    """Each bus's area, by name. Only an isolated bus may be left out, and it gets ""."""
    labels = np.full(network.n_buses, "", dtype=object)
    for block in read_blocks(path, _LAYOUT, limits.TABLE_BYTES):
        ids = read_ids(block, "bus")
        block.refuse(np.isnan(ids), "this row has no bus. Give its number.")
        bus = positions(network.bus_ids, ids)
        block.refuse(
            bus < 0,
            f"bus `{{bus}}` is unknown: {network.name} has no such bus. "
            "Use the case's own bus numbers.",
        )
        spellings, which = distinct_texts(block, "area")
        area = np.array([_plain(name) for name in spellings], dtype=object)[which]
        block.refuse((area == "") & network.energized[bus], "bus {bus} has no area. Give it one.")
        fresh = ~is_repeat(bus) & (labels[bus] == "")
        labels[bus[fresh]] = area[fresh]
        block.refuse(labels[bus] != area, "bus {bus} already has another area. Keep one row.")
    missing = network.bus_ids[(labels == "") & network.energized]
    if len(missing):
        more = f" and {len(missing) - 1:,} more" if len(missing) > 1 else ""
        raise InputError(f"{path}: no area for bus {missing[0]}{more}. Give each bus a row.")
    return labels


def _plain(name: str) -> str:
    """A spreadsheet may have turned area 2 into 2.0."""
    return name[:-2] if re.fullmatch(r"\d+[.,]0", name) else name
