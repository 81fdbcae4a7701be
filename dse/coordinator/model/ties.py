"""The ties, open ones too, and what passes between the two areas that hold each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from dse.arrays import Ints, distinct_rows, split
from dse.grid.findings import pack_findings, unpack_findings
from dse.protocol import model, sweeps
from dse.protocol.team import Team


class Ties:
    def __init__(self, team: Team) -> None:
        names = [reply.names for reply in team.ask(model.TIES)]
        number = distinct_rows(np.concatenate(names))
        counts = [len(own) for own in names]
        # By area: the number of each of its ties.
        self.numbers: list[Ints] = split(number, counts)
        team.plan(sweeps.PLAN_TIES, self.numbers)
        area = np.repeat(np.arange(len(names)), counts)
        place = np.concatenate([np.arange(count) for count in counts])
        shape = len(number), len(names)
        self._holders = sparse.csr_array((place + 1, (number, area)), shape)
        # The areas that share a tie.
        self.neighbours = sparse.csr_array(self._holders.T @ self._holders)

    def sides(self, area: int, place: int) -> list[tuple[int, int]]:
        """Each area that holds this tie of this area's, with its place there."""
        holders, number = self._holders, self.numbers[area][place]
        span = slice(holders.indptr[number], holders.indptr[number + 1])
        places = holders.data[span] - 1
        return list(zip(holders.indices[span].tolist(), places.tolist(), strict=True))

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
