"""One rank's part of a pass over the tree: its own nodes, and frames on the edges to others."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from dse.arrays import Ints
from dse.linalg.dissection import Dissection
from dse.linalg.walk import Arrays, Walk
from dse.transport.frames import Frame
from dse.transport.mailbox import EDGE, Mailbox
from dse.transport.tasks import Column, size_of


class RankWalk(Walk):
    """Every rank takes its nodes in the tree's order, so no two can wait for each other."""

    def __init__(self, tree: Dissection, ranks: Ints, mail: Mailbox | None) -> None:
        """`ranks` has each area's."""
        super().__init__(tree)
        self._mail, self._rank = mail, mail.link.rank if mail else 0
        owner = ranks[tree.host]
        self._owner, self._above = owner.tolist(), owner[tree.parent].tolist()
        self.nodes: list[int] = np.flatnonzero(owner == self._rank).tolist()
        self.areas = [node for node in self.nodes if node < tree.n_areas]
        self.children = {node: self.children[node] for node in self.nodes[len(self.areas) :]}
        self.begin(0, 0)

    def begin(self, serial: int, task: int) -> None:
        self._serial, self._task = serial, task
        self.record = {node: [0.0] * len(Column) for node in self.nodes}
        self._mail_seconds = 0.0  # of CPU time

    def closed_record(self, seconds: float) -> list[list[float]]:
        """What no node or frame took of the task's CPU time goes to the areas equally."""
        timed = self._mail_seconds + sum([own[0] + own[1] for own in self.record.values()])
        share = max(seconds - timed, 0.0) / max(len(self.areas), 1)
        for area in self.areas:
            self.record[area][0] += share
        return list(self.record.values())

    def work(self, node: int, task: Callable[[int, Any], Any], given: Any, upward: bool) -> Any:
        started = time.thread_time()
        done = task(node, given)
        self.record[node][0 if upward else 1] = time.thread_time() - started
        return done

    def put(self, node: int, arrays: Arrays, upward: bool) -> None:
        if upward:
            self.record[node][Column.BYTES_OUT] = size_of(arrays)
        if self._owner[node] == self._above[node]:
            self._held[node] = arrays
            return
        assert self._mail is not None
        started = time.thread_time()
        frame = Frame(EDGE, f"{self._task} {node}", self._serial, {0: arrays})
        self._mail.send({(self._above if upward else self._owner)[node]: frame}, flush=not upward)
        self._mail_seconds += time.thread_time() - started

    def take(self, node: int, upward: bool) -> Arrays:
        if self._owner[node] == self._above[node]:
            arrays = self._held.pop(node)
        else:
            assert self._mail is not None
            started = time.thread_time()
            arrays = self._mail.take(f"{self._task} {node}").parts[0]
            self._mail_seconds += time.thread_time() - started
        if not upward:
            self.record[node][Column.BYTES_IN] = size_of(arrays)
        return arrays
