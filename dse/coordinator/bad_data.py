"""Once the fit is final: variances, verdicts, and the buses that the data leaves in doubt."""

from dse.areas.bad_data.thresholds import TAINTED_READINGS, TAINTED_SHARE
from dse.coordinator.islands import summed
from dse.coordinator.newton import linearize
from dse.coordinator.schur import SchurSolver
from dse.grid.chi_squared import chi_squared_figures
from dse.protocol import bad_data, scan
from dse.protocol.bad_data import Changes, Tally
from dse.protocol.refinement import Loss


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
    response = solver.solve(team.ask(bad_data.PERTURB_CRITICAL))
    response = solver.solve(team.scatter(bad_data.PERTURB_REJECTED, response))
    response = solver.solve(team.scatter(bad_data.BOUND_UNDETECTED, response))
    return summed(team.scatter(bad_data.CONCLUDE, response))


def doubt_unchecked(solver: SchurSolver, tally: Tally) -> list[str]:
    """In a scan with bad data, a reading that nothing checks is as likely to be bad as any."""
    if tally.rejected < max(TAINTED_READINGS, TAINTED_SHARE * tally.judged):
        return []
    response = solver.solve(solver.team.ask(bad_data.PERTURB_UNCHECKED))
    count = summed(solver.team.scatter(bad_data.WIDEN, response)).count
    notice = (
        f"{tally.rejected / tally.judged:.1%} of the readings were rejected, so some of those that "
        f"no other meter checks may be bad too. Buses made uncertain by them: {count:,}."
    )
    return [notice] * bool(count)


def figures(tally: Tally) -> dict[str, float | int | bool]:
    return chi_squared_figures(tally.chi_squared, max(round(tally.freedom), 0))
