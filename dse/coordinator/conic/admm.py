"""The conic stage: consensus ADMM over the areas' convex problems (docs/relaxation.md)."""

import time
from collections.abc import Callable
from dataclasses import fields

import numpy as np

from dse.arrays import Floats
from dse.coordinator.conic.consensus import Consensus, ConsensusState, rms_difference
from dse.coordinator.conic.report import report_solves, report_tightness
from dse.coordinator.conic.state import STATS, AdmmState
from dse.errors import InputError
from dse.protocol import conic
from dse.protocol.by_area import column, dealt, lengths, summed
from dse.protocol.team import Team
from dse.records import Outcome, Round
from dse.settings import Settings

# The rank penalty stays weak for this many rounds, so that it is first re-centred on voltages that
# the neighbours have had a say in.
WEAK_ROUNDS = 2
# The penalty is rebuilt after these rounds. That it then stays fixed is what makes ADMM converge.
REBUILDS = range(4, 41, 4)
# At a rebuild, M is scaled by this factor if one residual is this many times the other.
IMBALANCE, MOST_BOOST = 4.0, 64.0


def run_admm(
    team: Team,
    settings: Settings,
    outcome: Outcome,
    progress: Callable[[Round], None],
    state: AdmmState | None = None,
) -> None:
    """Solve the relaxation, and leave the result with the areas.

    `state` is updated in place. Pass a new one to be able to checkpoint, a restored one to resume.
    """
    _check_recovery(settings, len(team.names))
    state = state or AdmmState()
    admm = _Admm(team, settings, state)
    while True:
        while not state.settled and state.rounds - state.rounds_at_last_cut < admm.max_rounds:
            started = time.perf_counter()
            admm.round()
            seconds = time.perf_counter() - started
            outcome.rounds.append(Round("admm", state.rounds, state.primal, state.dual, seconds))
            progress(outcome.rounds[-1])
        if not (state.settled and admm.cut()):
            break
    report_solves(state, team.names, settings, outcome)
    requests = dealt(conic.FinalConsensus(state.agreement.values), admm.consensus.counts)
    report_tightness(team.scatter(conic.FINISH, requests), outcome)


class _Admm:
    def __init__(self, team: Team, settings: Settings, state: AdmmState) -> None:
        self.team, self.settings, self.state = team, settings, state
        self.max_rounds = settings.admm.max_rounds
        announced = team.ask(conic.ANNOUNCE)
        counts = lengths(announced, "names")
        self.consensus = consensus = Consensus(team, column(announced, "names"), counts)
        count, *logs = (column(announced, field.name).sum() for field in fields(conic.ReadingSums))
        request = conic.Preparation(count, logs[0], logs[1], consensus.is_shared)
        team.scatter(conic.PREPARE, dealt(request, counts))
        self.weak_rounds = 0
        if settings.rank_penalty:
            self.weak_rounds = WEAK_ROUNDS if consensus.counts.any() else 1
        # The rank penalty's centre has to settle too, unless refinement will finish that job and
        # there is a consensus to measure progress by.
        self.watches_interior = settings.rank_penalty and not (
            settings.refine and consensus.counts.any()
        )
        if state.rounds:
            consensus.set_penalties(state.penalties())
        else:
            state.agreement = ConsensusState(*np.zeros((2, consensus.counts.sum())))
            state.receipts = np.empty((0, len(counts), len(STATS)))
        state.penalties = consensus.penalties

    def round(self) -> None:
        state, consensus, last = self.state, self.consensus, self.state.agreement
        if state.rounds in REBUILDS:
            self._balance()
            self._build_penalties(last.values)
        recentre = state.rounds >= self.weak_rounds
        copies, movement = self._solve_areas(last, recentre)
        if state.rounds == 0:
            self._build_penalties(consensus.mean(copies))
            agreement = consensus.first(copies)
        else:
            agreement = consensus.step(last, copies)

        state.agreement, state.rounds = agreement, state.rounds + 1
        state.mismatch = consensus.largest_mismatch(copies)
        state.primal = rms_difference(copies, agreement.values)
        # A stiffer penalty shortens the steps, which must not pass for convergence.
        step = state.boost * rms_difference(last.values, agreement.values)
        state.dual = step if state.rounds > 1 else state.primal
        if self.watches_interior:
            state.dual = max(state.dual, movement)
        state.settled = recentre and max(state.primal, state.dual) <= self.settings.admm.tolerance

    def _balance(self) -> None:
        """Copies that stay apart while the consensus rests need a harder pull."""
        state = self.state
        if self.settings.admm.penalty == "scalar":
            return
        if state.primal > IMBALANCE * state.dual:
            state.boost = min(state.boost * IMBALANCE, MOST_BOOST)
        elif state.dual > IMBALANCE * state.primal:
            state.boost = max(state.boost / IMBALANCE, 1.0)

    def cut(self) -> bool:
        """Have each area cut its cycles, if a round of cuts is due. True if any cut was made."""
        state = self.state
        if not self.settings.relaxation.cycle_cuts or state.cut_rounds >= self.settings.cuts.rounds:
            return False
        cuts = summed(self.team.ask(conic.CUT))
        state.failed_projections += cuts.failed
        if cuts.made:
            state.cuts, state.cut_rounds = state.cuts + cuts.made, state.cut_rounds + 1
            state.rounds_at_last_cut, state.settled = state.rounds, False
        return bool(cuts.made)

    def _solve_areas(self, last: ConsensusState, recentre: bool) -> tuple[Floats, float]:
        """The areas' copies of their shared entries, and the RMS step of all other entries."""
        request = conic.AdmmRequest(last.values, last.multipliers, recentre)
        replies = self.team.scatter(conic.SOLVE, dealt(request, self.consensus.counts))
        stats = np.column_stack([column(replies, name) for name in STATS])
        self.state.receipts = np.concatenate([self.state.receipts, [stats]])
        squares, count = (
            column(replies, name).sum() for name in ("interior_squares", "n_interior")
        )
        return column(replies, "copy"), float(np.sqrt(squares / max(count, 1)))

    def _build_penalties(self, values: Floats) -> None:
        admm, counts = self.settings.admm, self.consensus.counts
        requests = dealt(conic.PenaltyRequest(values, self.state.boost), counts)
        matrices = self.team.keep(conic.PENALTY, requests)
        if admm.penalty == "scalar":
            self.consensus.set_penalties([conic.Penalty(admm.rho * np.eye(n)) for n in counts])
        else:
            self.consensus.set_penalties(matrices)


def _check_recovery(settings: Settings, n_areas: int) -> None:
    if settings.recovery != "angles" and n_areas > 1:
        raise InputError(
            f"recovery: {settings.recovery} needs one semidefinite matrix for the whole network, "
            f"but there are {n_areas} areas. Set areas: 1, or recovery: angles."
        )
