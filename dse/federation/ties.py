"""Each utility declares its tie lines; the coordinator checks that the two sides of each agree."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dse.errors import InputError
from dse.protocol.federation import AgreedTies

# The share by which two sides' parameters may differ. It allows for a change of MVA base that was
# rounded to six digits.
TOLERANCE = 1e-5
# Differences below this many per unit are rounding, however small the parameter.
_NEGLIGIBLE = 1e-10
_LISTED = 5


@dataclass(frozen=True)
class Tie:
    """One utility's view of a tie line, per unit on the agreed MVA base."""

    name: str
    neighbour: int  # its place among the federation's utilities
    # The two ends, each counted from 0 within the declaration, so no bus number is disclosed.
    own_end: int
    far_end: int
    starts_here: bool  # the own end is the from end
    closed: bool
    own_kv: float  # 0 if not given
    far_kv: float
    impedance: complex
    shunt_from: complex
    shunt_to: complex
    tap: complex
    can_close: bool = True  # both its buses are in service

    def turned(self) -> "Tie":
        """The same two-port, written from its other end."""
        square = abs(self.tap) ** 2
        return replace(
            self,
            starts_here=not self.starts_here,
            impedance=self.impedance * square,
            shunt_from=self.shunt_to / square,
            shunt_to=self.shunt_from / square,
            tap=1 / self.tap,
        )


@dataclass(frozen=True)
class _Pair:
    """A tie as the two utilities declared it. The one listed first in the federation is `first`."""

    first: Tie
    second: Tie

    @property
    def sides(self) -> Iterator[tuple[int, Tie, Tie]]:
        """Each utility, its view and its neighbour's."""
        yield self.second.neighbour, self.first, self.second
        yield self.first.neighbour, self.second, self.first


def match_ties(names: Sequence[str], declared: Sequence[Sequence[Tie]]) -> list[AgreedTies]:
    """For each utility, its ties as both sides are to model them.

    Raises `InputError`, naming both parties, if any two declarations disagree.
    """
    pairs, faults = _paired(names, declared)
    faults += [fault for pair in pairs for fault in _differences(names, pair)]
    faults += _crossed_ends(names, pairs)
    if faults:
        more = [f"And {len(faults) - _LISTED} more."] if len(faults) > _LISTED else []
        lines = ["The utilities disagree about their tie lines.", *faults[:_LISTED], *more]
        raise InputError("\n  ".join([*lines, "Both sides must list each tie alike."]))

    key: dict[tuple[int, int], int] = {}
    rows: dict[tuple[int, int, str], tuple[complex, ...]] = {}
    for number, pair in enumerate(pairs):
        line = pair.first.impedance, pair.first.shunt_from, pair.first.shunt_to, pair.first.tap
        for utility, own, other in pair.sides:
            buses = (utility, own.own_end), (own.neighbour, other.own_end)
            keys = [
                key.setdefault(bus, len(key)) if own.can_close and other.can_close else -1
                for bus in buses
            ]
            starts_here = pair.first.starts_here == (own is pair.first)
            rows[utility, own.neighbour, own.name] = *keys, number, starts_here, own.closed, *line
    return [
        _agreed([rows[utility, tie.neighbour, tie.name] for tie in ties])
        for utility, ties in enumerate(declared)
    ]


def _agreed(rows: list[tuple[complex, ...]]) -> AgreedTies:
    table = np.array(rows, complex).reshape(-1, 9)
    whole = table[:, :5].real.astype(int)
    return AgreedTies(whole[:, :2], whole[:, 2], whole[:, 3] > 0, whole[:, 4] > 0, table[:, 5:])


def _paired(
    names: Sequence[str], declared: Sequence[Sequence[Tie]]
) -> tuple[list[_Pair], list[str]]:
    listed = {(k, tie.neighbour, tie.name): tie for k, ties in enumerate(declared) for tie in ties}
    pairs, faults = [], []
    for (utility, neighbour, name), tie in listed.items():
        other = listed.get((neighbour, utility, name))
        if other is None:
            lister, silent = names[utility], names[neighbour]
            faults.append(f"{lister} lists tie `{name}` to {silent}, but {silent} does not.")
        elif utility < neighbour:
            pairs.append(_Pair(tie, other))
    return pairs, faults


def _differences(names: Sequence[str], pair: _Pair) -> Iterator[str]:
    first, second = pair.first, pair.second
    one, other = names[second.neighbour], names[first.neighbour]
    start = f"Tie `{first.name}`: "
    if first.closed != second.closed:
        closed, opened = (one, other) if first.closed else (other, one)
        yield f"{start}{closed} has it closed, but {opened} has it open."
        return
    for owner, u, v in ((one, first.own_kv, second.far_kv), (other, first.far_kv, second.own_kv)):
        if u > 0 and v > 0 and _differ(u, v):
            yield f"{start}{one} gives {u:g} kV as the base at {owner}'s end, but {other} {v:g} kV."
    note = " (per unit on the agreed base)"
    if first.starts_here == second.starts_here:
        second = second.turned()
        note = f" (per unit on the agreed base, seen from the end where {one} starts it)"
    for label, a, b in (
        ("r + jx", first.impedance, second.impedance),
        ("the shunt at the from end", first.shunt_from, second.shunt_from),
        ("the shunt at the to end", first.shunt_to, second.shunt_to),
        ("the tap", first.tap, second.tap),
    ):
        if first.closed and _differ(a, b):
            yield f"{start}{one} gives {a:.7g} for {label}, but {other} gives {b:.7g}{note}."


def _differ(a: complex, b: complex) -> bool:
    return abs(a - b) > TOLERANCE * max(abs(a), abs(b)) + _NEGLIGIBLE


def _crossed_ends(names: Sequence[str], pairs: Sequence[_Pair]) -> Iterator[str]:
    """Two ties that meet at a bus in one party's network must meet in the other's."""
    by_own: dict[tuple[int, int, int], tuple[int, str]] = {}
    by_far: dict[tuple[int, int, int], tuple[int, str]] = {}
    for pair in pairs:
        for owner, own, other in pair.sides:
            viewer = own.neighbour
            for seen, joins, parts, here, there in (
                (by_own, owner, viewer, own.own_end, other.far_end),
                (by_far, viewer, owner, other.far_end, own.own_end),
            ):
                earlier, name = seen.setdefault((owner, viewer, here), (there, own.name))
                if earlier != there:
                    yield (
                        f"Ties `{name}` and `{own.name}`: {names[joins]} has them end at one bus "
                        f"of {names[owner]}, but {names[parts]} at two."
                    )
