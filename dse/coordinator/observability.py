"""Find which buses the meters can show, and choose each island's reference."""

from dataclasses import dataclass, replace

import numpy as np

from dse.areas.observability import SAME_VALUE, largest_group
from dse.arrays import Bools, Floats
from dse.coordinator.islands import Islands
from dse.coordinator.schur import SchurSolver
from dse.protocol import observability, scan
from dse.protocol.by_area import column, stacked, summed
from dse.protocol.observability import NO_CANDIDATE, Groups, KnownValues
from dse.protocol.wire import EMPTY

MAX_CORRECTIONS = 40
# The reference gives way if the meters link it to less than this share of the largest linked group.
LEAST_SHARE = 0.25


@dataclass(frozen=True)
class ObservabilityReport:
    moved_references: int
    islands_without_voltmeter: int
    unreferenced_islands: int
    pseudo_measurements: int = 0

    @property
    def notices(self) -> list[str]:
        moved = (
            f"In {self.moved_references} island(s) the meters do not link the reference bus to the "
            "rest. Angles there are relative to the lowest-numbered observable bus."
        )
        no_level = (
            f"{self.islands_without_voltmeter} island(s) have no usable voltmeter, so their "
            "voltage level rests on losses and line charging alone. See vm_std."
        )
        unreferenced = (
            f"No meter links {self.unreferenced_islands} part(s) of the grid to the reference bus. "
            "Their magnitudes and flows are estimated, but their angles hold only within each "
            "part, so their buses are uncertain."
        )
        pseudo = (
            f"{self.pseudo_measurements:,} pseudo-measurements from the case's loads and "
            "generation stand in for missing meters. Buses that rest on them are uncertain."
        )
        counts = {
            pseudo: self.pseudo_measurements,
            moved: self.moved_references,
            no_level: self.islands_without_voltmeter,
            unreferenced: self.unreferenced_islands,
        }
        return [notice for notice, count in counts.items() if count]


def observe(
    solver: SchurSolver, keep_areas: bool = False, with_pseudo: bool = False
) -> ObservabilityReport:
    """With `with_pseudo`, areas supplement the meters that leave buses unknown, and look again."""
    report = _observe(solver, keep_areas)
    if with_pseudo and (count := summed(solver.team.ask(scan.SUPPLEMENT)).count):
        return replace(_observe(solver, keep_areas), pseudo_measurements=count)
    return report


def _observe(solver: SchurSolver, keep_areas: bool) -> ObservabilityReport:
    """Readings that bear on unknown buses are set aside, which can hide more, until none is.

    With `keep_areas`, an area that is cut off from the reference is still estimated if it can see
    most of itself. Each utility of a federation is owed that much. The analysis is left open.
    """
    team, islands = solver.team, solver.islands
    team.ask(scan.OBSERVE)
    moved = np.zeros(len(islands.island), bool)
    while True:
        project_on_null_space(solver)
        groups = stacked(team.ask(observability.GROUPS))
        chosen, is_moved = _choose_groups(solver, groups)
        moved |= is_moved
        n_unreferenced = _keep_unreferenced(solver, groups, chosen) if keep_areas else 0
        left = stacked(team.ask(observability.PRUNE))
        if not left.n_dropped.any():
            break
    roles = observability.Roles(
        holds_reference=islands.winners(left.claim) & (left.claim[:, 0] < NO_CANDIDATE),
        has_angles=islands.total(left.n_angles) > 0,
        has_voltage_angles=islands.total(left.n_voltage_angles) > 0,
        has_voltmeter=islands.total(left.n_voltmeters) > 0,
    )
    team.scatter(observability.ANCHOR, islands.split(roles))
    holds = roles.holds_reference & (islands.total(left.n_meters) > 0)
    return ObservabilityReport(
        int(np.sum(holds & moved & ~roles.has_angles)),
        int(np.sum(holds & ~roles.has_voltmeter)),
        n_unreferenced,
    )


def project_on_null_space(solver: SchurSolver) -> None:
    """Inverse iteration, on true residuals so that the factor's rounding does not matter."""
    team = solver.team
    steps = solver.factor_and_solve(team.keep(observability.START, EMPTY))
    for _ in range(MAX_CORRECTIONS):
        corrections = team.scatter(observability.CORRECT, steps)
        if column(corrections, "largest").max() < SAME_VALUE / 100:
            return
        steps = solver.solve(team.keep(observability.RESIDUAL, EMPTY))


def _choose_groups(solver: SchurSolver, groups: Groups) -> tuple[Floats, Bools]:
    """Tell the areas which group is known. By component: its value, and if the reference moved."""
    team, islands = solver.team, solver.islands
    widest, most = _largest(islands, groups.angle_value, groups.angle_size)
    # With no voltmeter the null value 0 is nobody's. Losses may fix the level of linked buses.
    level, n_linked = _largest(islands, groups.magnitude_value, groups.magnitude_size)
    level = np.where((islands.total(groups.n_voltmeters) > 0) | (n_linked < 2), 0.0, level)
    at_reference = islands.total(groups.at_reference * islands.winners(groups.claim))
    home = np.where(islands.total(groups.n_angle_meters) > 0, 0.0, at_reference)

    linked = stacked(team.scatter(observability.MEMBERS, islands.split(KnownValues(home, level))))
    moved = islands.total(linked.n_buses) < np.maximum(LEAST_SHARE * most, np.minimum(most, 2))
    chosen = np.where(moved, widest, home)
    if moved.any():
        team.scatter(observability.MEMBERS, islands.split(KnownValues(chosen, level)))
    return chosen, moved


def _keep_unreferenced(solver: SchurSolver, groups: Groups, chosen: Floats) -> int:
    """Have the other groups that make up most of a component estimated too. Returns how many."""
    value = groups.angle_value
    apart = np.minimum(np.abs(value - chosen), np.abs(value)) > SAME_VALUE
    is_most = 2 * groups.angle_size > np.maximum(groups.n_buses, 2)
    values: list[float] = []
    holds = np.zeros(len(value), int)
    for component in np.flatnonzero(apart & is_most & (groups.n_voltmeters > 0)):
        if all(abs(value[component] - other) > SAME_VALUE for other in values):
            values.append(value[component])
            holds[component] = len(values)
    if values:
        parts = solver.islands.parts(holds)
        requests = [observability.UnreferencedIslands(np.array(values), own) for own in parts]
        solver.team.scatter(observability.UNREFERENCED, requests)
    return len(values)


def _largest(islands: Islands, values: Floats, sizes: Floats) -> tuple[Floats, Floats]:
    value, size = largest_group(islands.island, values, sizes, islands.count)
    return value[islands.island], size[islands.island]
