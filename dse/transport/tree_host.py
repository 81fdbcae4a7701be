"""A rank of a pooled run: it passes a call on, does its tasks, and gathers the replies below it."""

import time
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from dse.arrays import Floats
from dse.linalg.boundary import Systems
from dse.linalg.dissection import Dissection
from dse.protocol.wire import NamedArrays
from dse.transport.failures import AreaError, describe
from dse.transport.frames import Frame
from dse.transport.host import Host, OpenSite, accept_terms, patience
from dse.transport.link import Link
from dse.transport.mailbox import DONE, Mailbox
from dse.transport.rank_walk import RankWalk
from dse.transport.relay import branches, place_in_relay
from dse.transport.tasks import (
    NO_PARCEL,
    Column,
    Parcel,
    Sink,
    Source,
    Task,
    bundle,
    pack,
    read_tasks,
    size_of,
    unbundle,
    unpack,
)

LAY_OUT = "lay out"  # the transport's own task, which gives every rank the tree and the placement
TASKS, ROLL_CALL, HERE = "tasks", "roll call", "here"


class _AbandonedError(Exception):
    """The call failed on another rank, and rank 0 has gone on."""


class TreeHost(Host):
    def __init__(self, open_site: OpenSite, mail: Mailbox | None = None) -> None:
        """Rank 0 gives its `mail`, if there are other ranks."""
        super().__init__(open_site)
        self._mail = mail
        self._kept: Mapping[int, NamedArrays] = {}
        self._lay_out({"children": np.zeros((0, 2), int), "ranks": np.zeros(1, int)})

    def do(
        self,
        serial: int,
        tasks: Sequence[Task],
        common: Mapping[int, NamedArrays],
        own: Sequence[NamedArrays],
        between_areas: Callable[[], None] = lambda: None,
    ) -> tuple[list[NamedArrays], Floats]:
        """The last task's replies, and a record by node, task and `Column`.

        `common` has requests by task. `own` has the others, by task and then by area.
        """
        unread, records, replies = iter(own), [], dict[int, NamedArrays]()
        for number, task in enumerate(tasks):
            if task.name == LAY_OUT:
                self._lay_out(common[number])
            walk, requests = self._walk, self._kept
            walk.begin(serial, number)
            if task.source == Source.COMMON:
                requests = dict.fromkeys(walk.areas, common.get(number, {}))
            elif task.source == Source.OWN:
                requests = {area: next(unread) for area in walk.areas}
            if task.is_sweep:
                replies = self._sweep(task, requests)
            elif task.name != LAY_OUT:
                replies = self._step(task, requests, between_areas)
            if task.sink == Sink.KEPT:
                self._kept = replies
            records.append(list(walk.record.values()))
        record = np.array(records).reshape(len(tasks), -1, len(Column)).transpose(1, 0, 2)
        return list(replies.values()) if tasks[-1].sink == Sink.COORDINATOR else [], record

    def pass_on(self, call: Frame, ranks: range, parcels: Sequence[Parcel]) -> None:
        """`parcels` is empty, or has one for each of `ranks`, of which this rank is the first."""
        if self._mail is None or len(ranks) == 1:
            return
        frames = dict.fromkeys((run.start for run in branches(ranks)), call)
        for run in branches(ranks) if parcels else ():
            theirs = bundle(parcels[run.start - ranks.start : run.stop - ranks.start])
            frames[run.start] = Frame(TASKS, call.text, call.serial, {**call.parts, -1: theirs})
        self._mail.send(frames, flush=True)

    def gather(self, ranks: range, parcel: Parcel, record: Floats, started: float) -> NamedArrays:
        """For each of `ranks` in turn: its parcel, its record, and its busy time and traffic."""
        mail, own = self._mail, {**bundle([parcel]), "record": record}
        own["ranks"] = np.array(
            [[time.monotonic() - started - (mail.idle_seconds if mail else 0), 0]]
        )
        if mail is None:
            return own
        parts = [own, *(mail.take(f"from {run.start}").parts[0] for run in branches(ranks))]
        whole = (
            {name: np.concatenate([part[name] for part in parts]) for name in own}
            if parts[1:]
            else own
        )
        whole["ranks"][0, 1] = mail.link.traffic + (size_of(whole) if ranks.start else 0)
        return whole

    def next_request(self, link: Link) -> Frame:
        self._mail = mail = self._mail or Mailbox(link, self._interrupt)
        while True:
            received = link.receive(time.monotonic() + link.timeout + patience(link))
            if received is None:
                raise link.silence(["rank 0 (the coordinator)"])
            if not (mail.sort(received) or _is_errand(link, received[1])):
                return received[1]

    def answer(self, link: Link, request: Frame) -> None:
        if request.kind != TASKS:
            super().answer(link, request)
            return
        assert self._mail is not None
        started, (parent, ranks) = time.monotonic(), place_in_relay(link.rank, link.size)
        self._mail.begin(request.serial, link.timeout + patience(link))
        parcels = unbundle(request.parts[-1]) if -1 in request.parts else []
        try:
            self.pass_on(request, ranks, parcels)
            own = unpack(parcels[0]) if parcels else []
            replies, record = self.do(request.serial, read_tasks(request.text), request.parts, own)
            whole = self.gather(ranks, pack(replies) if replies else NO_PARCEL, record, started)
            link.post({parent: Frame(DONE, f"from {link.rank}", request.serial, {0: whole})})
        except _AbandonedError:
            pass

    def _interrupt(self, received: tuple[int, Frame] | None) -> None:
        assert self._mail is not None
        link = self._mail.link
        if received is None:  # or it would have named whichever other rank is silent
            raise link.silence(["rank 0 (the coordinator)"])
        if not _is_errand(link, received[1]):
            link.put_back([received])
            raise _AbandonedError

    def _lay_out(self, layout: NamedArrays) -> None:
        self._walk = RankWalk(Dissection(layout["children"]), layout["ranks"], self._mail)
        self._systems, self._kept = Systems(self._walk), {}

    def _step(
        self, task: Task, requests: Mapping[int, NamedArrays], between_areas: Callable[[], None]
    ) -> dict[int, NamedArrays]:
        replies, record = {}, self._walk.record
        for area, request in requests.items():
            started = time.thread_time()
            replies[area] = reply = self.reply(task.name, area, request, task.sink == Sink.KEPT)
            record[area] = [time.thread_time() - started, 0.0, size_of(reply), size_of(request)]
            between_areas()
        return replies

    def _sweep(self, task: Task, requests: Mapping[int, NamedArrays]) -> dict[int, NamedArrays]:
        walk, started = self._walk, time.thread_time()
        try:
            replies = dict(self._systems.apply(task.name, requests))
        except (ValueError, KeyError, IndexError) as error:
            raise AreaError(
                f"The boundary failed in sweep {task.name}: {describe(error)}"
            ) from error
        # What no separator took goes to the areas in equal shares.
        timed = walk.mail_seconds + sum(own[0] + own[1] for own in walk.record.values())
        share = max(time.thread_time() - started - timed, 0.0) / max(len(walk.areas), 1)
        for area in walk.areas:
            walk.record[area][Column.SECONDS] = share
        if self._mail:
            self._mail.flush()
        return replies


def _is_errand(link: Link, frame: Frame) -> bool:
    """Deal with a frame that ends no call."""
    if frame.kind == "terms":
        accept_terms(link, frame)
    elif frame.kind == ROLL_CALL:
        link.post({0: Frame(HERE)})
    return frame.kind in ("terms", ROLL_CALL)
