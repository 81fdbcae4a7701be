"""Observability of a network in one piece, and the few meters that would restore it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from dse.areas.observability import SAME_VALUE, ObservabilityAnalysis, ObservableSet
from dse.areas.worker import AreaWorker
from dse.arrays import Bools, Floats, Ints
from dse.coordinator.observability import observe, project_on_null_space
from dse.coordinator.schur import SchurSolver
from dse.grid.network import Network
from dse.grid.readings import AT_BUS, Kind, Readings
from dse.partition.area import Area
from dse.protocol import scan
from dse.settings import Settings
from dse.transport.local import LocalTeam

# No more are drawn once there are this many. With fewer meters missing, a suggestion is the least.
MOST_NULL_VECTORS = 48


@dataclass(frozen=True, eq=False)
class Observability:
    """What a run will find. Buses and readings are the caller's positions."""

    unobservable: Bools  # by bus; never an isolated one
    irrelevant: Bools  # by reading: it bears on an unobservable bus, and is not used
    references: Ints  # the buses that keep the case's angle
    notices: list[str]


class _Whole:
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
        self.solver = SchurSolver(LocalTeam([worker]))
        self._estimator = worker.estimator
        self.solver.team.broadcast(scan.COMPARE, scan.Opening(keep_findings=False))

    @property
    def analysis(self) -> ObservabilityAnalysis:
        assert self._estimator.analysis is not None
        return self._estimator.analysis

    @property
    def observable(self) -> ObservableSet:
        assert self.analysis.observable is not None
        return self.analysis.observable


def analyse(network: Network, readings: Readings) -> Observability:
    whole = _Whole(network, readings)
    notices = observe(whole.solver).notices
    visible = whole.observable
    unobservable, irrelevant = np.zeros(network.n_buses, bool), ~whole.live
    unobservable[whole.buses] = ~(visible.angle_known & visible.magnitude_known)
    irrelevant[whole.live] = ~visible.relevant
    return Observability(unobservable, irrelevant, whole.buses[visible.pinned_angles], notices)


def decoupled_model(network: Network, readings: Readings) -> tuple[sparse.csr_array, int]:
    """The matrix that `analyse` rests on (see `ObservabilityAnalysis.matrix`), and its rank.

    No reading may be on an isolated bus or an open branch.
    """
    whole = _Whole(network, readings)
    observe(whole.solver)
    visible = whole.observable
    angles, magnitudes = visible.angle_known.copy(), visible.magnitude_known.copy()
    angles[visible.pinned_angles] = magnitudes[visible.pinned_levels] = False
    return whole.analysis.matrix(), int(angles.sum() + magnitudes.sum())


def suggest_meters(network: Network, readings: Readings) -> Readings:
    """Active flow meters and voltmeters that would make every energized bus observable.

    Only `kind` and `element` of the answer mean anything.
    """
    whole = _Whole(network, readings)
    whole.solver.team.ask(scan.OBSERVE)
    near, far, count = whole.network.from_bus, whole.network.to_bus, len(whole.buses)
    null, flows, voltmeters = np.zeros((0, 2 * count)), None, None
    while (flows is None or voltmeters is None) and len(null) < MOST_NULL_VECTORS:
        null = np.vstack([null, *(_null_vector(whole)[: 2 * count] for _ in range(4 + len(null)))])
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
    element = np.concatenate([whole.branches[flows], whole.buses[voltmeters]])
    return Readings(kind, element, np.zeros(len(kind)), np.ones(len(kind)))


def _null_vector(whole: _Whole) -> Floats:
    project_on_null_space(whole.solver)
    return whole.analysis.null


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
