"""An area's side of finding the buses that hang on a conflict which the data cannot settle.

Rounds on the final factor. The first two find critical readings whose only check was
rejected, however far away and in whichever area: either of the two may be the bad one. The third
loads the grid with every alternative hypothesis at once, each weighted by the square root of its
probability. The shift of a bus is then the standard deviation that the doubts add to it. A
fourth, in a scan with bad data, does the same for errors in readings that nothing checks.
"""

import numpy as np

from dse.areas.bad_data.identification import BadDataIdentification
from dse.areas.bad_data.thresholds import (
    ALTERNATIVE_MARGIN,
    CAUTION,
    COUPLED,
    GROSS,
    HIDDEN,
    HIDING,
    LARGEST_USUAL_ERROR,
    LONG_ODDS,
    MIRROR,
    NEARLY_CRITICAL,
    NO_REDUNDANCY,
    OVERRULED,
    REJECT_AT,
    SHIFTED,
)
from dse.areas.refinement.equations import Role
from dse.arrays import Bools, Floats, group_medians
from dse.grid.readings import IS_DROP
from dse.linalg.columns import expand_many, reduce_many
from dse.protocol import bad_data
from dse.protocol.boundary import BoundaryValues, ReducedRhs
from dse.protocol.step import handles
from dse.records import Reason


