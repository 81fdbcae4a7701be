"""An area's side of finding the buses that hang on a conflict which the data cannot settle.

Rounds on the final factor. The first two find critical readings whose only check was
rejected, however far away and in whichever area: either of the two may be the bad one. The third
loads the grid with every alternative hypothesis at once, each weighted by the square root of its
probability. The shift of a bus is then the standard deviation that the doubts add to it. Its
second column does the same for errors in readings that nothing checks.
"""

import numpy as np

from dse.areas.bad_data.distant import distant_swaps
from dse.areas.bad_data.identification import BadDataIdentification
from dse.areas.bad_data.thresholds import (
    CAUTION,
    COUPLED,
    GROSS,
    HIDDEN,
    HIDING,
    LONG_ODDS,
    MIRROR,
    NEARLY_CRITICAL,
    OVERRULED,
    REJECT_AT,
    SHIFTED,
)
from dse.areas.refinement.equations import Role
from dse.arrays import Bools, Floats, Ints, group_medians
from dse.grid.readings import IS_DROP, Kind
from dse.linalg.columns import Loads, times
from dse.protocol import bad_data
from dse.protocol.boundary import BoundaryColumns, BoundaryValues, ReducedRhs
from dse.protocol.step import handles
from dse.protocol.wire import EMPTY, Message
from dse.records import Reason

_BOTH = np.arange(2)  # the loads of the alternatives and of the unchecked readings


