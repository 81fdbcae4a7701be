"""Once the fit is final: variances, verdicts, and the buses that the data leaves in doubt."""

import numpy as np

from dse.areas.bad_data.thresholds import TAINTED_READINGS, TAINTED_SHARE
from dse.coordinator.columns import Columns
from dse.coordinator.islands import stacked, summed
from dse.coordinator.newton import linearize
from dse.coordinator.schur import SchurSolver
from dse.grid.chi_squared import chi_squared_figures
from dse.protocol import bad_data, scan, sweeps
from dse.protocol.bad_data import Changes, CommonMode, Tally
from dse.protocol.boundary import BoundaryColumns, BoundaryValues
from dse.protocol.refinement import Loss
from dse.protocol.team import Kept
from dse.protocol.wire import EMPTY


def examine(solver: SchurSolver) -> list[Changes]:
    return solver.team.scatter(bad_data.EXAMINE, solver.covariances())


def assess_unrefined(solver: SchurSolver, is_least_squares: bool = False) -> Tally:
    """Variances and verdicts for an estimate that is left as it is.

    At a least-squares fit the normalized residuals mean what they say, so a large one that was kept
    is suspect. Any other estimate is judged by the residuals after one least-squares step.
    """
    solver.team.ask(scan.FREEZE)
    step = linearize(solver, Loss.SQUARES)
    if not is_least_squares:
        solver.team.scatter(bad_data.LAG, step)
    examine(solver)
    return conclude(solver)


def conclude(solver: SchurSolver) -> Tally:
    """Find the buses that an alternative hypothesis would move."""
    team = solver.team
    response = solver.solve(team.keep(bad_data.PERTURB_CRITICAL, EMPTY))
    checks = _solved(solver, team.scatter(bad_data.PERTURB_REJECTED, response))
    response = solver.solve(team.keep(bad_data.BOUND_UNDETECTED, checks))
    return summed(team.scatter(bad_data.CONCLUDE, _common_mode(solver, response)))


def doubt_unchecked(solver: SchurSolver, tally: Tally) -> list[str]:
    """In a scan with bad data, a reading that nothing checks is as likely to be bad as any."""
    if tally.rejected < max(TAINTED_READINGS, TAINTED_SHARE * tally.judged):
        return []
    rate = bad_data.Rate(tally.rejected / tally.judged)
    response = solver.solve(solver.team.keep(bad_data.PERTURB_UNCHECKED, rate))
    count = summed(solver.team.scatter(bad_data.WIDEN, _common_mode(solver, response))).count
    notice = (
        f"{tally.rejected / tally.judged:.1%} of the readings were rejected, so some of those that "
        f"no other meter checks may be bad too. Buses made uncertain by them: {count:,}."
    )
    return [notice] * bool(count)


def _solved(solver: SchurSolver, checks: list[bad_data.Checks]) -> list[bad_data.SolvedChecks]:
    columns = Columns.of([len(own.residual) for own in checks], solver.neighbours)
    sides = [
        BoundaryColumns(np.vstack([own.values, np.zeros(own.values.shape[1])])[places])
        for own, places in zip(checks, columns.own, strict=True)
    ]
    residuals = columns.seen(np.concatenate([own.residual for own in checks]))
    solved = zip(
        solver.team.scatter(sweeps.SOLVE_COLUMNS, sides), residuals, columns.own, strict=True
    )
    return [bad_data.SolvedChecks(side.values, residual, own) for side, residual, own in solved]


def _common_mode(solver: SchurSolver, response: Kept[BoundaryValues]) -> list[CommonMode]:
    own, islands = stacked(solver.team.scatter(bad_data.SHIFT, response)), solver.islands
    medians = (islands.median(values, own.n_buses) for values in (own.turn, own.variance))
    return islands.split(CommonMode(*medians))


def figures(tally: Tally) -> dict[str, float | int | bool]:
    return chi_squared_figures(tally.chi_squared, max(round(tally.freedom), 0))
