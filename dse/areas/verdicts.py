"""An area's side of bad-data identification: which readings to reject, and which buses to trust."""

from collections.abc import Callable

import numpy as np

from dse.areas.conflicts import ConflictSearch, Evidence, Exchanges
from dse.areas.equations import Role
from dse.areas.fit import Fit
from dse.arrays import Bools, Floats, Ints
from dse.coordinator.team import Message
from dse.grid.readings import IS_POWER

REJECT_AT = 4.0  # normalized residual
LEAST_GAIN = 0.5  # an exchange must lower the loss by this much
MOST_TOGGLES = 4  # after this many changes of verdict a reading is left, as a suspect
CRITICAL = 1e-4  # of a reading's error, the share that shows in its residual
NEARLY_CRITICAL = 2e-3
COUPLED = 0.1  # σ that a rejected reading moves when the critical ones each move by theirs
SHIFTED = 2.5  # standard deviations that a rival explanation must move a bus to make it uncertain


class Verdicts:
    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        kind, judged = fit.equations.rows.kind, fit.equations.role == Role.METER
        self._search = ConflictSearch(fit.exact_model.rows, kind, judged)
        self.steps: dict[str, Callable[..., Message]] = {
            "judge.examine": self.examine,
            "judge.toggle": self.toggle,
            "judge.lag": self.lag,
            "judge.probe": self.probe,
            "judge.push": self.push,
            "judge.conclude": self.conclude,
        }

    def begin(self) -> None:
        count = len(self.fit.judged)
        self._toggles = np.zeros(count, np.int8)
        self.suspect = np.zeros(count, bool)
        self._lag: Floats | None = None

    def lag(self, boundary_step: Floats) -> Message:
        """Note how far an unrefined estimate is from the fit that the variances describe."""
        self._lag = self.fit.system.expand(boundary_step)
        return ()

    def examine(self, boundary_covariance: Floats) -> Message:
        """Price every change of verdict. Replies with how many pay, and the best gain among those
        that would undo an earlier change."""
        fit, rows = self.fit, self.fit.equations.rows
        self.variance, row_variance = fit.system.invert(boundary_covariance)
        self.leverage = np.maximum(row_variance * fit.precision, 0)
        power = np.where(IS_POWER[rows.kind], rows.value / fit.sigma, np.nan)
        evidence = Evidence(self.residual(), self.leverage, 1 / fit.sigma, power, fit.accepted)
        swaps, self._rivals = self._search.run(fit.system, evidence, REJECT_AT**2)

        excess = (self.normalized() ** 2 - REJECT_AT**2) * np.where(fit.accepted, 1, -1)
        singles = np.flatnonzero(fit.judged & (excess > 0))
        changes = [(excess[row], singles[k : k + 1]) for k, row in enumerate(singles)]
        changes += [
            (-swaps.change[k], swaps.rows[k][swaps.toggled[k]])
            for k in np.flatnonzero(swaps.change < -LEAST_GAIN)
        ]
        self._changes = [(g, at) for g, at in changes if self._toggles[at].max() < MOST_TOGGLES]
        self._changes.sort(key=lambda change: -change[0])
        self._unsettled = np.concatenate([singles[:0], *(at for _, at in changes)])
        contested = [gain for gain, at in self._changes if self._toggles[at].max() > 1]
        return (np.array([len(self._changes), max(contested, default=0.0)]),)

    def toggle(self, has_turn: Floats) -> Message:
        """Make the best changes that share no bus. Neighbouring areas could undo each other's for
        ever, so a reading that has gone back and forth waits for its area's turn."""
        rows, taken = self.fit.exact_model.rows, set[int]()
        for _, at in self._changes:
            buses = {
                b for k in at for b in rows.indices[rows.indptr[k] : rows.indptr[k + 1]].tolist()
            }
            if taken.isdisjoint(buses) and (has_turn[0] or self._toggles[at].max() <= 1):
                self.fit.accepted[at] ^= True
                self._toggles[at] += 1
                taken |= buses
        return ()

    def probe(self) -> Message:
        """Shake the critical readings. A rejected reading that moves with them was their only
        check, so either may be the bad one. This finds conflicts of any reach."""
        shake = np.where(self._critical(NEARLY_CRITICAL), _irregular(len(self.suspect)), 0.0)
        return self._load(shake)

    def push(self, boundary_step: Floats) -> Message:
        """Load the grid with every rival explanation at once."""
        fit = self.fit
        response = fit.system.times(fit.system.expand(boundary_step)) / fit.sigma
        self.suspect = ~fit.accepted & (np.abs(response) > COUPLED)
        self.suspect[self._unsettled] |= self._lag is None
        residual = self.residual()
        load = np.where(
            fit.accepted, -np.sign(residual) * REJECT_AT, residual / (1 + self.leverage)
        )
        load *= self.suspect
        rows, after = _toggled(self._rivals)
        load[rows] = np.where(fit.accepted[rows], -after, after)
        self.suspect[rows] = True
        return self._load(load)

    def conclude(self, boundary_step: Floats) -> Message:
        """Mark what the rivals move. Replies with χ², its degrees of freedom, the number of
        rejected and of judged readings, and the buses at which most readings are rejected."""
        fit = self.fit
        shift = fit.system.expand(boundary_step)
        doubt = np.abs(shift) + (0 if self._lag is None else np.abs(self._lag))
        moves = doubt > SHIFTED * np.sqrt(np.maximum(self.variance, 1e-12))
        self.in_doubt = moves[0::2] | moves[1::2]
        displaced = np.abs(fit.system.times(shift)) > SHIFTED * fit.sigma
        self.suspect |= displaced & self._critical(NEARLY_CRITICAL)
        counted = fit.accepted & (fit.equations.role <= Role.LAW)
        misfit = self.residual()[counted]
        freedom = np.sum(1 - self.leverage[counted])
        rejected = np.count_nonzero(~fit.accepted)
        return (
            np.array([misfit @ misfit, freedom, rejected, fit.judged.sum(), self._overruled()]),
        )

    def residual(self) -> Floats:
        return (self.fit.residual + self.fit.carried) / self.fit.sigma

    def normalized(self) -> Floats:
        """The same whether or not the reading is in the fit. NaN for a critical reading."""
        spread = np.where(self.fit.accepted, 1 - self.leverage, 1 + self.leverage)
        return self.residual() / np.sqrt(np.where(spread > CRITICAL, spread, np.nan))

    def critical(self) -> Bools:
        return self._critical(CRITICAL)

    def _critical(self, redundancy: float) -> Bools:
        return self.fit.accepted & self.fit.judged & (1 - self.leverage <= redundancy)

    def _load(self, load: Floats) -> Message:
        system = self.fit.system
        return (system.reduce(system.transposed_times(load / self.fit.sigma)),)

    def _overruled(self) -> int:
        at, size = self.fit.exact_model.at, self.fit.layout.size
        rejected = np.bincount(at[~self.fit.accepted], minlength=size)
        return int(np.sum((rejected >= 6) & (2 * rejected > np.bincount(at, minlength=size))))


def _toggled(exchanges: Exchanges) -> tuple[Ints, Floats]:
    return exchanges.rows[exchanges.toggled], exchanges.after[exchanges.toggled]


def _irregular(count: int) -> Floats:
    """Sizes between 1 and 3 with no pattern, so that two shakes seldom cancel."""
    return 1 + 2 * (np.arange(count) * 0.6180339887 % 1)