class ErrorSensitivity:
    """Loads and responses are by row, in σ."""

    def __init__(self, verdicts: BadDataIdentification) -> None:
        self.verdicts, self.fit = verdicts, verdicts.fit
        self._residual, size = verdicts.residual(), self.fit.layout.size
        self._critical = np.flatnonzero(verdicts.critical(NEARLY_CRITICAL))
        self._checks = np.zeros(0, int)  # the rejected rows that checked a critical one
        self._columns = bad_data.CheckColumns(self._checks, np.zeros(0))
        self._loads = Loads.single(self.fit.system, self._checks, np.zeros(0))  # those in hand
        self._distant = np.zeros(len(self._residual))  # the load of the distant swaps
        # By row: those of a swap at one bus, and those that may have the wrong verdict.
        self._spoken_for, self.suspect = np.zeros((2, len(self._residual)), bool)
        self._shifts = np.zeros((2, 2 * size))  # of the state, under each of the two last loads
        self._common = bad_data.CommonMode(*np.zeros((3, self.fit.layout.n_components)))
        self.variance = np.maximum(verdicts.variance, 0)  # widened by each doubt
        self.reason = np.full(size, Reason.NONE)

    def perturb_critical(self) -> ReducedRhs:
        """Move each critical reading by about its σ."""
        fit, rows = self.fit, self._critical
        load = _irregular(rows) / fit.sigma[rows]
        self._loads = Loads(fit.system, np.array([0, len(rows)]), rows, load)
        return ReducedRhs(self._loads.reduced(_BOTH[:1])[0])

    @handles(bad_data.FIND_CHECKS)
    def find_checks(self, boundary: BoundaryValues) -> bad_data.Checks:
        """The rejected readings that moved."""
        fit, rejected = self.fit, np.flatnonzero(~self.fit.accepted)
        ((_, step),) = self._loads.solved(_BOTH[:1], boundary.values[None])
        response = times(fit.system, step, 1 / fit.sigma[rejected], rejected)[:, 0]
        self._checks = rows = rejected[np.abs(response) > COUPLED]
        spread = np.sqrt(1 + self.verdicts.leverage[rows])
        self._loads = Loads.single(fit.system, rows, 1 / (fit.sigma[rows] * spread))
        reads_voltage = fit.equations.rows.kind[rows] <= Kind.VA
        return bad_data.Checks(self._residual[rows] / spread, reads_voltage)

    @handles(bad_data.PERTURB_REJECTED)
    def perturb_rejected(self, columns: bad_data.CheckColumns) -> BoundaryColumns:
        self._columns = columns
        return BoundaryColumns(self._loads.reduced(columns.own))

    @handles(bad_data.WEIGH_CHECKS)
    def weigh_checks(self, boundary: BoundaryColumns) -> Message:
        """Find the accepted readings that may be the bad ones instead."""
        swaps = distant_swaps(self.verdicts, self._residual, self._loads, self._columns, boundary)
        for rows, load, is_suspect in swaps:
            self._distant += np.bincount(rows, load, len(self._distant))
            self.suspect[rows[is_suspect]] = True
        return EMPTY

    @handles(bad_data.BOUND_UNDETECTED)
    def bound_undetected(self, _: Message) -> BoundaryColumns:
        fit, swaps = self.fit, self._swaps()
        alternatives = np.where(swaps, swaps, self._distant)
        if fit.structure.has_currents:
            alternatives += self._guesses()
        self._loads = Loads.of(
            fit.system, [alternatives / fit.sigma, self._unchecked() / fit.sigma]
        )
        return BoundaryColumns(self._loads.reduced(_BOTH))

    @handles(bad_data.SHIFT)
    def shift(self, boundary: BoundaryColumns) -> bad_data.OwnCommonMode:
        fit, layout, checks = self.fit, self.fit.layout, self._checks
        ((_, steps),) = self._loads.solved(_BOTH, boundary.values)
        self._shifts = steps[:, :2].take(fit.system.cholesky.position, axis=0).T
        if len(checks):
            followed = (
                np.abs(times(fit.system, steps, 1 / fit.sigma[checks], checks)[:, 0]) > SHIFTED
            )
            self.suspect[checks] |= followed & ~self._spoken_for[checks]
        angles = np.vstack([self._shifts, self.verdicts.variance])[:, : 2 * len(layout.owned) : 2]
        medians = _medians(layout.component[layout.owned], angles, layout.n_components)
        return bad_data.OwnCommonMode(
            medians[0], medians[1], medians[2], layout.count(layout.owned)
        )

    @handles(bad_data.CONCLUDE)
    def conclude(self, common: bad_data.CommonMode) -> bad_data.Tally:
        """Mark the buses that moved, and those whose own meters the fit contradicts."""
        fit, verdicts, self._common = self.fit, self.verdicts, common
        self._widen(self._shifts[0], common.alternative_turn, Reason.ALTERNATIVE)
        if verdicts.state_lag is not None:
            self._mark(_beyond(verdicts.state_lag, verdicts.variance), Reason.UNREFINED)

        counted = fit.accepted & (fit.equations.role <= Role.LAW)
        if verdicts.state_lag is not None:  # the relaxation gave the couplers another impedance
            counted &= ~IS_DROP[fit.equations.rows.kind]
        misfit = (self._residual + verdicts.lag)[counted]
        freedom = np.sum(1 - verdicts.leverage[counted])
        at, size = fit.structure.model.at, fit.layout.size
        rejected = np.bincount(at[~fit.accepted], minlength=size)
        overruled = rejected >= OVERRULED
        if overruled.any():
            overruled &= 2 * rejected > np.bincount(at, minlength=size)
        contradicted = overruled.copy()
        contradicted[at[counted & (np.abs(self._residual) > 2 * REJECT_AT)]] = True
        self._mark(contradicted, Reason.CONTRADICTED)
        chi_squared, judged = float(misfit @ misfit), int(np.count_nonzero(fit.equations.judged))
        return bad_data.Tally(chi_squared, freedom, rejected.sum(), judged, overruled.sum())

    @handles(bad_data.WIDEN)
    def widen(self, rate: bad_data.Rate) -> bad_data.Count:
        """Doubt the buses that unchecked readings would move far, and count those that are new."""
        weight = np.sqrt(rate.share)
        self._widen(
            weight * self._shifts[1], weight * self._common.unchecked_turn, Reason.UNCHECKED
        )
        owned = self.reason[: len(self.fit.layout.owned)]
        return bad_data.Count(int(np.count_nonzero(owned == Reason.UNCHECKED)))

    def _widen(self, shift: Floats, turn: Floats, reason: Reason) -> None:
        """Add a shift to the variances, and doubt the buses that it moves far.

        A turn of the whole island moves no bus against the others. Nor is a bus better known than
        the typical one for lying beside the reference.
        """
        layout, relative, variance = self.fit.layout, shift.copy(), self.verdicts.variance.copy()
        component = layout.component[layout.bus_of_entry]
        relative[0::2] -= turn[component]
        variance[0::2] = np.maximum(variance[0::2], self._common.variance[component])
        self._mark(_beyond(relative, variance), reason)
        self.variance = self.variance + np.maximum(relative**2, shift**2)

    def _mark(self, entries: Bools, reason: Reason) -> None:
        self.reason[entries & (self.reason == Reason.NONE)] = reason

    def _swaps(self) -> Floats:
        """The load that makes every alternative swap. Their readings become suspects."""
        verdicts, accepted = self.verdicts, self.fit.accepted
        load = np.zeros(len(accepted))
        alternatives = verdicts.alternatives + (
            verdicts.unsettled if verdicts.state_lag is None else []
        )
        for swap in sorted(alternatives, key=lambda one: -np.abs(one.after).max()):
            self.suspect[swap.rows] |= accepted[swap.rows] | (swap.change < LONG_ODDS)
            if not self._spoken_for[swap.rows].any():  # a swap is made whole or not at all
                weight = min(np.sqrt(CAUTION / (1 + np.exp(swap.change / 2))), 1.0)
                load[swap.rows] = np.where(accepted[swap.rows], -1, 1) * swap.after * weight
                self._spoken_for[swap.rows] = True
        return load

    def _guesses(self) -> Floats:
        """The load on what the variances take as known, though it is not: a current's magnitude
        without its angle where nothing else tells which way the flow goes."""
        fit, verdicts, load = self.fit, self.verdicts, np.zeros(len(self._residual))
        lone = np.flatnonzero(fit.equations.role == Role.ACROSS) - 1
        lone = lone[verdicts.critical()[lone]]
        unseen = HIDDEN + np.abs(np.nan_to_num(verdicts.normalized()[lone]))
        unseen *= self._concealment(lone)
        current = np.abs(fit.equations.rows.value[lone]) / fit.sigma[lone]
        load[lone] = np.minimum(unseen, current) * (unseen > MIRROR * current) * _irregular(lone)
        return load

    def _unchecked(self) -> Floats:
        """The load that gives a gross error to each reading that the others cannot contradict."""
        rows, load = self._critical, np.zeros(len(self._residual))
        rows = rows[(1 - self.verdicts.leverage[rows] <= HIDING) & ~self._spoken_for[rows]]
        load[rows] = np.minimum(REJECT_AT * self._concealment(rows), GROSS) * _irregular(rows)
        return load

    def _concealment(self, rows: Ints) -> Floats:
        """The error, in σ, that leaves a normalized residual of 1."""
        return 1 / np.sqrt(np.maximum(1 - self.verdicts.leverage[rows], 1e-12))


def _irregular(rows: Ints) -> Floats:
    """1 to 2, with no pattern, so that two loads seldom cancel."""
    return 1 + (rows * 633 & 1023) / 1024


def _beyond(shift: Floats, variance: Floats) -> Bools:
    far = np.abs(shift) > SHIFTED * np.sqrt(np.maximum(variance, 1e-12))
    return far[0::2] | far[1::2]


def _medians(component: Ints, values: Floats, count: int) -> Floats:
    """Of each row of `values`, by component."""
    if count == 1 and len(component):  # the usual case, in a tenth of the time
        middle = (len(component) - 1) // 2
        return np.partition(values, middle, axis=1)[:, middle, None]
    ones = np.ones(len(component))
    return np.array([group_medians(component, row, ones, count) for row in values])