class ErrorSensitivity:
    """Loads and responses are by row, in σ."""

    def __init__(self, verdicts: BadDataIdentification) -> None:
        self.verdicts, self.fit = verdicts, verdicts.fit
        self._critical = verdicts.critical(NEARLY_CRITICAL)
        self._checks = np.zeros(0, int)  # the rejected rows that checked a critical one
        self._half_solved = np.zeros((0, 2 * self.fit.layout.size))  # a unit load on each
        # By row: those of a swap at one bus, and those that may have the wrong verdict.
        self._spoken_for, self.suspect = np.zeros((2, len(self._critical)), bool)
        self._shift = np.zeros(2 * self.fit.layout.size)  # of the state, under the last load
        self.variance = np.maximum(verdicts.variance, 0)  # widened by each doubt
        self.reason = np.full(self.fit.layout.size, Reason.NONE)

    def perturb_critical(self) -> ReducedRhs:
        """Move each critical reading by about its σ."""
        return self._load(self._critical * self._irregular())

    @handles(bad_data.PERTURB_REJECTED)
    def perturb_rejected(self, boundary: BoundaryValues) -> bad_data.Checks:
        """Put a load on each rejected reading that moved."""
        fit, system = self.fit, self.fit.system
        response = system.times(system.expand(boundary.values)) / fit.sigma
        self._checks = rows = np.flatnonzero(~fit.accepted & (np.abs(response) > COUPLED))
        spread = fit.sigma[rows] * np.sqrt(1 + self.verdicts.leverage[rows])
        self._half_solved, sides = reduce_many(system.cholesky, system.rows(rows) / spread[:, None])
        return bad_data.Checks(sides, np.nan_to_num(self.verdicts.normalized()[rows]))

    @handles(bad_data.BOUND_UNDETECTED)
    def bound_undetected(self, checks: bad_data.SolvedChecks) -> ReducedRhs:
        """Move the readings that may be the bad ones instead. Add the other doubts."""
        swaps, distant = self._swaps(), self._distant_swaps(checks)
        return self._load(np.where(swaps, swaps, distant) + self._guesses() * self._irregular())

    @handles(bad_data.SHIFT)
    def shift(self, boundary: BoundaryValues) -> bad_data.OwnCommonMode:
        layout = self.fit.layout
        self._shift, owned = self.fit.system.expand(boundary.values), layout.owned
        component, ones = layout.component[owned], np.ones(len(owned))
        turn, variance = (
            group_medians(component, by_variable[2 * owned], ones, layout.n_components)
            for by_variable in (self._shift, self.verdicts.variance)
        )
        return bad_data.OwnCommonMode(turn, variance, layout.count(owned))

    @handles(bad_data.CONCLUDE)
    def conclude(self, common: bad_data.CommonMode) -> bad_data.Tally:
        """Mark the buses that moved, and those whose own meters the fit contradicts."""
        fit, verdicts = self.fit, self.verdicts
        followed = np.abs(fit.system.times(self._shift)) > SHIFTED * fit.sigma
        self.suspect[self._checks] |= (followed & ~self._spoken_for)[self._checks]
        self._widen(common, SHIFTED, Reason.ALTERNATIVE)
        if verdicts.state_lag is not None:
            self._mark(
                self._beyond(verdicts.state_lag, verdicts.variance, SHIFTED), Reason.UNREFINED
            )

        counted = fit.accepted & (fit.equations.role <= Role.LAW)
        if verdicts.state_lag is not None:  # the relaxation gave the couplers another impedance
            counted &= ~IS_DROP[fit.equations.rows.kind]
        misfit = (verdicts.residual() + verdicts.lag)[counted]
        freedom = np.sum(1 - verdicts.leverage[counted])
        at, size = fit.structure.model.at, fit.layout.size
        rejected = np.bincount(at[~fit.accepted], minlength=size)
        overruled = (rejected >= OVERRULED) & (2 * rejected > np.bincount(at, minlength=size))
        contradicted = overruled.copy()
        contradicted[at[counted & (np.abs(verdicts.residual()) > 2 * REJECT_AT)]] = True
        self._mark(contradicted, Reason.CONTRADICTED)
        chi_squared, judged = float(misfit @ misfit), fit.equations.judged.sum()
        return bad_data.Tally(chi_squared, freedom, rejected.sum(), judged, overruled.sum())

    @handles(bad_data.PERTURB_UNCHECKED)
    def perturb_unchecked(self, rate: bad_data.Rate) -> ReducedRhs:
        """Give a gross error to each reading that the others could not contradict."""
        unchecked = self.verdicts.critical(HIDING) & ~self._spoken_for
        error = np.minimum(REJECT_AT * self._concealment(), GROSS) * np.sqrt(rate.share)
        return self._load(error * unchecked * self._irregular())

    @handles(bad_data.WIDEN)
    def widen(self, common: bad_data.CommonMode) -> bad_data.Count:
        """Doubt the buses that this moved far, and reply with how many are newly doubted."""
        self._widen(common, SHIFTED, Reason.UNCHECKED)
        return bad_data.Count(int(np.sum(self.reason[self.fit.layout.owned] == Reason.UNCHECKED)))

    def _widen(self, common: bad_data.CommonMode, deviations: float, reason: Reason) -> None:
        """Add the last shift to the variances, and doubt the buses that it moved far.

        A turn of the whole island moves no bus against the others. Nor is a bus better known than
        the typical one for lying beside the reference.
        """
        layout, shift, variance = self.fit.layout, self._shift.copy(), self.verdicts.variance.copy()
        component = layout.component[layout.bus_of_entry]
        shift[0::2] -= common.turn[component]
        variance[0::2] = np.maximum(variance[0::2], common.variance[component])
        self._mark(self._beyond(shift, variance, deviations), reason)
        self.variance = self.variance + np.maximum(shift**2, self._shift**2)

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

    def _distant_swaps(self, checks: bad_data.SolvedChecks) -> Floats:
        """The load that rejects an accepted reading i in place of a rejected one j, wherever that
        costs little. With c the response of i to j's load and z j's normalized residual, the loss
        changes by z² − (r − c z)² / (1 − h + c²)."""
        fit, verdicts, system = self.fit, self.verdicts, self.fit.system
        rows = np.flatnonzero(fit.accepted & fit.equations.judged)
        residual, redundancy = verdicts.residual()[rows], 1 - verdicts.leverage[rows]
        load, nothing = np.zeros(len(fit.accepted)), np.zeros((1, system.shape[1]))
        for boundary, z, own in zip(checks.values, checks.residual, checks.own, strict=True):
            if abs(z) < REJECT_AT:  # it fits as it is, so it speaks against no other reading
                continue
            half_solved = nothing.copy() if own < 0 else self._half_solved[[own]]
            (step,) = expand_many(system.cholesky, half_solved, boundary)
            response = (system.times(step) / fit.sigma)[rows]
            spread = np.maximum(redundancy, 0) + response**2 + NO_REDUNDANCY**2
            error = (residual - response * z) / spread
            change = z**2 - error**2 * spread
            change += 2 * np.log(np.maximum(np.abs(error) / LARGEST_USUAL_ERROR, 1) ** 2)
            likely = np.flatnonzero(change < ALTERNATIVE_MARGIN)
            odds = np.exp(-np.maximum(change[likely], -ALTERNATIVE_MARGIN) / 2)
            load[rows[likely]] -= error[likely] * np.sqrt(odds / (1 + odds.sum()))
            self.suspect[rows[change < LONG_ODDS]] = True
        return load

    def _guesses(self) -> Floats:
        """The load on what the variances take as known, though it is not: a current's magnitude
        without its angle where nothing else tells which way the flow goes."""
        fit, rows = self.fit, self.fit.equations.rows
        unseen = (HIDDEN + np.abs(np.nan_to_num(self.verdicts.normalized()))) * self._concealment()
        load = np.zeros(len(rows))
        lone = np.flatnonzero(fit.equations.role == Role.ACROSS) - 1
        lone = lone[self.verdicts.critical()[lone]]
        current = np.abs(rows.value[lone]) / fit.sigma[lone]
        load[lone] = np.minimum(unseen[lone], current) * (unseen[lone] > MIRROR * current)
        return load

    def _beyond(self, shift: Floats, variance: Floats, deviations: float) -> Bools:
        far = np.abs(shift) > deviations * np.sqrt(np.maximum(variance, 1e-12))
        return far[0::2] | far[1::2]

    def _concealment(self) -> Floats:
        """By row: the error, in σ, that leaves a normalized residual of 1."""
        return 1 / np.sqrt(np.maximum(1 - self.verdicts.leverage, 1e-12))

    def _irregular(self) -> Floats:
        """By row: 1 to 2, with no pattern, so that two loads seldom cancel."""
        return 1 + (np.arange(len(self._critical)) * 633 & 1023) / 1024

    def _load(self, load: Floats) -> ReducedRhs:
        system = self.fit.system
        return ReducedRhs(system.reduce(system.transposed_times(load / self.fit.sigma)))
