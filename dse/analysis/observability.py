"""Observability of a network in one piece, and the few meters that would restore it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from dse.areas.structure import SAME_VALUE, Structure
from dse.areas.worker import AreaWorker
from dse.arrays import Bools, Floats, Ints
from dse.coordinator.joint import Joint
from dse.coordinator.local import LocalTeam
from dse.coordinator.observability import observe, project_on_null_space
from dse.coordinator.team import ask
from dse.grid.network import Network
from dse.grid.readings import AT_BUS, Kind, Readings
from dse.partition.area import Area
from dse.settings import Settings

# Up to this many missing meters, a suggestion is the fewest possible.
MOST_NULL_VECTORS = 48


@dataclass(frozen=True, eq=False)
class Observability:
    """What a run will find. Buses and readings are the caller's positions."""

    unobservable: Bools  # by bus; never an isolated one
    irrelevant: Bools  # by reading: it bears on an unobservable bus, and is not used
    references: Ints  # the buses that keep the case's angle
    notices: list[str]


class _OnePiece:
    """The energized part of a network, as one area that has loaded the readings."""

    def __init__(self, network: Network, readings: Readings) -> None:
        self.buses, self.branches = (
            np.flatnonzero(network.energized),
            np.flatnonzero(network.closed),
        )
        element, at_bus = np.empty_like(readings.element), AT_BUS[readings.kind]
        self.live = np.empty(len(readings), bool)
        for rows, alive in ((at_bus, network.energized), (~at_bus, network.closed)):
            element[rows] = (np.cumsum(alive) - 1)[readings.element[rows]]
            self.live[rows] = alive[readings.element[rows]]
        self.network, count = network.part(self.buses, self.branches), len(self.buses)
        worker = AreaWorker(Area("1", self.network, count, np.full(count, -1)), Settings())
        worker.load(
            Readings(readings.kind, element, readings.value, readings.sigma).take(self.live)
        )
        self.joint = Joint(LocalTeam([worker]))
        ask(self.joint.team, "scan.observe")
        self.structure: Structure = worker.structure


def analyse(network: Network, readings: Readings) -> Observability:
    piece = _OnePiece(network, readings)
    notices = observe(piece.joint).notices
    visible = piece.structure.visibility
    unobservable, irrelevant = np.zeros(network.n_buses, bool), ~piece.live
    unobservable[piece.buses] = ~(visible.angle_known & visible.magnitude_known)
    irrelevant[piece.live] = ~visible.relevant
    return Observability(unobservable, irrelevant, piece.buses[visible.pinned_angles], notices)


def decoupled_model(network: Network, readings: Readings) -> tuple[sparse.csr_array, int]:
    """The matrix that `analyse` rests on (see `Structure.matrix`), and its rank by count.

    No reading may be on an isolated bus or an open branch.
    """
    piece = _OnePiece(network, readings)
    observe(piece.joint)
    visible = piece.structure.visibility
    angles, magnitudes = visible.angle_known.copy(), visible.magnitude_known.copy()
    angles[visible.pinned_angles] = magnitudes[visible.pinned_levels] = False
    return piece.structure.matrix(), int(angles.sum() + magnitudes.sum())


def suggest_meters(network: Network, readings: Readings) -> Readings:
    """Active flow meters and voltmeters that would make every energized bus observable.

    Only `kind` and `element` of the answer mean anything.
    """
    piece = _OnePiece(network, readings)
    near, far, count = piece.network.from_bus, piece.network.to_bus, len(piece.buses)
    null, flows, voltmeters = np.zeros((0, 2 * count)), None, None
    while (flows is None or voltmeters is None) and len(null) < MOST_NULL_VECTORS:
        null = np.vstack([null, *(_null_vector(piece)[: 2 * count] for _ in range(4 + len(null)))])
        flows = _independent(null[:, 2 * near] - null[:, 2 * far])
        voltmeters = _independent(null[:, 1::2])
    if flows is None:
        flows = _joining(null[0, 0::2], near, far)
    if voltmeters is None:
        unknown = np.flatnonzero(np.abs(null[0, 1::2]) > SAME_VALUE)
        voltmeters = unknown[
            np.unique(_groups(null[0, 1::2], near, far)[unknown], return_index=True)[1]
        ]
    kind = np.repeat([Kind.P_FROM, Kind.VM], [len(flows), len(voltmeters)])
    element = np.concatenate([piece.branches[flows], piece.buses[voltmeters]])
    return Readings(kind, element, np.zeros(len(kind)), np.ones(len(kind)))


def _null_vector(piece: _OnePiece) -> Floats:
    project_on_null_space(piece.joint)
    return piece.structure.null


def _independent(responses: Floats) -> Ints | None:
    """A largest independent set of columns; None if there are too few rows to be sure of it."""
    from scipy.linalg import qr

    live = np.flatnonzero(np.abs(responses).max(axis=0) > SAME_VALUE)
    if not len(live):
        return live
    triangle, order = qr(responses[:, live], mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(np.diag(triangle)) > SAME_VALUE)
    return np.sort(live[order[:rank]]) if rank < len(responses) else None


def _groups(values: Floats, near: Ints, far: Ints) -> Ints:
    """Label the connected sets of buses that hold one value."""
    same = np.abs(values[near] - values[far]) <= SAME_VALUE
    graph = sparse.coo_array((np.ones(same.sum()), (near[same], far[same])), (len(values),) * 2)
    return np.asarray(connected_components(graph, directed=False)[1])


def _joining(values: Floats, near: Ints, far: Ints) -> Ints:
    """Branches that join all groups in a tree."""
    group = _groups(values, near, far)
    ends = np.sort([group[near], group[far]], axis=0)
    ends, branch = np.unique(ends, axis=1, return_index=True)
    graph = sparse.csr_array((branch + 1.0, tuple(ends.astype(np.int32))), (len(values),) * 2)
    return np.sort(minimum_spanning_tree(graph).data.astype(int) - 1)
