"""An area's side of finding the buses that hang on a conflict which the data cannot settle.

Three solves on the final factor. The first two find critical readings whose only check was
rejected, however far away and in whichever area: either of the two may be the bad one. The third
loads the grid with every rival explanation at once, and sees which buses move.
"""

from collections.abc import Callable

import numpy as np

from dse.areas.equations import Role
from dse.areas.verdicts import REJECT_AT, Verdicts
from dse.arrays import Bools, Floats
from dse.coordinator.team import Message
from dse.grid.readings import IS_DROP

NEARLY_CRITICAL = 0.1  # of a reading's error, the share that shows in its residual
COUPLED = 0.1  # σ that a rejected reading moves when the critical ones each move by theirs
SHIFTED = 2.5  # standard deviations that a rival must move a bus to make it uncertain
HIDDEN = 2.5  # the normalized residual that an error may leave, and stay unseen
LONG_ODDS = 6.0  # a rival that costs this much (20 to 1) leaves a rejected reading `bad`
GROSS = 100.0  # σ
TOO_FAR = 3.0  # times the error that would stay unseen: the rejected reading is then no rival
MIRROR = 0.1  # the share of a current that the other meters must leave open to hide its direction
OVERRULED = 6  # rejected readings at a bus, if they are most of its readings


class Doubts:
    """Loads and responses are by row, in σ."""

    def __init__(self, verdicts: Verdicts) -> None:
        self.verdicts, self.fit = verdicts, verdicts.fit
        self._lag: Floats | None = None
        self.steps: dict[str, Callable[..., Message]] = {
            "doubt.lag": self.lag,
            "doubt.shake": self.shake,
            "doubt.pull": self.pull,
            "doubt.push": self.push,
            "doubt.conclude": self.conclude,
            "doubt.unchecked": self.shake_unchecked,
            "doubt.widen": self.widen,
        }

    def lag(self, boundary_step: Floats) -> Message:
        """Note how far an unrefined estimate is from the fit that the variances describe."""
        self._lag = self.fit.system.expand(boundary_step)
        self.verdicts.lag = self.fit.system.times(self._lag) / self.fit.sigma
        return ()

    def shake(self) -> Message:
        """Move each critical reading by about its σ."""
        self._critical = self.verdicts.critical(NEARLY_CRITICAL)
        return self._load(self._critical * self._irregular())

    def pull(self, boundary_step: Floats) -> Message:
        """Pull the rejected readings that moved toward their own values."""
        self._coupled = ~self.fit.accepted & (np.abs(self._response(boundary_step)) > COUPLED)
        leverage = np.maximum(self.verdicts.leverage, COUPLED**2)
        return self._load(self._coupled * self.verdicts.residual() / leverage)

    def push(self, boundary_step: Floats) -> Message:
        """Move the critical readings that gave way, as far as would go unseen. Add other doubts."""
        concealment, response = self._concealment(), self._response(boundary_step)
        unseen = (HIDDEN + np.abs(np.nan_to_num(self.verdicts.normalized()))) * concealment
        size = np.abs(response)
        strained = size * np.minimum(concealment, 1 / COUPLED) > SHIFTED
        self.suspect = self._critical & strained & (size < TOO_FAR * unseen)
        load = self.suspect * np.sign(response) * np.minimum(unseen, np.maximum(size, GROSS))
        return self._load(load + self._rivals() + self._guesses(unseen) * self._irregular())

    def conclude(self, boundary_step: Floats) -> Message:
        """Mark the buses that moved, and those whose own meters the fit contradicts.

        Replies with the entries of a `refinement.Tally`.
        """
        fit, verdicts = self.fit, self.verdicts
        shift = fit.system.expand(boundary_step)
        followed = np.abs(fit.system.times(shift)) > SHIFTED * fit.sigma
        self.suspect |= self._coupled & followed & ~self._spoken_for
        shift = np.abs(shift)
        if self._lag is not None:
            shift += np.abs(self._lag)
        self.in_doubt = self._moved(shift, SHIFTED)

        counted = fit.accepted & (fit.equations.role <= Role.LAW)
        if self._lag is not None:  # the relaxation gave the couplers another impedance
            counted &= ~IS_DROP[fit.equations.rows.kind]
        misfit = (verdicts.residual() + verdicts.lag)[counted]
        freedom = np.sum(1 - verdicts.leverage[counted])
        at, size = fit.exact_model.at, fit.layout.size
        rejected = np.bincount(at[~fit.accepted], minlength=size)
        self.in_doubt[at[counted & (np.abs(verdicts.residual()) > 2 * REJECT_AT)]] = True
        overruled = (rejected >= OVERRULED) & (2 * rejected > np.bincount(at, minlength=size))
        self.in_doubt |= overruled
        self.in_doubt[at[fit.held]] = True
        return (
            np.array([misfit @ misfit, freedom, rejected.sum(), fit.judged.sum(), overruled.sum()]),
        )

    def shake_unchecked(self) -> Message:
        """Give a gross error to each reading that the others could not contradict."""
        unchecked = self.verdicts.critical() & ~self.suspect
        error = np.minimum(HIDDEN * self._concealment(), GROSS)
        return self._load(error * unchecked * self._irregular())

    def widen(self, boundary_step: Floats) -> Message:
        """Doubt the buses that this moved far, and reply with how many are newly doubted."""
        moved = self._moved(np.abs(self.fit.system.expand(boundary_step)), 2 * SHIFTED)
        count = np.count_nonzero((moved & ~self.in_doubt)[self.fit.layout.owned])
        self.in_doubt |= moved
        return (np.array([count], dtype=float),)

    def _rivals(self) -> Floats:
        """The load that makes every rival exchange. Their readings become suspects."""
        verdicts, accepted = self.verdicts, self.fit.accepted
        load, self._spoken_for = np.zeros(len(accepted)), np.zeros(len(accepted), bool)
        rivals = verdicts.rivals + (verdicts.unsettled if self._lag is None else [])
        for rival in sorted(rivals, key=lambda one: -np.abs(one.after).max()):
            self.suspect[rival.rows] |= accepted[rival.rows] | (rival.change < LONG_ODDS)
            if not self._spoken_for[rival.rows].any():  # half of one load explains nothing
                load[rival.rows] = np.where(accepted[rival.rows], -1, 1) * rival.after
                self._spoken_for[rival.rows] = True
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
        return 1 + (np.arange(len(self.fit.judged)) * 633 & 1023) / 1024

    def _load(self, load: Floats) -> Message:
        system = self.fit.system
        return (system.reduce(system.transposed_times(load / self.fit.sigma)),)

    def _response(self, boundary_step: Floats) -> Floats:
        system = self.fit.system
        return system.times(system.expand(boundary_step)) / self.fit.sigma
