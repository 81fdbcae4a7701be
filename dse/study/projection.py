"""A model of a solve's wall time on other cores (docs/studies.md, "The projection").

It replays the recorded tasks with a clock for each rank. A task advances its rank's clock by the
CPU time that it took, and a frame makes its receiver wait for it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dse.arrays import Floats, Ints
from dse.linalg.dissection import Dissection
from dse.study.packing_cost import PackingCost
from dse.study.plan import Interconnect
from dse.transport.call_log import CallLog, TreeCall
from dse.transport.link import mean_lateness
from dse.transport.relay import branches
from dse.transport.tasks import Column


class Clock(NamedTuple):
    """A time, as the seconds of each kind on the chain of dependent work that leads to it."""

    coordinator: float = 0.0  # its own work, and the separators'
    areas: float = 0.0
    network: float = 0.0

    def later(self, coordinator: float = 0.0, areas: float = 0.0, network: float = 0.0) -> "Clock":
        return Clock(self[0] + coordinator, self[1] + areas, self[2] + network)


class _Mail(NamedTuple):
    arrives: Clock
    size: float  # bytes


def modelled_parts(
    call_log: CallLog, tree: Dissection, ranks: Ints, interconnect: Interconnect, cost: PackingCost
) -> dict[str, float]:
    """The seconds of each kind, with area k on rank `ranks[k]` and a core to each rank."""
    replay = _Replay(tree, ranks, interconnect, cost)
    for call in call_log.calls:
        assert isinstance(call, TreeCall)
        replay.call(call)
    return replay.clocks[0]._asdict()


class _Replay:
    def __init__(
        self, tree: Dissection, ranks: Ints, interconnect: Interconnect, cost: PackingCost
    ) -> None:
        self._tree, self._ranks, self._wire, self._cost = tree, ranks, interconnect, cost
        self._owner = ranks[tree.host].tolist()
        self._nodes = list(enumerate(tree.children.tolist(), tree.n_areas))
        self.clocks = [Clock()] * (int(ranks.max()) + 1)

    def call(self, call: TreeCall) -> None:
        everyone = range(len(self.clocks))
        self._spend(0, coordinator=call.coordinator_seconds)
        self._pass_down(everyone, np.bincount(self._ranks, call.sent))
        for task, nodes in zip(call.tasks, call.nodes.transpose(1, 0, 2), strict=True):
            seconds = nodes[: self._tree.n_areas, Column.SECONDS]
            for rank, total in enumerate(np.bincount(self._ranks, seconds).tolist()):
                self._spend(rank, areas=total)
            if task.is_sweep:
                self._sweep(nodes)
        recorded = call.nodes[0].nbytes * np.bincount(self._owner)
        self._gather(everyone, np.bincount(self._ranks, call.returned) + recorded)

    def _pass_down(self, ranks: range, sizes: Floats) -> None:
        for run in branches(ranks):
            self._receive(run.start, self._send(ranks.start, sizes[run.start : run.stop].sum()))
            self._pass_down(run, sizes)

    def _gather(self, ranks: range, sizes: Floats) -> None:
        for run in branches(ranks):
            self._gather(run, sizes)
            self._receive(ranks.start, self._send(run.start, sizes[run.start : run.stop].sum()))
        if len(ranks) > 1:  # it joins what it has received
            self._spend(ranks.start, network=self._cost.of_frame(sizes[ranks].sum()))

    def _sweep(self, nodes: Floats) -> None:
        up, down, out, back = (nodes[:, column].tolist() for column in Column)
        owner, mail = self._owner, dict[int, _Mail]()
        above = [owner[parent] for parent in self._tree.parent.tolist()]

        def pass_on(children: Sequence[int], sizes: list[float], sender: list[int]) -> None:
            for node in children:
                if owner[node] != above[node]:
                    mail[node] = self._send(sender[node], sizes[node])

        def wait_for(children: Sequence[int], rank: int) -> None:
            for node in children:
                if node in mail:
                    self._receive(rank, mail.pop(node))

        if any(up[self._tree.n_areas :]):
            pass_on(range(self._tree.n_areas), out, owner)
            for node, pair in self._nodes:
                wait_for(pair, owner[node])
                self._spend(owner[node], coordinator=up[node])
                pass_on([node], out, owner)
        if any(down):
            for node, pair in reversed(self._nodes):
                wait_for([node], owner[node])
                self._spend(owner[node], coordinator=down[node])
                pass_on(pair, back, above)
            for area in range(self._tree.n_areas):
                wait_for([area], owner[area])

    def _send(self, rank: int, size: float) -> _Mail:
        """A rank has one link, so its frames leave one after another."""
        self._spend(rank, network=self._cost.of_frame(size) + size / self._wire.bandwidth)
        return _Mail(self.clocks[rank].later(network=self._wire.latency), size)

    def _receive(self, rank: int, mail: _Mail) -> None:
        """They arrive one after another too."""
        free = self.clocks[rank].later(network=mail.size / self._wire.bandwidth)
        if (wait := sum(mail.arrives) - sum(free)) > 0:
            free = mail.arrives.later(network=mean_lateness(wait))
        self.clocks[rank] = free.later(network=self._cost.of_frame(0))

    def _spend(
        self, rank: int, coordinator: float = 0.0, areas: float = 0.0, network: float = 0.0
    ) -> None:
        self.clocks[rank] = self.clocks[rank].later(coordinator, areas, network)
