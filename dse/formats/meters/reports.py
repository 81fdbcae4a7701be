"""The `status` and `tap` rows: what SCADA reports about the model, scan by scan."""

from unicodedata import normalize

import numpy as np

from dse.arrays import Bools, Ints
from dse.formats.tables.blocks import Block
from dse.formats.tables.cells import distinct_texts
from dse.grid.network import Network
from dse.grid.readings import Kind, Readings

_CLOSED = "closed,close,on,in,in service,true,yes,connected,ein,geschlossen,fermé,cerrado"
_OPEN = "open,opened,off,out,out of service,false,no,disconnected,tripped,aus,offen,ouvert,abierto"
_STATES = dict.fromkeys(_CLOSED.split(","), "1") | dict.fromkeys(_OPEN.split(","), "0")


def with_states_as_numbers(block: Block, kind: Ints) -> Block:
    """`closed` as 1 and `open` as 0, in the status rows alone: a meter that is `off` has failed."""
    is_status = kind == Kind.STATUS
    if not is_status.any() or (cells := block.columns["value"]).dtype != object:
        return block
    texts, which = distinct_texts(block, "value")
    words = (normalize("NFKC", text).lower().replace("_", " ").rstrip(".") for text in texts)
    states = np.array([_STATES.get(word, "") for word in words], dtype=object)
    is_word = is_status & (states[which] != "")
    return block.with_columns({"value": np.where(is_word, states[which], cells)})


def impossible_reports(network: Network, readings: Readings) -> dict[str, Bools]:
    """By reason, the rows whose value is no state that their branch can be in."""
    value, is_tap = readings.value, readings.kind == Kind.TAP
    no_position = np.zeros(len(readings), dtype=bool)
    for row in np.flatnonzero(is_tap).tolist():
        if changer := network.tap_changers.get(int(readings.element[row])):
            is_tap[row], no_position[row] = False, value[row] not in changer.positions
    return {
        "a status is 1 (closed) or 0 (open)": (readings.kind == Kind.STATUS)
        & ~np.isin(value, (0, 1)),
        "the tap changer has no such position": no_position,
        "the branch has no tap changer, and the value is no ratio": is_tap & (value <= 0),
    }
