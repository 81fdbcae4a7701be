"""The ties, open ones too, and what passes between the two areas that hold each."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from dse.arrays import Ints, distinct_rows, split
from dse.grid.findings import pack_findings, unpack_findings
from dse.linalg.dissection import sharing
from dse.protocol import model, sweeps
from dse.protocol.by_area import column, lengths
from dse.protocol.team import Team


class Ties:
    def __init__(self, team: Team) -> None:
        replies = team.ask(model.TIES)
        self._number, self.counts = (
            distinct_rows(column(replies, "names")),
            lengths(replies, "names"),
        )
        # By area: the number of each of its ties.
        self.numbers: list[Ints] = split(self._number, self.counts)
        team.plan(sweeps.PLAN_TIES, self._number, self.counts)

    @cached_property
    def neighbours(self) -> sparse.csr_array:
        """The areas that share a tie."""
        return sharing(self._number, self.counts)

    def sides(self, area: int, place: int) -> list[tuple[int, int]]:
        """Each area that holds this tie of this area's, with its place there."""
        found = np.flatnonzero(self._number == self.numbers[area][place])
        first = np.cumsum(self.counts) - self.counts
        holders = first.searchsorted(found, "right") - 1
        return list(zip(holders.tolist(), (found - first[holders]).tolist(), strict=True))

    def shared(self, sent: Sequence[model.TieFindings]) -> list[model.TieFindings]:
        """Each finding goes to both sides of its tie and to nobody else, in one order."""
        findings = [
            replace(one, element=int(numbers[one.element]))
            for numbers, own in zip(self.numbers, sent, strict=True)
            for one in unpack_findings(own.table)
        ]
        places = [{tie: k for k, tie in enumerate(numbers.tolist())} for numbers in self.numbers]
        return [
            model.TieFindings(
                pack_findings(
                    replace(f, element=own[f.element]) for f in findings if f.element in own
                )
            )
            for own in places
        ]
