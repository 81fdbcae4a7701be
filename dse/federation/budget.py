"""How many steps a utility answers for one scan, however the coordinator spreads them."""

from collections import Counter

import numpy as np

from dse.errors import PeerError
from dse.protocol import federation
from dse.protocol.wire import Message

_Account = tuple[str, int]


class Budget:
    """It lasts as long as the process, so loading a scan again or starting over buys nothing.

    Every step counts against the scan that was loaded last. A scan is known by the utility's own
    readings, as the federation's number for it is the coordinator's to choose.
    """

    def __init__(self, steps: int, declared: federation.Declared) -> None:
        self.steps = steps
        self._is_untimed = declared.has_readings and not len(declared.times)
        self._places = np.zeros(0, int)
        self._next: int | None = None
        self._spent: Counter[_Account] = Counter()
        self._account: _Account = ("handshake", 0)

    @property
    def most_spent(self) -> int:
        return max(self._spent.values(), default=0)

    def spend(self, request: Message) -> None:
        if isinstance(request, federation.Terms):
            self._places, self._next = request.scans, None
        elif isinstance(request, federation.ScanLabel):
            own = [0] if self._is_untimed else np.flatnonzero(self._places == request.scan).tolist()
            self._account = ("own", self._in_turn(own[0])) if own else ("none", request.scan)
        if self._spent[self._account] >= self.steps:
            raise PeerError(
                f"the coordinator asked for more than its budget of {self.steps:,} steps for one "
                "scan (--budget)."
            )
        self._spent[self._account] += 1

    def _in_turn(self, own: int) -> int:
        """Its table is read from front to back, so any other scan would get the wrong readings."""
        if self._next not in (None, own):
            raise PeerError("the coordinator asked for a scan out of its turn.")
        self._next = own + 1
        return own
