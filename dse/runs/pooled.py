"""An area of a pooled run: rank 0 hands it its network and readings, and takes its results."""

from dse.areas.worker import AreaWorker
from dse.protocol import pooled
from dse.protocol.order import ESTIMATOR
from dse.protocol.pooled import Arrays
from dse.protocol.step import AnyStep, handler_table, handles
from dse.protocol.wire import EMPTY, Message, NamedArrays
from dse.runs.packing import pack_estimate, unpack_area, unpack_scan, unpack_settings


class PooledSite:
    orders = pooled.ORDER, ESTIMATOR

    def __init__(self, _area: int, arrays: NamedArrays) -> None:
        self._worker = AreaWorker(unpack_area(arrays), unpack_settings(arrays))

    def handle(self, step: AnyStep, request: Message) -> Message:
        if step in _HANDLERS:
            return _HANDLERS[step][1](self, request)
        return self._worker.handle(step, request)

    @handles(pooled.LOAD)
    def load(self, scan: Arrays) -> Message:
        self._worker.load(*unpack_scan(scan.arrays))
        return EMPTY

    @handles(pooled.ESTIMATE)
    def estimate(self, _: Message) -> Arrays:
        return Arrays(pack_estimate(self._worker.estimate()))

    @handles(pooled.SNAPSHOT)
    def snapshot(self, _: Message) -> Arrays:
        return Arrays(self._worker.snapshot())

    @handles(pooled.RESTORE)
    def restore(self, saved: Arrays) -> Message:
        self._worker.restore(saved.arrays)
        return EMPTY


_HANDLERS = handler_table([PooledSite])
