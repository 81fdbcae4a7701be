"""Find which buses the meters can show, and choose each island's reference."""

from dataclasses import dataclass

import numpy as np

from dse.areas.layout import NO_CANDIDATE
from dse.areas.structure import SAME_VALUE, largest_group
from dse.arrays import Bools, Floats
from dse.coordinator.joint import Joint, each

MAX_CORRECTIONS = 40
# The reference gives way if the meters link it to less than this share of the largest linked group.
LEAST_SHARE = 0.25


@dataclass(frozen=True)
class Findings:
    moved_references: int
    islands_without_voltmeter: int
    groups_adrift: int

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
        adrift = (
            f"No meter links {self.groups_adrift} part(s) of the grid to the reference bus. Their "
            "magnitudes and flows are estimated, but their angles hold only within each part, so "
            "their buses are uncertain."
        )
        counts = {
            moved: self.moved_references,
            no_level: self.islands_without_voltmeter,
            adrift: self.groups_adrift,
        }
        return [notice for notice, count in counts.items() if count]


def observe(joint: Joint, keep_areas: bool = False) -> Findings:
    """Readings that bear on unknown buses are set aside, which can hide more, until none is.

    With `keep_areas`, an area that is cut off from the reference is still estimated if it can see
    most of itself. Each utility of a federation is owed that much.
    """
    moved = np.zeros(len(joint.island), bool)
    while True:
        project_on_null_space(joint)
        groups = joint.by_piece("observe.groups", None, 10)
        chosen, is_moved = _choose_groups(joint, groups)
        moved |= is_moved
        n_adrift = _set_adrift(joint, groups, chosen) if keep_areas else 0
        table = joint.by_piece("observe.prune", None, 7)
        if not table[:, 2].any():
            break
    holds = joint.winners(table[:, :2]) & (table[:, 0] < NO_CANDIDATE)
    metered, has_angles, has_va, has_voltmeter = (joint.island_total(n) > 0 for n in table[:, 3:].T)
    roles = np.column_stack([holds, has_angles, has_va, has_voltmeter])
    joint.tell("observe.anchor", joint.split(roles))
    holds &= metered
    return Findings(
        int(np.sum(holds & moved & ~has_angles)), int(np.sum(holds & ~has_voltmeter)), n_adrift
    )


def project_on_null_space(joint: Joint) -> None:
    """Inverse iteration, on true residuals so that the factor's rounding does not matter."""
    steps = joint.factor_and_solve("observe.start")
    for _ in range(MAX_CORRECTIONS):
        if joint.figures("observe.correct", each(steps), 1).max() < SAME_VALUE / 100:
            return
        steps = joint.solve("observe.residual")


def _choose_groups(joint: Joint, table: Floats) -> tuple[Floats, Bools]:
    """Tell the areas which group is known. By piece: its value, and if the reference moved."""
    claims, at_reference = table[:, :2], table[:, 2]
    has_angles, has_voltmeter = (joint.island_total(column) > 0 for column in table[:, 7:9].T)
    widest, most = _largest(joint, table[:, 3], table[:, 4])
    # With no voltmeter the null value 0 is nobody's. Losses may fix the level of linked buses.
    level, n_linked = _largest(joint, table[:, 5], table[:, 6])
    level = np.where(has_voltmeter | (n_linked < 2), 0.0, level)
    home = np.where(has_angles, 0.0, joint.island_total(at_reference * joint.winners(claims)))

    linked = joint.by_piece("observe.members", np.column_stack([home, level]), 1)[:, 0]
    moved = joint.island_total(linked) < np.maximum(LEAST_SHARE * most, np.minimum(most, 2))
    chosen = np.where(moved, widest, home)
    if moved.any():
        joint.by_piece("observe.members", np.column_stack([chosen, level]), 1)
    return chosen, moved


def _set_adrift(joint: Joint, table: Floats, chosen: Floats) -> int:
    """Have the other groups that make up most of a piece estimated too. Returns how many."""
    value, size, voltmeters, n_buses = table[:, [3, 4, 8, 9]].T
    apart = np.minimum(np.abs(value - chosen), np.abs(value)) > SAME_VALUE
    values: list[float] = []
    moored = np.zeros(len(table))
    for piece in np.flatnonzero(apart & (2 * size > np.maximum(n_buses, 2)) & (voltmeters > 0)):
        if all(abs(value[piece] - other) > SAME_VALUE for other in values):
            values.append(value[piece])
            moored[piece] = len(values)
    if values:
        joint.tell("observe.adrift", [(own, np.array(values)) for (own,) in joint.split(moored)])
    return len(values)


def _largest(joint: Joint, values: Floats, sizes: Floats) -> tuple[Floats, Floats]:
    value, size = largest_group(joint.island, values, sizes, joint.n_islands)
    return value[joint.island], size[joint.island]
