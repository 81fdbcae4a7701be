"""What a utility declares before the first scan, as arrays, and the coordinator's reading of it."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from dse.arrays import Ints
from dse.coordinator.team import Message, Shapes
from dse.errors import InputError
from dse.federation.names import pack_texts, unpack_texts
from dse.federation.ties import Tie
from dse.formats.tables.times import is_number, order_times

# Each tie's name; its whole and real fields; its complex fields, in two parts; each scan's time;
# and whether there are readings at all.
SHAPES: Shapes = ((-1,), (-1, 7), (-1, 8), (-1,), ())
_LARGEST = 1e30


@dataclass(frozen=True)
class Declaration:
    ties: Sequence[Tie]
    times: Sequence[str]  # of the utility's scans, in order
    has_readings: bool

    def message(self) -> Message:
        fields = [astuple(tie) for tie in self.ties]
        return (
            pack_texts([tie.name for tie in self.ties]),
            np.array([row[1:8] for row in fields], float).reshape(-1, 7),
            np.array([row[8:] for row in fields], complex).reshape(-1, 4).view(float),
            pack_texts(self.times),
            np.array(self.has_readings, float),
        )


def read_declaration(message: Message, utility: int, count: int) -> Declaration:
    """Raises ValueError for anything that an honest one of `count` utilities cannot have sent."""
    names, reals, parts, times, has_readings = message
    texts, phasors = unpack_texts(names), parts[:, 0::2] + 1j * parts[:, 1::2]
    if not len(texts) == len(reals) == len(parts):
        raise ValueError("tables of unequal length")
    if not np.isin(reals[:, 0], np.delete(np.arange(count), utility)).all():
        raise ValueError("a neighbour that is not in the federation")
    if np.any(np.abs(parts) > _LARGEST) or np.any(np.abs(phasors[:, 3]) < 1 / _LARGEST):
        raise ValueError("parameters that no line has")
    ties = [
        Tie(name, int(k), int(own), int(far), bool(starts), bool(closed), own_kv, far_kv, *line)
        for name, (k, own, far, starts, closed, own_kv, far_kv), line in zip(
            texts, reals.tolist(), phasors.tolist(), strict=True
        )
    ]
    if len({(tie.name, tie.neighbour) for tie in ties}) < len(ties):
        raise ValueError("one tie twice")
    return Declaration(ties, unpack_texts(times), bool(has_readings))


def common_times(
    names: Sequence[str], declarations: Sequence[Declaration]
) -> tuple[list[str], list[Ints]]:
    """Every time at which anyone has a scan, and where each utility's scans stand among them."""
    parties = list(zip(names, declarations, strict=True))
    timed = [name for name, declared in parties if declared.times]
    untimed = [name for name, declared in parties if declared.has_readings and not declared.times]
    if timed and untimed:
        raise InputError(
            f"{timed[0]}'s measurements have a time column, but {untimed[0]}'s do not. "
            "Give every utility's readings their time, or none."
        )
    places: dict[str, str] = {}
    for name, declared in parties:
        for label in declared.times:
            places.setdefault(label, f"The times of {name} do not fit the other utilities'")
    scans = order_times({label: _with_point(label) for label in places}, places) if timed else []
    scan = {label: k for k, labels in enumerate(scans) for label in labels}
    own = [np.array([scan[label] for label in declared.times], int) for declared in declarations]
    return [labels[0] for labels in scans], own


def _with_point(label: str) -> str:
    number = label.replace(",", ".")
    return number if is_number(number) else label
