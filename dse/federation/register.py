"""What each utility has declared, kept by the coordinator so that it can go on without one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from dse.arrays import Floats
from dse.errors import InputError
from dse.federation.declaration import Declaration, read_declaration
from dse.federation.handshake import matched
from dse.federation.ties import Tie
from dse.protocol.federation import Declared
from dse.protocol.wire import Codec, prefixed, section
from dse.runs.checkpoint import Checkpoint
from dse.runs.fingerprint import Fingerprint

_FILE = ".dse-declarations"


class Register:
    def __init__(self, folder: Path, names: Sequence[str], fingerprint: Fingerprint) -> None:
        self._names, self._file = names, Checkpoint(folder / _FILE, fingerprint)
        self._known: dict[int, Declaration] = {}
        self._is_saved = False

    def enter(self, utility: int, declared: Declaration) -> None:
        self._known[utility], self._is_saved = declared, False

    def objection(self, utility: int, declared: Declaration) -> str | None:
        """Why a series that is under way cannot take this declaration, if it cannot."""
        if utility in self._known:
            if declared == self._known[utility]:
                return None
            return "its ties or times are not those with which this run began"
        enlarged = self._known | {utility: declared}
        if fault := self._disagreement(enlarged):
            return fault
        before, after = (
            matched(self._names, self._completed(k))[0] for k in (self._known, enlarged)
        )
        return None if len(after) == len(before) else "it has scans that this run began without"

    def strike_odd_one_out(self) -> tuple[int, str] | None:
        """Forget the one utility without which all would agree, and return it and its fault.

        Where two disagree and no third bears either out, nobody can tell which is wrong.
        """
        if (fault := self._disagreement(self._known)) is None:
            return None
        without = {k: {j: own for j, own in self._known.items() if j != k} for k in self._known}
        odd = [k for k, others in without.items() if not self._disagreement(others)]
        if len(odd) != 1:
            return None
        self._known, self._is_saved = without[odd[0]], False
        return odd[0], fault

    def declarations(self) -> list[Declaration]:
        """A utility that has never come has the ties that its neighbours give it, and no scans."""
        return self._completed(self._known)

    def save(self) -> None:
        if not self._is_saved:
            arrays: dict[str, Floats] = {}
            for utility, declared in self._known.items():
                arrays |= prefixed(str(utility), Codec().encode(declared.message()))
            self._file.save(arrays)
            self._is_saved = True

    def load(self) -> None:
        count, saved = len(self._names), self._file.load()
        try:
            if saved is None:
                raise ValueError
            for utility in range(count):
                if arrays := section(str(utility), saved):
                    message = Codec().decode(Declared, arrays)
                    self._known[utility] = read_declaration(message, utility, count)
        except ValueError:
            raise InputError(
                f"{self._file.path} is missing, or is from another protocol version. Restore it, "
                "or leave out --resume to start afresh."
            ) from None

    def _disagreement(self, known: Mapping[int, Declaration]) -> str | None:
        try:
            matched(self._names, self._completed(known))
        except InputError as error:
            return " ".join(str(error).split()).removesuffix(".")
        return None

    def _completed(self, known: Mapping[int, Declaration]) -> list[Declaration]:
        return [
            known.get(utility) or Declaration(_mirrored(known, utility), (), False)
            for utility in range(len(self._names))
        ]


def _mirrored(known: Mapping[int, Declaration], utility: int) -> list[Tie]:
    """Whether two neighbours' ties end at one bus cannot be known, so they are kept apart."""
    ends: dict[tuple[int, int], int] = {}
    return [
        replace(
            tie,
            neighbour=neighbour,
            own_end=ends.setdefault((neighbour, tie.far_end), len(ends)),
            far_end=ends.setdefault((neighbour, tie.own_end), len(ends)),
            starts_here=not tie.starts_here,
            own_kv=tie.far_kv,
            far_kv=tie.own_kv,
        )
        for neighbour, declared in known.items()
        for tie in declared.ties
        if tie.neighbour == utility
    ]
