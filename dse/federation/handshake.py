"""Before the first scan, the coordinator collects and matches the utilities' ties and times."""

from collections.abc import Sequence

from dse.federation.declaration import Declaration, common_times, read_declaration
from dse.federation.ties import match_ties
from dse.protocol import federation
from dse.protocol.team import ReplyError, Team


def collect_declarations(team: Team, names: Sequence[str]) -> list[Declaration]:
    """From the members of `team`, who are some or all of `names`."""
    declared = []
    for name, message in zip(team.names, team.ask(federation.DECLARE), strict=True):
        try:
            declared.append(read_declaration(message, names.index(name), len(names)))
        except ValueError as error:
            raise ReplyError(f"Utility {name} declared {error}.") from None
    return declared


def matched(
    names: Sequence[str], declared: Sequence[Declaration]
) -> tuple[list[str], list[federation.Terms]]:
    """The time of each scan, and each utility's terms. Raises `InputError` if they disagree."""
    ties = match_ties(names, [own.ties for own in declared])
    times, scans = common_times(names, declared)
    pairs = zip(ties, scans, strict=True)
    return times, [federation.Terms(**vars(own), scans=at) for own, at in pairs]
