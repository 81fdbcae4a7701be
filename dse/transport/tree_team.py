"""A pooled run's `Team`. Its ranks do the sweeps among themselves, and relay its calls.

A step or sweep whose replies the coordinator does not read waits, and goes out with the next one
that it does. An error in it shows only then.
"""

import time
from collections.abc import Sequence

import numpy as np

from dse.arrays import Ints
from dse.linalg.dissection import Dissection
from dse.protocol.by_area import ByArea
from dse.protocol.step import AnyStep, Q, R, Step, Sweep
from dse.protocol.team import Requests
from dse.protocol.wire import Message, NamedArrays
from dse.transport.call_log import TreeCall
from dse.transport.failures import from_text
from dse.transport.frames import Frame
from dse.transport.host import OpenSite
from dse.transport.link import Link
from dse.transport.mailbox import Mailbox
from dse.transport.parcels import Parcels, pack_in_order
from dse.transport.rank_team import RankedTeam
from dse.transport.tasks import Sink, Source, Task, write_tasks
from dse.transport.tree_host import HERE, LAY_OUT, ROLL_CALL, TASKS, TreeHost, bundle

_ROLL_CALL_SECONDS = 2.0  # less than a worker's `patience`
_POLL_SECONDS = 0.1  # between its areas, rank 0 looks this often for another rank's failure


class TreeTeam(RankedTeam):
    def __init__(
        self,
        names: Sequence[str],
        tree: Dissection,
        ranks: Ints,
        open_site: OpenSite,
        link: Link | None = None,
    ) -> None:
        """With no link, every area is on rank 0."""
        super().__init__(names, ranks, link)
        self.tree, self._size = tree, link.size if link else 1
        self._mail = Mailbox(link, self._interrupt) if link else None
        self._host = TreeHost(open_site, self._mail)
        self._order = np.argsort(ranks, kind="stable")  # of the areas, when they come by rank
        self._reply_at = np.argsort(self._order)
        self._record_at = np.argsort(np.argsort(ranks[tree.host], kind="stable"))
        self._traffic, self._next_poll = np.zeros(self._size), 0.0
        self._serial = 0

    def restart_log(self) -> None:
        """A new scan. Whatever a failed one left unsent is dropped."""
        super().restart_log()
        self._waiting: list[tuple[Task, Sequence[NamedArrays]]] = []

    def open(self, by_area: Sequence[NamedArrays]) -> None:
        assert self.tree is not None
        self._add(LAY_OUT, [{"children": self.tree.children, "ranks": self.ranks}], Sink.NOWHERE)
        self._add(*self._opening(by_area), Sink.NOWHERE)

    def perform(
        self, step: AnyStep, requests: Sequence[NamedArrays] | None, keeps: bool
    ) -> Sequence[NamedArrays]:
        sink = Sink.KEPT if keeps else Sink.NOWHERE if step.reply is Message else Sink.COORDINATOR
        self._add(step.name, requests, sink, isinstance(step, Sweep))
        return self.flush() if sink == Sink.COORDINATOR else [{}] * len(self.names)

    def exchange(self, step: str, requests: Sequence[NamedArrays]) -> list[NamedArrays]:
        self._add(step, requests, Sink.COORDINATOR)
        return list(self.flush())

    def flush(self) -> Sequence[NamedArrays]:
        """Have the waiting tasks done. Returns the last one's replies, if it has any."""
        waiting, self._waiting, everyone = self._waiting, [], range(self._size)
        tasks, given, sent = [task for task, _ in waiting], {}, np.zeros(len(self.names), int)
        for number, (task, requests) in enumerate(waiting):
            if task.source == Source.COMMON and requests[0]:
                given[number] = requests[0]
            elif task.source == Source.OWN:
                parcels, lengths = pack_in_order(requests, self._order)
                by_rank = np.bincount(self.ranks, lengths, self._size).astype(np.int64)
                given[number], sent = bundle(parcels, by_rank), sent + lengths
        del waiting
        begun = self._begin()
        if self._mail:
            self._serial = self._mail.link.next_serial()
            self._mail.begin(self._serial, self._mail.link.timeout)
            self._host.pass_on(Frame(TASKS, write_tasks(tasks), self._serial, given), everyone)
        done = self._host.do(self._serial, tasks, given, self._poll)
        whole = self._host.gather(everyone, done, begun[1])
        seconds, self._cpu_mark = time.monotonic() - begun[1], time.thread_time()
        replies: Sequence[NamedArrays] = ()
        returned = 0 * sent
        if len(lengths := whole["lengths"]):
            starts, returned = np.cumsum(lengths) - lengths, lengths[self._reply_at]
            replies = Parcels(whole["parcels"], starts[self._reply_at])
        assert self.tree is not None
        (busy, traffic), before = whole["ranks"].T, self._traffic
        by_node, self._traffic = whole["record"][self._record_at], traffic
        self.call_log.calls.append(
            TreeCall(
                *(tasks, begun[0], seconds, by_node, sent, returned),
                *(self.ranks, self.tree.host, busy, traffic - before),
            )
        )
        return replies

    def _encoded(self, requests: Requests[Q]) -> Sequence[NamedArrays] | None:
        return requests.arrays if isinstance(requests, ByArea) else super()._encoded(requests)

    def _decoded(self, step: Step[Q, R], answers: Sequence[NamedArrays]) -> Sequence[R]:
        """Each rank has checked its own areas' replies."""
        if isinstance(answers, Parcels):
            return ByArea(step.reply, answers)
        return super()._decoded(step, answers)

    def _add(
        self, name: str, requests: Sequence[NamedArrays] | None, sink: Sink, is_sweep: bool = False
    ) -> None:
        source = Source.KEPT if requests is None else Source.OWN
        if isinstance(requests, list) and all(own is requests[0] for own in requests):
            source = Source.COMMON
        self._waiting.append((Task(name, is_sweep, source, sink), requests or ()))

    def _poll(self) -> None:
        if self._mail and time.monotonic() > self._next_poll:
            self._mail.poll()
            self._next_poll = time.monotonic() + _POLL_SECONDS

    def _interrupt(self, received: tuple[int, Frame] | None) -> None:
        if received is None:
            raise self._silence(self._roll_call())
        rank, frame = received
        if frame.kind == "failure" and not 0 <= frame.serial < self._serial:
            raise from_text(frame.text, rank)

    def _roll_call(self) -> list[int]:
        """The ranks that hold the call up. Those that only wait for them answer at once."""
        assert self._link is not None
        silent, deadline = set(range(1, self._size)), time.monotonic() + _ROLL_CALL_SECONDS
        self._link.post(dict.fromkeys(silent, Frame(ROLL_CALL)))
        while received := self._link.receive(deadline):
            if received[1].kind == HERE and len(silent) > 1:
                silent.discard(received[0])
        return sorted(silent)
