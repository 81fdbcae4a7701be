"""The coordinator's `Team` of separate processes, each on a line of its own."""

from collections.abc import Mapping, Sequence

import numpy as np

from dse.errors import PeerError
from dse.protocol.team import Team
from dse.protocol.wire import NamedArrays
from dse.transport.failures import AreaError
from dse.transport.frames import Frame
from dse.transport.host import NAME, OPEN, Host, OpenSite
from dse.transport.lines import Line, Lines
from dse.transport.logged_team import LoggedTeam, is_timed
from dse.transport.stream import printable


class RegroupError(PeerError):
    """The team has lost or gained a member, so a new one must go on from the last checkpoint."""

    def __init__(self, silent: Sequence[str] = ()) -> None:
        super().__init__("the parties have changed")
        self.silent = silent  # those that have had their whole `timeout` to answer


class RemoteTeam(LoggedTeam):
    """An area with no line is played here, by the site that `stand_in` opens for it."""

    def __init__(
        self,
        names: Sequence[str],
        lines: Lines,
        ready: Mapping[str, Line],
        timeout: float,
        stand_in: OpenSite,
    ) -> None:
        self.present = {area: ready[name] for area, name in enumerate(names) if name in ready}
        self.absent = [area for area in range(len(names)) if area not in self.present]
        ranks = np.zeros(len(names), int)
        ranks[list(self.present)] = 1 + np.arange(len(self.present))
        super().__init__(names, ranks)
        self._lines, self._timeout, self._host = lines, timeout, Host(stand_in)

    def open(self, areas: Sequence[int]) -> list[NamedArrays]:
        """Have these areas make their sites anew, and return what each says of itself."""
        labels = {area: np.frombuffer(self.names[area].encode(), np.uint8) for area in areas}
        return self.call(OPEN, {area: {NAME: label} for area, label in labels.items()})

    def only(self, areas: Sequence[int]) -> Team:
        """Some of the areas, for steps whose messages depend on no earlier one's sizes."""
        return _Part(self, areas)

    def has_newcomer(self) -> bool:
        ready = self._lines.ready()
        return any(self.names[area] in ready for area in self.absent)

    def describe(self, area: int) -> str:
        return f"Utility {self.names[area]}"

    def exchange(self, step: str, requests: Sequence[NamedArrays]) -> list[NamedArrays]:
        return self.call(step, dict(enumerate(requests)))

    def call(self, step: str, requests: Mapping[int, NamedArrays]) -> list[NamedArrays]:
        """Every line is idle again when this ends, with or without an error."""
        if not requests:
            return []
        begun = self._begin()
        lines: dict[Line, int] = {self.present[k]: k for k in requests if k in self.present}
        self._lines.post({n: Frame("call", step, parts={k: requests[k]}) for n, k in lines.items()})
        own = Frame("call", step, parts={k: requests[k] for k in requests if k not in self.present})
        try:
            replies = dict(self._host.run(own))
        finally:
            frames = self._lines.collect(lines, begun[1] + self._timeout)
            if len(frames) < len(lines):
                raise self._regroup([line for line in lines if line not in frames])
        for line, area in lines.items():
            frame, who = frames[line], self.describe(area)
            if frame.kind == "failure":
                raise AreaError(f"{who} failed in step {step}: {printable(frame.text)}")
            if list(frame.parts) != [area] or not is_timed(frame):
                raise PeerError(f"{who} answered step {step} with a malformed message.")
            replies.update(frame.parts)
        unlisted = [area for area in range(len(self.names)) if area not in lines.values()]
        return self._record(step, begun, requests, replies, unlisted)

    def _regroup(self, missing: Sequence[Line]) -> RegroupError:
        silent = [line for line in missing if not line.has_ended]
        for line in silent:
            self._lines.end(line, hang_up=True)
        return RegroupError([line.name for line in silent])


class _Part(Team):
    def __init__(self, whole: RemoteTeam, areas: Sequence[int]) -> None:
        super().__init__([whole.names[area] for area in areas])
        self._whole, self._areas = whole, areas

    def describe(self, area: int) -> str:
        return self._whole.describe(self._areas[area])

    def exchange(self, step: str, requests: Sequence[NamedArrays]) -> list[NamedArrays]:
        return self._whole.call(step, dict(zip(self._areas, requests, strict=True)))
