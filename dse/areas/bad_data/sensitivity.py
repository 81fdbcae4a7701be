"""An area's side of finding the buses that hang on a conflict which the data cannot settle.

Three rounds on the final factor. The first two find critical readings whose only check was rejected
(see `distant`): either of the two may be the bad one. The third loads the grid with every
alternative hypothesis at once, each weighted by the square root of its probability. The shift of a
bus is then the standard deviation that the doubts add to it. A second column of that round does the
same for errors in readings that nothing checks.
"""

from collections.abc import Iterator, Sequence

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

_Load = tuple[Ints, Floats]  # rows, and an error on each
_NO_LOAD = np.zeros(0, int), np.zeros(0)
_BOTH = np.arange(2)  # the loads of the alternatives and of the unchecked readings


class ErrorSensitivity:
    """Loads and responses are in σ."""

    def __init__(self, verdicts: BadDataIdentification) -> None:
        self.verdicts, self.fit = verdicts, verdicts.fit
        self._residual, size = verdicts.residual(), self.fit.layout.size
        self._critical = np.flatnonzero(verdicts.critical(NEARLY_CRITICAL))
        self._rejected = np.flatnonzero(~self.fit.accepted)
        self._checks = self._rejected[:0]  # the rejected rows that checked a critical one
        self._columns = bad_data.CheckColumns(self._checks, np.zeros(0))
        self._loads = self._loads_of([(self._critical, _irregular(self._critical))])  # in hand
        self._distant: list[_Load] = []  # of the distant swaps
        # By row: those of a swap at one bus, and those that may have the wrong verdict.
        self._spoken_for, self.suspect = np.zeros((2, len(self._residual)), bool)
        self._shifts = np.zeros((2, 0))  # of the state, under each of the two last loads
        # By variable, what a shift is measured against; by component, the unchecked readings' turn.
        self._usual_variance = self._unchecked_turn = np.zeros(0)
        self.variance = np.maximum(verdicts.variance, 0)  # widened by each doubt
        self.reason = np.full(size, Reason.NONE.value)

    def perturb_critical(self) -> ReducedRhs:
        """Move each critical reading by about its σ."""
        return ReducedRhs(self._loads.reduced(_BOTH[:1])[0])

    @handles(bad_data.FIND_CHECKS)
    def find_checks(self, boundary: BoundaryValues) -> bad_data.Checks:
        """The rejected readings that moved."""
        fit, rejected = self.fit, self._rejected
        ((_, step),) = self._loads.solved(_BOTH[:1], boundary.values[None])
        response = times(fit.system, step, 1 / fit.sigma[rejected], rejected)[:, 0]
        self._checks = rows = rejected[np.abs(response) > COUPLED]
        spread = np.sqrt(1 + self.verdicts.leverage[rows])
        self._loads = Loads.single(fit.system, rows, 1 / (fit.sigma[rows] * spread))
        reads_voltage = fit.equations.rows.kind[rows] <= Kind.VA.value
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
            self._distant.append((rows, load))
            self.suspect[rows[is_suspect]] = True
        return EMPTY

    @handles(bad_data.BOUND_UNDETECTED)
    def bound_undetected(self, _: Message) -> BoundaryColumns:
        parts = [_NO_LOAD, *self._swaps()]
        for rows, load in self._distant:
            parts.append((rows, load * ~self._spoken_for[rows]))
        if self.fit.structure.has_currents:
            parts.append(self._guesses())
        rows, load = map(np.concatenate, zip(*parts, strict=True))
        self._loads = self._loads_of([(rows, load), self._unchecked()])
        return BoundaryColumns(self._loads.reduced(_BOTH))

    @handles(bad_data.SHIFT)
    def shift(self, boundary: BoundaryColumns) -> bad_data.OwnCommonMode:
        fit, layout, checks = self.fit, self.fit.layout, self._checks
        ((_, steps),) = self._loads.solved(_BOTH, boundary.values)
        self._shifts = steps[:, :2].take(fit.system.cholesky.position, axis=0).T
        if len(checks):
            moved = times(fit.system, steps, 1 / fit.sigma[checks], checks)[:, 0]
            self.suspect[checks] |= (np.abs(moved) > SHIFTED) & ~self._spoken_for[checks]
        angles = np.vstack([self._shifts, self.verdicts.variance])[:, : 2 * len(layout.owned) : 2]
        component = layout.component[layout.owned]
        alternative, unchecked, variance = _medians(component, angles, layout.n_components)
        return bad_data.OwnCommonMode(alternative, unchecked, variance, layout.count(layout.owned))

    @handles(bad_data.CONCLUDE)
    def conclude(self, common: bad_data.CommonMode) -> bad_data.Tally:
        """Mark the buses that moved, and those whose own meters the fit contradicts."""
        fit, verdicts, layout = self.fit, self.verdicts, self.fit.layout
        # A bus is no better known than the typical one for lying beside the reference.
        self._usual_variance = variance = verdicts.variance.copy()
        typical = common.variance[layout.component[layout.bus_of_entry]]
        variance[0::2] = np.maximum(variance[0::2], typical)
        self._unchecked_turn = common.unchecked_turn
        self._widen(self._shifts[0], common.alternative_turn, Reason.ALTERNATIVE)
        if verdicts.state_lag is not None:
            self._mark(_beyond(verdicts.state_lag, verdicts.variance), Reason.UNREFINED)

        counted = fit.accepted & (fit.equations.role <= Role.LAW.value)
        misfit = self._residual
        if verdicts.state_lag is not None:  # the relaxation gave the couplers another impedance
            counted &= ~IS_DROP[fit.equations.rows.kind]
            misfit = misfit + verdicts.lag
        misfit, freedom = misfit * counted, float((1 - verdicts.leverage) @ counted)
        at, size = fit.structure.model.at, layout.size
        rejected = np.bincount(at[self._rejected], minlength=size)
        if (overruled := rejected >= OVERRULED).any():
            overruled &= 2 * rejected > np.bincount(at, minlength=size)
        contradicted = overruled.copy()
        contradicted[at[counted & (np.abs(self._residual) > 2 * REJECT_AT)]] = True
        self._mark(contradicted, Reason.CONTRADICTED)
        judged, n_overruled = map(np.count_nonzero, (fit.equations.judged, overruled))
        return bad_data.Tally(
            float(misfit @ misfit), freedom, len(self._rejected), int(judged), int(n_overruled)
        )

    @handles(bad_data.WIDEN)
    def widen(self, rate: bad_data.Rate) -> bad_data.Count:
        """Doubt the buses that unchecked readings would move far, and count those that are new."""
        weight = np.sqrt(rate.share)
        self._widen(weight * self._shifts[1], weight * self._unchecked_turn, Reason.UNCHECKED)
        owned = self.reason[: len(self.fit.layout.owned)]
        return bad_data.Count(int(np.count_nonzero(owned == Reason.UNCHECKED.value)))

    def _widen(self, shift: Floats, turn: Floats, reason: Reason) -> None:
        """Add a shift to the variances, and doubt the buses that it moves far. A turn of the whole
        island moves no bus against the others."""
        layout, relative = self.fit.layout, shift.copy()
        relative[0::2] -= turn[layout.component[layout.bus_of_entry]]
        self._mark(_beyond(relative, self._usual_variance), reason)
        self.variance = self.variance + np.maximum(relative**2, shift**2)

    def _mark(self, entries: Bools, reason: Reason) -> None:
        if entries.any():
            self.reason[entries & (self.reason == Reason.NONE)] = reason

    def _swaps(self) -> Iterator[_Load]:
        """The loads that make every alternative swap. Their readings become suspects."""
        verdicts = self.verdicts
        alternatives = verdicts.alternatives + (
            verdicts.unsettled if verdicts.state_lag is None else []
        )
        for swap in sorted(alternatives, key=lambda one: -np.abs(one.after).max()):
            accepted = self.fit.accepted[swap.rows]
            self.suspect[swap.rows] |= accepted | (swap.change < LONG_ODDS)
            if not self._spoken_for[swap.rows].any():  # a swap is made whole or not at all
                weight = min(np.sqrt(CAUTION / (1 + np.exp(swap.change / 2))), 1.0)
                self._spoken_for[swap.rows] = True
                yield swap.rows, np.where(accepted, -weight, weight) * swap.after

    def _guesses(self) -> _Load:
        """The load on what the variances take as known, though it is not: a current's magnitude
        without its angle where nothing else tells which way the flow goes."""
        fit, verdicts = self.fit, self.verdicts
        lone = np.flatnonzero(fit.equations.role == Role.ACROSS) - 1
        lone = lone[verdicts.critical()[lone]]
        unseen = HIDDEN + np.abs(np.nan_to_num(verdicts.normalized()[lone]))
        unseen *= self._concealment(lone)
        current = np.abs(fit.equations.rows.value[lone]) / fit.sigma[lone]
        return lone, np.minimum(unseen, current) * (unseen > MIRROR * current) * _irregular(lone)

    def _unchecked(self) -> _Load:
        """The load that gives a gross error to each reading that the others cannot contradict."""
        if not len(rows := self._critical):
            return _NO_LOAD
        rows = rows[(1 - self.verdicts.leverage[rows] <= HIDING) & ~self._spoken_for[rows]]
        return rows, np.minimum(REJECT_AT * self._concealment(rows), GROSS) * _irregular(rows)

    def _loads_of(self, loads: Sequence[_Load]) -> Loads:
        sigma = self.fit.sigma
        return Loads.of(self.fit.system, [(rows, load / sigma[rows]) for rows, load in loads])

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
