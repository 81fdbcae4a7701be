"""The conic stage: consensus ADMM over the areas' convex problems."""

import time
from collections.abc import Callable

import numpy as np

from dse.coordinator.consensus import Consensus, rms_difference
from dse.coordinator.team import Team, ask
from dse.records import Outcome, Round
from dse.settings import Settings

WEAK_ROUNDS = 2
SOFT = 0.01
GAP = 1e-2


def run_admm(
    team: Team, settings: Settings, outcome: Outcome, progress: Callable[[Round], None]
) -> None:
    names, logs = zip(*ask(team, "admm.announce", reply=((-1, 2), (2,))), strict=True)
    consensus = Consensus(names)
    total, count = np.sum(logs, axis=0)
    sigma = np.array([np.exp(total / count) if count else 0.01])
    team.call(
        "admm.prepare", [(own * 1.0, sigma) for own in consensus.is_shared], [()] * len(names)
    )
    agreement, stiffness = consensus.nothing_agreed(), SOFT
    lone = np.array(consensus.counts) == 0
    weak = 1 if lone.all() else WEAK_ROUNDS
    shapes = [((n,), (n, n), (6,)) for n in consensus.counts]
    iterations = 0
    for number in range(1, settings.admm.max_rounds + 1):
        started = time.perf_counter()
        plan = np.array([number > weak, stiffness, GAP])
        requests = [
            (z, y, plan) for z, y in zip(agreement.values, agreement.multipliers, strict=True)
        ]
        copies, penalties, reports = map(
            list, zip(*team.call("admm.solve", requests, shapes), strict=True)
        )
        last, agreement = agreement, consensus.step(agreement, copies, penalties)
        primal = rms_difference(copies, agreement.values)
        dual = max(
            rms_difference(last.values, agreement.values), np.array(reports)[lone, 0].max(initial=0)
        )
        iterations += np.array(reports)[:, 5].mean()
        if np.array(reports)[:, 2:5].any():
            outcome.notices.append(
                f"Area solves retried, inaccurate, failed: {np.array(reports)[:, 2:5].sum(0)}"
            )
        if dual < primal < 0.03:
            stiffness = min(10 * stiffness, 1.0)
        outcome.rounds.append(Round("admm", number, primal, dual, time.perf_counter() - started))
        progress(outcome.rounds[-1])
        if number > weak and max(primal, dual) <= settings.admm.tolerance:
            break
    else:
        outcome.converged = False
        outcome.notices.append("ADMM did not reach admm.tolerance within admm.max_rounds.")
    team.call("admm.finish", [(z,) for z in agreement.values], [((1,),)] * len(names))
    outcome.figures |= {
        "admm.rounds": number,
        "admm.iterations": iterations,
        "boundary_mismatch": consensus.largest_mismatch(copies),
    }
