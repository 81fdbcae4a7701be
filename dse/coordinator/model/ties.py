"""The ties, open ones too, and what passes between the two areas that hold each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dse.arrays import Floats, Ints, distinct_rows, split
from dse.grid.findings import pack_findings, unpack_findings
from dse.protocol import model, sweeps
from dse.protocol.team import Team


class Ties:
    def __init__(self, team: Team) -> None:
        names = [reply.names for reply in team.ask(model.TIES)]
        number = distinct_rows(np.concatenate(names))
        self.count = int(number.max(initial=-1)) + 1
        # By area: the number of each of its ties.
        self.numbers: list[Ints] = split(number, [len(own) for own in names])
        team.plan(sweeps.PLAN_TIES, self.numbers)

    def totals(self, by_area: Sequence[Floats]) -> list[Floats]:
        """For each area's ties, the sum of both sides' values."""
        total = np.zeros((self.count, *by_area[0].shape[1:]))
        for numbers, values in zip(self.numbers, by_area, strict=True):
            total[numbers] += values
        return [total[numbers] for numbers in self.numbers]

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
