"""An area's side of finding the buses that hang on a conflict which the data cannot settle.

Three solves on the final factor. The first two find critical readings whose only check was
rejected, however far away and in whichever area: either of the two may be the bad one. The third
loads the grid with every alternative hypothesis at once, and sees which buses move.
"""

import numpy as np

from dse.areas.bad_data.identification import BadDataIdentification
from dse.areas.bad_data.thresholds import (
    COUPLED,
    GROSS,
    HIDDEN,
    LONG_ODDS,
    MIRROR,
    NEARLY_CRITICAL,
    OVERRULED,
    REJECT_AT,
    SHIFTED,
    TOO_FAR,
)
from dse.areas.refinement.equations import Role
from dse.arrays import Bools, Floats
from dse.grid.readings import IS_DROP
from dse.protocol import bad_data
from dse.protocol.boundary import BoundaryValues, ReducedRhs
from dse.protocol.step import handles
from dse.protocol.wire import Message


class ErrorSensitivity:
    """Loads and responses are by row, in σ."""

    def __init__(self, verdicts: BadDataIdentification) -> None:
        self.verdicts, self.fit = verdicts, verdicts.fit
        self._critical = verdicts.critical(NEARLY_CRITICAL)
        # By row: rejected ones that checked a critical one; those of an alternative; the suspects.
        self._coupled, self._spoken_for, self.suspect = np.zeros((3, len(self._critical)), bool)
        self.in_doubt = np.zeros(self.fit.layout.size, bool)

    def perturb_critical(self) -> ReducedRhs:
        """Move each critical reading by about its σ."""
        return self._load(self._critical * self._irregular())

    @handles(bad_data.PERTURB_REJECTED)
    def perturb_rejected(self, boundary: BoundaryValues) -> ReducedRhs:
        """Pull the rejected readings that moved toward their own values."""
        self._coupled = ~self.fit.accepted & (np.abs(self._response(boundary)) > COUPLED)
        leverage = np.maximum(self.verdicts.leverage, COUPLED**2)
        return self._load(self._coupled * self.verdicts.residual() / leverage)

    @handles(bad_data.BOUND_UNDETECTED)
    def bound_undetected(self, boundary: BoundaryValues) -> ReducedRhs:
        """Move the critical readings that gave way, as far as would go unseen. Add other doubts."""
        concealment, response = self._concealment(), self._response(boundary)
        unseen = (HIDDEN + np.abs(np.nan_to_num(self.verdicts.normalized()))) * concealment
        size = np.abs(response)
        strained = size * np.minimum(concealment, 1 / COUPLED) > SHIFTED
        self.suspect = self._critical & strained & (size < TOO_FAR * unseen)
        load = self.suspect * np.sign(response) * np.minimum(unseen, np.maximum(size, GROSS))
        return self._load(load + self._alternatives() + self._guesses(unseen) * self._irregular())

    @handles(bad_data.CONCLUDE)
    def conclude(self, boundary: BoundaryValues) -> bad_data.Tally:
        """Mark the buses that moved, and those whose own meters the fit contradicts."""
        fit, verdicts = self.fit, self.verdicts
        shift = fit.system.expand(boundary.values)
        followed = np.abs(fit.system.times(shift)) > SHIFTED * fit.sigma
        self.suspect |= self._coupled & followed & ~self._spoken_for
        shift = np.abs(shift)
        if verdicts.state_lag is not None:
            shift += np.abs(verdicts.state_lag)
        self.in_doubt = self._moved(shift, SHIFTED)

        counted = fit.accepted & (fit.equations.role <= Role.LAW)
        if verdicts.state_lag is not None:  # the relaxation gave the couplers another impedance
            counted &= ~IS_DROP[fit.equations.rows.kind]
        misfit = (verdicts.residual() + verdicts.lag)[counted]
        freedom = np.sum(1 - verdicts.leverage[counted])
        at, size = fit.structure.model.at, fit.layout.size
        rejected = np.bincount(at[~fit.accepted], minlength=size)
        self.in_doubt[at[counted & (np.abs(verdicts.residual()) > 2 * REJECT_AT)]] = True
        overruled = (rejected >= OVERRULED) & (2 * rejected > np.bincount(at, minlength=size))
        self.in_doubt |= overruled
        self.in_doubt[at[fit.held]] = True
        chi_squared, judged = float(misfit @ misfit), fit.equations.judged.sum()
        return bad_data.Tally(chi_squared, freedom, rejected.sum(), judged, overruled.sum())

    @handles(bad_data.PERTURB_UNCHECKED)
    def perturb_unchecked(self, _: Message) -> ReducedRhs:
        """Give a gross error to each reading that the others could not contradict."""
        unchecked = self.verdicts.critical() & ~self.suspect
        error = np.minimum(HIDDEN * self._concealment(), GROSS)
        return self._load(error * unchecked * self._irregular())

    @handles(bad_data.WIDEN)
    def widen(self, boundary: BoundaryValues) -> bad_data.Count:
        """Doubt the buses that this moved far, and reply with how many are newly doubted."""
        moved = self._moved(np.abs(self.fit.system.expand(boundary.values)), 2 * SHIFTED)
        count = np.count_nonzero((moved & ~self.in_doubt)[self.fit.layout.owned])
        self.in_doubt |= moved
        return bad_data.Count(int(count))

    def _alternatives(self) -> Floats:
        """The load that makes every alternative swap. Their readings become suspects."""
        verdicts, accepted = self.verdicts, self.fit.accepted
        load = np.zeros(len(accepted))
        alternatives = verdicts.alternatives + (
            verdicts.unsettled if verdicts.state_lag is None else []
        )
        for swap in sorted(alternatives, key=lambda one: -np.abs(one.after).max()):
            self.suspect[swap.rows] |= accepted[swap.rows] | (swap.change < LONG_ODDS)
            if not self._spoken_for[swap.rows].any():  # half of one load explains nothing
                load[swap.rows] = np.where(accepted[swap.rows], -1, 1) * swap.after
                self._spoken_for[swap.rows] = True
        return load

    def _guesses(self, unseen: Floats) -> Floats:
        """The load on what the variances take as known, though it is not: rows that were held, and
        a current's magnitude without its angle where nothing else tells which way the flow goes."""
        fit, rows = self.fit, self.fit.equations.rows
        load = np.zeros(len(rows))
        load[fit.held] = (fit.weights * fit.sigma**2)[fit.held] / 2
        lone = np.flatnonzero(fit.equations.role == Role.ACROSS) - 1
        lone = lone[self.verdicts.critical()[lone]]
        current = np.abs(rows.value[lone]) / fit.sigma[lone]
        load[lone] = np.minimum(unseen[lone], current) * (unseen[lone] > MIRROR * current)
        return load

    def _moved(self, shift: Floats, deviations: float) -> Bools:
        far = shift > deviations * np.sqrt(np.maximum(self.verdicts.variance, 1e-12))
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

    def _response(self, boundary: BoundaryValues) -> Floats:
        system = self.fit.system
        return system.times(system.expand(boundary.values)) / self.fit.sigma
