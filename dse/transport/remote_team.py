"""The coordinator's `Team` of separate processes, each on a line of its own.

A call holds one or more steps: their names in its text, and their arrays as parts 0, 1, …
Its reply is that of the last, in part 0. The steps before it are ones whose reply is empty.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from dse.errors import PeerError
from dse.protocol.team import Team
from dse.protocol.wire import NamedArrays
from dse.transport.failures import AreaError
from dse.transport.frames import Frame
from dse.transport.host import NAME, OPEN, SECONDS, Host, OpenSite
from dse.transport.lines import Line, Lines
from dse.transport.logged_team import LoggedTeam, is_timed
from dse.transport.stream import printable

_NOT_YET = {SECONDS: np.zeros(2)}


class RegroupError(PeerError):
    """The team has lost or gained a member, so a new one must go on from the last checkpoint."""

    def __init__(self, silent: Sequence[str] = ()) -> None:
        super().__init__("the parties have changed")
        self.silent = silent  # those that have had their whole `timeout` to answer


class RemoteTeam(LoggedTeam):
    def __init__(
        self,
        names: Sequence[str],
        lines: Lines,
        ready: Mapping[str, Line],
        timeout: float,
        stand_in: OpenSite,
        deferred: Collection[str],
    ) -> None:
        """An area that is not `ready` is played here, by the site that `stand_in` opens for it.

        The `deferred` steps wait to travel with the next one, which saves each a round trip.
        """
        self.present = {area: ready[name] for area, name in enumerate(names) if name in ready}
        self.absent = [area for area in range(len(names)) if area not in self.present]
        ranks = np.zeros(len(names), int)
        ranks[list(self.present)] = 1 + np.arange(len(self.present))
        super().__init__(names, ranks)
        self._lines, self._timeout, self._host = lines, timeout, Host(stand_in)
        self._deferred = deferred
        self._unsent: dict[int, list[tuple[str, NamedArrays]]] = {k: [] for k in self.present}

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
        if not requests:
            return []
        begun, remote = self._begin(), [area for area in requests if area in self.present]
        for area in remote:
            self._unsent[area].append((step, requests[area]))
        own = {area: arrays for area, arrays in requests.items() if area not in self.present}
        replies = dict(self._host.run(Frame("call", step, parts=own)))
        replies |= dict.fromkeys(remote, _NOT_YET) if step in self._deferred else self._send(remote)
        unlisted = [area for area in range(len(self.names)) if area not in remote]
        return self._record(step, begun, requests, replies, unlisted)

    def flush(self) -> None:
        """Have the deferred steps taken now, so that any failure in them is known."""
        self._send([area for area, steps in self._unsent.items() if steps])

    def _send(self, areas: Sequence[int]) -> dict[int, NamedArrays]:
        """Every line is idle again when this ends, with or without an error."""
        calls = {}
        for area in areas:
            steps, arrays = zip(*self._unsent[area], strict=True)
            calls[self.present[area]] = Frame(
                "call", " ".join(steps), parts=dict(enumerate(arrays))
            )
            self._unsent[area] = []
        self._lines.post(calls)
        answers = self._lines.collect(calls, self._timeout)
        if len(answers) < len(calls):
            silent = [line for line in calls if line not in answers and not line.has_ended]
            for line in silent:
                self._lines.end(line, hang_up=True)
            raise RegroupError([line.name for line in silent])
        for line, answer in answers.items():
            if answer.kind == "failure":
                raise AreaError(f"Utility {line.name} failed in {printable(answer.text)}")
            if list(answer.parts) != [0] or not is_timed(answer):
                raise PeerError(f"The reply from utility {line.name} is malformed.")
        return {area: answers[self.present[area]].parts[0] for area in areas}


class _Part(Team):
    def __init__(self, whole: RemoteTeam, areas: Sequence[int]) -> None:
        super().__init__([whole.names[area] for area in areas])
        self._whole, self._areas = whole, areas

    def describe(self, area: int) -> str:
        return self._whole.describe(self._areas[area])

    def exchange(self, step: str, requests: Sequence[NamedArrays]) -> list[NamedArrays]:
        return self._whole.call(step, dict(zip(self._areas, requests, strict=True)))
