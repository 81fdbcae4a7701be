"""What the user learns of the conic stage: its figures, and whatever went wrong in it."""

from collections.abc import Sequence

import numpy as np

from dse.areas.conic.tightness import close_cycles
from dse.arrays import Floats
from dse.coordinator.conic.state import AdmmState
from dse.protocol.by_area import column
from dse.protocol.conic import Route, Tightness
from dse.records import Outcome
from dse.settings import Settings

AREAS_NAMED = 5


def report_solves(
    state: AdmmState, areas: Sequence[str], settings: Settings, outcome: Outcome
) -> None:
    route, iterations, retried, inaccurate, failed = state.receipts.transpose(2, 0, 1)
    names = {Route.STRUCTURED: "interior-point", Route.CLARABEL: "clarabel"}
    solver = " and ".join(names.get(used, settings.solver.lower()) for used in np.unique(route))
    outcome.figures |= {
        "admm.rounds": state.rounds,
        "admm.primal_residual": state.primal,
        "admm.dual_residual": state.dual,
        "admm.boundary_mismatch": state.mismatch,
        "admm.solver": solver,
        "admm.solver_iterations": int(iterations.sum()),
        "admm.retried_solves": int(retried.sum()),
        "admm.inaccurate_solves": int(inaccurate.sum()),
        "admm.failed_solves": int(failed.sum()),
    }
    if not settings.refine:
        outcome.figures["boundary_mismatch"] = state.mismatch
    if settings.relaxation.cycle_cuts:
        outcome.figures |= {"cuts.rounds": state.cut_rounds, "cuts.count": state.cuts}

    def tell(flags: Floats, what: str) -> None:
        if flags.any():
            which = [name for name, own in zip(areas, flags.T, strict=True) if own.any()]
            listed = ", ".join(which[:AREAS_NAMED]) + (", …" if which[AREAS_NAMED:] else "")
            outcome.notices.append(
                f"{flags.sum():.0f} of {flags.size} area solves {what} (area {listed})."
            )

    tell(retried, f"failed with {solver} and were retried with Clarabel or safer settings")
    tell(failed, "failed on the retry too and kept their last values")
    if inaccurate[-1].any():  # later rounds make up for earlier ones
        tell(inaccurate, "reached only the solver's reduced accuracy")
    if state.failed_projections:
        outcome.notices.append(f"{state.failed_projections} cycles went uncut: their SDP failed.")
    if failed[-1].any():
        outcome.converged = False
        outcome.notices.append(
            "The last round of the conic stage has a failed solve. Look for bounds or exact "
            "readings that contradict each other, or try another solver."
        )
    elif not state.settled:
        outcome.converged = False
        outcome.notices.append(
            f"ADMM stopped at admm.max_rounds ({settings.admm.max_rounds}) before it had settled: "
            f"its residuals were {state.primal:.1e} and {state.dual:.1e}, and admm.tolerance is "
            f"{settings.admm.tolerance:g}."
        )


def report_tightness(replies: Sequence[Tightness], outcome: Outcome) -> None:
    keys, ends = np.unique(column(replies, "path_ends").ravel(), return_inverse=True)
    angles = column(replies, "path_angles")
    across = close_cycles(len(keys), ends[0::2], ends[1::2], angles)[0] if len(keys) else 0.0
    outcome.figures |= {
        "rank_one_distance": float(column(replies, "rank_one_distance").max()),
        "err_socp": float(column(replies, "err_socp").sum()),
        "err_cycle": float(column(replies, "err_cycle").sum()) + across,
    }
