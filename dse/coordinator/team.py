"""The transport interface: all that the coordinator can do to the areas."""

from collections.abc import Sequence
from typing import Protocol

from dse.arrays import Floats

Message = tuple[Floats, ...]  # finite float64 arrays, and nothing else
Shapes = tuple[tuple[int, ...], ...]  # of a message's arrays; −1 allows any length


class Team(Protocol):
    """The areas, wherever they run. Replies come in area order, so ranks never affect a sum."""

    @property
    def names(self) -> Sequence[str]: ...

    def call(
        self, step: str, requests: Sequence[Message], replies: Sequence[Shapes]
    ) -> list[Message]:
        """Have area k run `step` on requests[k], and return each area's reply.

        Raises `PeerError`, naming the area, unless reply k is finite and has shapes replies[k].
        """
        ...


def ask(team: Team, step: str, request: Message = (), reply: Shapes = ()) -> list[Message]:
    """`Team.call` with the same request and reply shapes for every area."""
    count = len(team.names)
    return team.call(step, [request] * count, [reply] * count)
