"""An area of a pooled run: rank 0 hands it its network and readings, and takes its results."""

from dse.areas.worker import AreaWorker
from dse.coordinator.team import Message
from dse.errors import PeerError
from dse.grid.readings import Readings
from dse.runs.packing import pack_arrays, unpack_area, unpack_settings
from dse.transport.frames import NamedArrays


class PooledSite:
    def __init__(self, _area: int, arrays: NamedArrays) -> None:
        self._worker = AreaWorker(unpack_area(arrays), unpack_settings(arrays))

    def handle(self, step: str, message: Message) -> Message:
        return self._worker.handle(step, message)

    def obey(self, order: str, arrays: NamedArrays) -> NamedArrays:
        match order:
            case "load":
                self._worker.load(Readings(**arrays))
            case "estimate":
                return pack_arrays(self._worker.estimate())
            case "snapshot":
                return self._worker.snapshot()
            case "restore":
                self._worker.restore(dict(arrays))
            case _:
                raise PeerError(f"there is no order {order!r}.")
        return {}
