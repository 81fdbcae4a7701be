"""A pooled run's `Team`. Its ranks do the sweeps among themselves, and relay its calls.

A step or sweep whose replies the coordinator does not read waits, and goes out with the next one
that it does. An error in it shows only then.
"""

import time
from collections.abc import Sequence

import numpy as np

from dse.arrays import Floats, Ints
from dse.linalg.dissection import Dissection
from dse.protocol.step import AnyStep, Sweep
from dse.protocol.wire import Message, NamedArrays
from dse.transport.call_log import Call, Load, TaskRecord
from dse.transport.failures import from_text
from dse.transport.frames import Frame
from dse.transport.host import OpenSite
from dse.transport.link import Link
from dse.transport.mailbox import Mailbox
from dse.transport.rank_team import RankedTeam
from dse.transport.tasks import (
    NO_PARCEL,
    Column,
    Sink,
    Source,
    Task,
    pack,
    size_of,
    unbundle,
    unpack,
    write_tasks,
)
from dse.transport.tree_host import HERE, LAY_OUT, ROLL_CALL, TASKS, TreeHost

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
        # Where each area's reply and each node's record stand when they come by rank.
        self._reply_at = np.argsort(np.argsort(ranks, kind="stable")).tolist()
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
        return self.flush()

    def flush(self) -> list[NamedArrays]:
        """Have the waiting tasks done. Returns the last one's replies, if it has any."""
        begun, waiting, self._waiting = self._begin(), self._waiting, []
        tasks, everyone = [task for task, _ in waiting], range(self._size)
        common = {
            k: given[0]
            for k, (task, given) in enumerate(waiting)
            if task.source == Source.COMMON and given[0]
        }
        each = [given for task, given in waiting if task.source == Source.OWN]

        def requests(rank: int) -> list[NamedArrays]:
            return [given[area] for given in each for area in self._areas.get(rank, ())]

        if self._mail:
            self._serial = self._mail.link.next_serial()
            self._mail.begin(self._serial, self._mail.link.timeout)
            parcels = [NO_PARCEL, *(pack(requests(rank)) for rank in everyone[1:])] if each else []
            self._host.pass_on(
                Frame(TASKS, write_tasks(tasks), self._serial, common), everyone, parcels
            )
        replies, record = self._host.do(self._serial, tasks, common, requests(0), self._poll)
        whole = self._host.gather(everyone, NO_PARCEL, record, begun[1])
        for parcel in unbundle(whole):
            replies += unpack(parcel)
        replies = [replies[k] for k in self._reply_at] if replies else []
        seconds, self._cpu_mark = time.monotonic() - begun[1], time.thread_time()
        self._log(waiting, replies, whole, begun[0], seconds)
        return replies

    def _add(
        self, name: str, requests: Sequence[NamedArrays] | None, sink: Sink, is_sweep: bool = False
    ) -> None:
        source = Source.KEPT
        if requests is not None:
            is_common = len(requests) > 1 and all(own is requests[0] for own in requests)
            source = Source.COMMON if is_common or name == LAY_OUT else Source.OWN
        self._waiting.append((Task(name, is_sweep, source, sink), requests or ()))

    def _log(
        self,
        done: Sequence[tuple[Task, Sequence[NamedArrays]]],
        replies: Sequence[NamedArrays],
        whole: NamedArrays,
        coordinator_seconds: float,
        seconds: float,
    ) -> None:
        assert self.tree is not None
        record, (busy, traffic) = whole["record"][self._record_at], whole["ranks"].T
        n_areas, tasks = len(self.names), []
        for (task, given), nodes in zip(done, record.transpose(1, 0, 2), strict=True):
            sent, returned = task.source == Source.OWN, task.sink == Sink.COORDINATOR
            requests = _load(task, given, nodes[:n_areas, Column.BYTES_IN]) if sent else None
            answers = _load(task, replies, nodes[:n_areas, Column.BYTES_OUT]) if returned else None
            tasks.append(TaskRecord(task, nodes, requests, answers))
        by_node = record[:, :, [Column.SECONDS, Column.SECONDS_DOWN]].sum(axis=(1, 2))
        sizes = record[:n_areas, [not task.is_sweep for task, _ in done]].sum(axis=1)
        link_bytes, self._traffic = (traffic - self._traffic).astype(int), traffic
        call = Call(
            step=tasks[-1].task.name,
            coordinator_seconds=coordinator_seconds,
            seconds=seconds,
            compute_seconds=np.bincount(self.tree.host, by_node),
            waiting_seconds=np.maximum(seconds - busy, 0.0)[self.ranks],
            bytes_in=sizes[:, Column.BYTES_IN].astype(int),
            bytes_out=sizes[:, Column.BYTES_OUT].astype(int),
            link_bytes=link_bytes[self.ranks],
            tasks=tasks,
        )
        self.call_log.calls.append(call)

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


def _load(task: Task, by_area: Sequence[NamedArrays], recorded: Floats) -> Load:
    """A sweep's record has the sizes on the tree's edges instead."""
    sizes = np.array([size_of(own) for own in by_area]) if task.is_sweep else recorded
    return Load(len(by_area[0]), sizes)
