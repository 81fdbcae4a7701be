"""A rank of a pooled run: it passes a call on, does its tasks, and gathers the replies below it."""

import time
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate

import numpy as np

from dse.arrays import Ints
from dse.linalg.boundary import Systems
from dse.linalg.dissection import Dissection
from dse.protocol.wire import NamedArrays
from dse.transport.failures import AreaError, describe
from dse.transport.frames import Frame
from dse.transport.host import Host, OpenSite, accept_terms, next_frame, patience
from dse.transport.link import Link
from dse.transport.mailbox import DONE, Mailbox
from dse.transport.parcels import Bytes, pack, unpack
from dse.transport.rank_walk import RankWalk
from dse.transport.relay import branches, place_in_relay
from dse.transport.tasks import Column, Sink, Source, Task, read_tasks, size_of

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
        given: Mapping[int, NamedArrays],
        between_areas: Callable[[], None] = lambda: None,
    ) -> NamedArrays:
        """The parcels of the last task's replies, and a record by node, task and `Column`.

        `given` goes by task: its one request, or a `bundle` of which this rank's part is the first.
        """
        records, (parcels, lengths) = [], pack(())
        for number, task in enumerate(tasks):
            if task.name == LAY_OUT:
                self._lay_out(given[number])
            walk, requests, started = self._walk, self._kept, time.thread_time()
            walk.begin(serial, number)
            if task.source == Source.COMMON:
                requests = dict.fromkeys(walk.areas, given.get(number, {}))
            elif task.source == Source.OWN:
                requests = dict(zip(walk.areas, unpack(_first_part(given[number])), strict=True))
            if task.is_sweep:
                replies = self._sweep(task, requests)
            else:
                replies = {} if task.name == LAY_OUT else self._step(task, requests, between_areas)
            if task.sink == Sink.KEPT:
                self._kept = replies
            elif task.sink == Sink.COORDINATOR:
                parcels, lengths = pack(list(replies.values()))
            records.append(walk.closed_record(time.thread_time() - started))
            if self._mail and task.is_sweep:
                self._mail.flush()
        record = np.array(records).reshape(len(tasks), -1, len(Column)).transpose(1, 0, 2)
        return {**bundle(parcels, lengths), "record": record}

    def pass_on(self, call: Frame, ranks: range) -> None:
        """This rank is the first of `ranks`, and the call's bundles have a part for each."""
        if self._mail is None or len(ranks) == 1:
            return
        frames = dict.fromkeys((run.start for run in branches(ranks)), call)
        for number, task in enumerate(read_tasks(call.text)):
            if task.source != Source.OWN:
                continue
            parcels, lengths = call.parts[number]["parcels"], call.parts[number]["lengths"]
            starts = [0, *accumulate(lengths.tolist())]
            for run in branches(ranks):
                first, end = run.start - ranks.start, run.stop - ranks.start
                theirs = bundle(parcels[starts[first] : starts[end]], lengths[first:end])
                parts = {**frames[run.start].parts, number: theirs}
                frames[run.start] = Frame(TASKS, call.text, call.serial, parts)
        self._mail.send(frames, flush=True)

    def gather(self, ranks: range, done: NamedArrays, started: float) -> NamedArrays:
        """What each of `ranks` has `done` in turn, with its busy time and its traffic."""
        mail = self._mail
        busy = time.monotonic() - started - (mail.idle_seconds if mail else 0)
        whole = {**done, "ranks": np.array([[busy, 0]])}
        if mail is None:
            return whole
        if below := [mail.take(f"from {run.start}").parts[0] for run in branches(ranks)]:
            whole = {name: np.concatenate([own[name] for own in (whole, *below)]) for name in whole}
        whole["ranks"][0, 1] = mail.link.traffic + (size_of(whole) if ranks.start else 0)
        return whole

    def next_request(self, link: Link) -> Frame:
        self._mail = mail = self._mail or Mailbox(link, self._interrupt)
        while True:
            received = next_frame(link)
            if not (mail.sort(received) or _is_errand(link, received[1])):
                return received[1]

    def answer(self, link: Link, request: Frame) -> None:
        if request.kind != TASKS:
            super().answer(link, request)
            return
        assert self._mail is not None
        started, (parent, ranks) = time.monotonic(), place_in_relay(link.rank, link.size)
        self._mail.begin(request.serial, link.timeout + patience(link))
        try:
            self.pass_on(request, ranks)
            done = self.do(request.serial, read_tasks(request.text), request.parts)
            whole = self.gather(ranks, done, started)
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
            replies[area] = reply = self.reply(task.name, area, request, task.sink != Sink.NOWHERE)
            record[area] = [time.thread_time() - started, 0.0, size_of(reply), size_of(request)]
            between_areas()
        return replies

    def _sweep(self, task: Task, requests: Mapping[int, NamedArrays]) -> dict[int, NamedArrays]:
        try:
            return dict(self._systems.apply(task.name, requests))
        except (ValueError, KeyError, IndexError) as error:
            raise AreaError(
                f"The boundary failed in sweep {task.name}: {describe(error)}"
            ) from error


def bundle(parcels: Bytes, lengths: Ints) -> NamedArrays:
    """The `lengths` of requests go by rank, and those of replies by area."""
    return {"parcels": parcels, "lengths": lengths}


def _first_part(given: NamedArrays) -> Bytes:
    """A copy, as an area may keep what it is given, and must not keep the other ranks' with it."""
    parcels, length = given["parcels"], given["lengths"][0]
    return parcels if length == len(parcels) else parcels[:length].copy()


def _is_errand(link: Link, frame: Frame) -> bool:
    """Deal with a frame that ends no call."""
    if frame.kind == "terms":
        accept_terms(link, frame)
    elif frame.kind == ROLL_CALL:
        link.post({0: Frame(HERE)})
    return frame.kind in ("terms", ROLL_CALL)
