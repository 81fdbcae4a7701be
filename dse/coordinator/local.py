"""The team of a single process: a call is a loop over its areas."""

from collections.abc import Sequence

from dse.areas.worker import AreaWorker
from dse.coordinator.team import Message, Shapes


class LocalTeam:
    def __init__(self, workers: Sequence[AreaWorker]) -> None:
        self.workers = workers
        self.names = [worker.area.name for worker in workers]

    def call(
        self, step: str, requests: Sequence[Message], replies: Sequence[Shapes]
    ) -> list[Message]:
        pairs = zip(self.workers, requests, strict=True)
        return [worker.handle(step, request) for worker, request in pairs]
