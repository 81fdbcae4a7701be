"""The team of a single process: an exchange is a loop over its areas."""

from collections.abc import Sequence

from dse.protocol.endpoint import Endpoint, Site
from dse.protocol.team import Team
from dse.protocol.wire import NamedArrays


class LocalTeam(Team):
    def __init__(self, sites: Sequence[Site], names: Sequence[str] = ("1",)) -> None:
        super().__init__(names)
        self._endpoints = [Endpoint(site) for site in sites]

    def exchange(self, step: str, requests: Sequence[NamedArrays]) -> list[NamedArrays]:
        pairs = zip(self._endpoints, requests, strict=True)
        return [endpoint.answer(step, request) for endpoint, request in pairs]
