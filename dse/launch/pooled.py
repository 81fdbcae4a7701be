"""An area of a pooled run: rank 0 hands it its network and readings, and takes its results."""

from dse.areas.worker import AreaWorker
from dse.coordinator.team import Message
from dse.errors import PeerError
from dse.grid.readings import Readings
from dse.launch.frames import Parcel
from dse.launch.parcels import pack_arrays, unpack_area, unpack_settings


class PooledSite:
    def __init__(self, _area: int, parcel: Parcel) -> None:
        self._worker = AreaWorker(unpack_area(parcel), unpack_settings(parcel))

    def handle(self, step: str, message: Message) -> Message:
        return self._worker.handle(step, message)

    def obey(self, order: str, parcel: Parcel) -> Parcel:
        match order:
            case "load":
                self._worker.load(Readings(**parcel))
            case "estimate":
                return pack_arrays(self._worker.estimate())
            case "snapshot":
                return self._worker.snapshot()
            case "restore":
                self._worker.restore(dict(parcel))
            case _:
                raise PeerError(f"there is no order {order!r}.")
        return {}
