"""Once the fit is final: variances, verdicts, and the buses that the data leaves in doubt."""

from collections.abc import Sequence

from dse.areas.bad_data.thresholds import TAINTED_READINGS, TAINTED_SHARE
from dse.coordinator.columns import Columns, by_rows
from dse.coordinator.newton import linearize
from dse.coordinator.schur import SchurSolver
from dse.grid.chi_squared import chi_squared_figures
from dse.protocol import bad_data, scan
from dse.protocol.bad_data import Changes, CommonMode, Tally
from dse.protocol.by_area import lengths, stacked, summed
from dse.protocol.refinement import PLAIN
from dse.protocol.wire import EMPTY


def examine(solver: SchurSolver) -> Sequence[Changes]:
    return solver.team.scatter(bad_data.EXAMINE, solver.covariances())


def assess_unrefined(solver: SchurSolver, is_least_squares: bool = False) -> Tally:
    """Variances and verdicts for an estimate that is left as it is.

    At a least-squares fit the normalized residuals mean what they say, so a large one that was kept
    is suspect. Any other estimate is judged by the residuals after one least-squares step.
    """
    solver.team.ask(scan.FREEZE)
    step = linearize(solver, PLAIN)
    if not is_least_squares:
        solver.team.scatter(bad_data.LAG, step)
    examine(solver)
    return conclude(solver)


def conclude(solver: SchurSolver) -> Tally:
    """Find the buses that an alternative hypothesis would move."""
    team = solver.team
    response = solver.solve(team.keep(bad_data.PERTURB_CRITICAL, EMPTY))
    _weigh(solver, team.scatter(bad_data.FIND_CHECKS, response))
    shifts = solver.solve_columns(team.keep(bad_data.BOUND_UNDETECTED, EMPTY))
    common = _common_mode(solver, team.scatter(bad_data.SHIFT, shifts))
    return summed(team.scatter(bad_data.CONCLUDE, common))


def doubt_unchecked(solver: SchurSolver, tally: Tally) -> list[str]:
    """In a scan with bad data, a reading that nothing checks is as likely to be bad as any."""
    if tally.rejected < max(TAINTED_READINGS, TAINTED_SHARE * tally.judged):
        return []
    rate = bad_data.Rate(tally.rejected / tally.judged)
    count = summed(solver.team.broadcast(bad_data.WIDEN, rate)).count
    notice = (
        f"{tally.rejected / tally.judged:.1%} of the readings were rejected, so some of those that "
        f"no other meter checks may be bad too. Buses made uncertain by them: {count:,}."
    )
    return [notice] * bool(count)


def _weigh(solver: SchurSolver, checks: Sequence[bad_data.Checks]) -> None:
    """Give every area the response to a load on each check."""
    team, joint = solver.team, stacked(checks)
    if not len(joint.residual):
        return
    columns = Columns.of(lengths(checks, "residual"), solver.neighbours, joint.reaches_far)
    requests = by_rows(bad_data.CheckColumns, columns.own, columns.seen(joint.residual))
    responses = solver.solve_columns(team.keep(bad_data.PERTURB_REJECTED, requests))
    team.scatter(bad_data.WEIGH_CHECKS, responses)


def _common_mode(
    solver: SchurSolver, by_area: Sequence[bad_data.OwnCommonMode]
) -> Sequence[CommonMode]:
    own, islands = stacked(by_area), solver.islands
    parts = own.alternative_turn, own.unchecked_turn, own.variance
    return islands.split(CommonMode(*(islands.median(values, own.n_buses) for values in parts)))


def figures(tally: Tally) -> dict[str, float | int | bool]:
    return chi_squared_figures(tally.chi_squared, max(round(tally.freedom), 0))
