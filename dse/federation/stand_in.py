"""What the coordinator puts in the place of a utility that is away: its ties, and no readings.

The real interior is unknown here. Unmetered branches to one hub take its place, so that parts of
the grid which only this utility links stay one island, and are seen to have no common reference.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from dse.arrays import Ints
from dse.federation.agreement import Agreement
from dse.federation.folder import MANIFEST
from dse.federation.site import UtilitySite
from dse.federation.ties import Tie
from dse.formats.atomic import write_files
from dse.formats.csv_writer import csv_chunks
from dse.formats.networks.matpower_writer import matpower_text
from dse.grid.network import Network
from dse.protocol import federation
from dse.protocol.endpoint import Order
from dse.protocol.step import AnyStep
from dse.protocol.wire import EMPTY, Message, pack_json

# The hub is a slack that loses to any real one. If it wins, the user is told that no meter links
# the reference to the rest, which is so when the real reference is away.
_FIRST_BUS_ID = 10**15
_SPOKE_IMPEDANCE = 0.01 + 0.1j  # nothing is measured on a spoke, so any ordinary value does
_MANIFEST = "network: network.m\nties: ties.csv\nzero_injection: none\n"


class StandIn:
    orders: Sequence[Order] = UtilitySite.orders

    def __init__(self, agreement: Agreement, utility: int, ties: Sequence[Tie]) -> None:
        with TemporaryDirectory() as scratch:
            folder = Path(scratch)
            _write_folder(folder, agreement, ties)
            own = replace(agreement, folders=(folder,) * len(agreement.names))
            opening = {"federation": pack_json([own.fingerprint, None])}
            self._site = UtilitySite(own, folder / "out", utility, opening, owns_out=True)

    def handle(self, step: AnyStep, request: Message) -> Message:
        keeps_results = step in (federation.WRITE, federation.FINISH)
        return EMPTY if keeps_results else self._site.handle(step, request)


def _write_folder(folder: Path, agreement: Agreement, ties: Sequence[Tie]) -> None:
    # The spur keeps the hub energized where there are no ties.
    buses: dict[object, int] = {"hub": 0, "spur": 1}
    near = [buses.setdefault(tie.own_end, len(buses)) for tie in ties]
    spokes = np.arange(1, len(buses))
    far = [buses.setdefault((tie.neighbour, tie.far_end), len(buses)) for tie in ties]
    ends = np.array([[*near, *spokes], [*far, *0 * spokes]])
    network = _network(agreement.base_mva, len(buses), ends)
    table = {
        "tie": np.arange(len(ties)),
        "neighbour": np.array([agreement.names[tie.neighbour] for tie in ties], object),
        "branch": 1 + np.arange(len(ties)),
        "far_bus": network.bus_ids[far],
    }
    write_files(
        folder,
        {MANIFEST: _MANIFEST, "network.m": matpower_text(network), "ties.csv": csv_chunks(table)},
    )


def _network(base_mva: float, n_buses: int, ends: Ints) -> Network:
    """The handshake gives the ties their agreed parameters and states."""
    by_bus, by_branch = np.zeros(n_buses), np.zeros(ends.shape[1], complex)
    return Network(
        name="stand-in",
        base_mva=base_mva,
        bus_ids=_FIRST_BUS_ID + np.arange(n_buses),
        base_kv=by_bus,
        bus_area=np.ones(n_buses, int),
        shunt=by_bus + 0j,
        bus_in_service=by_bus == 0,
        is_slack=np.arange(n_buses) == 0,
        slack_angle=by_bus,
        is_passive=by_bus != 0,
        from_bus=ends[0],
        to_bus=ends[1],
        impedance=by_branch + _SPOKE_IMPEDANCE,
        shunt_from=by_branch,
        shunt_to=by_branch,
        tap=by_branch + 1,
        in_service=by_branch == 0,
    )
