"""What a utility declares before the first scan, as arrays, and the coordinator's reading of it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dse.arrays import Ints
from dse.errors import InputError
from dse.federation.names import pack_texts, unpack_texts
from dse.federation.ties import Tie
from dse.formats.tables.times import is_number, order_times
from dse.protocol.federation import Declared

_COLUMNS = "neighbour", "own_end", "far_end", "starts_here", "closed", "own_kv", "far_kv"
_LARGEST = 1e30


@dataclass(frozen=True)
class Declaration:
    ties: Sequence[Tie]
    times: Sequence[str]  # of the utility's scans, in order
    has_readings: bool

    def message(self) -> Declared:
        columns = {name: np.array([getattr(tie, name) for tie in self.ties]) for name in _COLUMNS}
        line = [(tie.impedance, tie.shunt_from, tie.shunt_to, tie.tap) for tie in self.ties]
        return Declared(
            names=pack_texts([tie.name for tie in self.ties]),
            **columns,
            can_close=np.array([tie.can_close for tie in self.ties]),
            line=np.array(line, complex).reshape(-1, 4),
            times=pack_texts(self.times),
            has_readings=self.has_readings,
        )


def read_declaration(message: Declared, utility: int, count: int) -> Declaration:
    """Raises ValueError for anything that an honest one of `count` utilities cannot have sent."""
    names, line = unpack_texts(message.names), message.line
    if len(names) != len(line):
        raise ValueError("tables of unequal length")
    if not np.isin(message.neighbour, np.delete(np.arange(count), utility)).all():
        raise ValueError("a neighbour that is not in the federation")
    if np.any(np.abs(line) > _LARGEST) or np.any(np.abs(line[:, 3]) < 1 / _LARGEST):
        raise ValueError("parameters that no line has")
    columns = [getattr(message, name).tolist() for name in _COLUMNS]
    ties = [
        Tie(*fields)
        for fields in zip(
            names,
            *columns,
            *line.T.tolist(),
            (message.can_close | message.closed).tolist(),
            strict=True,
        )
    ]
    if len({(tie.name, tie.neighbour) for tie in ties}) < len(ties):
        raise ValueError("one tie twice")
    return Declaration(ties, unpack_texts(message.times), message.has_readings)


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
