"""The steps by which rank 0 of a pooled run hands out data and takes it back.

A utility takes none of them.
"""

from dataclasses import dataclass

from dse.protocol.endpoint import Order
from dse.protocol.step import Stage, Step
from dse.protocol.wire import Message, Record


@dataclass(frozen=True, eq=False)
class Arrays(Message):
    arrays: Record


LOAD = Step("load", Arrays, Message, Stage.SCAN, tells="its readings")
ESTIMATE = Step("estimate", Message, Arrays, Stage.RESULTS, reveals="its whole estimate")
SNAPSHOT = Step("snapshot", Message, Arrays, Stage.CHECKPOINT, reveals="its whole state")
RESTORE = Step("restore", Arrays, Message, Stage.CHECKPOINT, tells="its saved state")

ORDER: Order = {LOAD: None, RESTORE: (LOAD,), SNAPSHOT: None, ESTIMATE: (LOAD, RESTORE, SNAPSHOT)}
