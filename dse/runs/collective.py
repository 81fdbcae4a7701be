"""Calls that every rank of a user's communicator makes together."""

import math
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

from dse.errors import InputError
from dse.runs.pooled import PooledSite
from dse.transport.failures import from_text
from dse.transport.host import report, serve
from dse.transport.link import Link, SilenceError
from dse.transport.rank_team import dismiss, set_terms
from dse.transport.tree_host import TreeHost

T = TypeVar("T")


class Collective:
    """Rank 0 does the work of a call while the others serve it. An error is raised on them all."""

    def __init__(self, comm: Any | None) -> None:
        self.link: Link | None = None
        self._host = TreeHost(PooledSite)
        if comm is not None and not hasattr(comm, "Dup"):
            raise InputError(f"comm is {comm!r}, but it must be an mpi4py communicator or None.")
        if comm is not None and comm.size > 1:
            self.link = Link(comm.Dup())  # so that the user's own messages cannot meet ours
            weakref.finalize(self, self.link.comm.free)

    def run(self, work: Callable[[], T]) -> T | None:
        """`work()` on rank 0, and None on the others."""
        if self.link is None:
            return work()
        try:
            if self.link.rank == 0:
                return self._lead(self.link, work)
            self._follow(self.link)
        except SilenceError:
            from mpi4py.run import set_abort_status

            set_abort_status(1)  # or Python's exit would wait for the silent rank for ever
            raise
        return None

    def _lead(self, link: Link, work: Callable[[], T]) -> T:
        try:
            set_terms(link, link.timeout, survives_errors=True)
            result = work()
        except BaseException as error:
            dismiss(link, 0.0 if isinstance(error, SilenceError) else link.timeout, error)
            raise
        if staying := dismiss(link, link.timeout):
            raise link.silence(f"rank {rank}" for rank in staying)
        return result

    def _follow(self, link: Link) -> None:
        link.timeout = math.inf  # until its terms arrive, rank 0 is in the user's own code
        try:
            reason = serve(link, self._host)
        except BaseException as error:
            if not isinstance(error, SilenceError):
                report(link, error, link.timeout)
            raise
        if reason:
            raise from_text(reason, 0)
