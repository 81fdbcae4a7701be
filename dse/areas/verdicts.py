"""An area's side of bad-data identification: which readings to reject."""

from collections.abc import Callable

import numpy as np

from dse.areas.conflicts import ConflictSearch, Evidence, Exchange
from dse.areas.fit import Fit
from dse.arrays import Bools, Floats, Ints
from dse.coordinator.team import Message
from dse.grid.readings import IS_POWER, Kind

REJECT_AT = 4.0  # normalized residual
LEAST_GAIN = 0.5  # an exchange must lower the loss by this much
MOST_TOGGLES = 4  # after this many changes of verdict a reading is left, as a suspect
# Below the first redundancy (1 − leverage) an error of 40 σ would pass. The second is rounding.
CRITICAL, NO_REDUNDANCY = 0.01, 1e-4
FAR_REACHING = 0.02  # leverage
# A bus is searched again once a residual there has moved by this many σ.
STALE = 0.3


class Verdicts:
    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self._search = ConflictSearch(fit.exact_model.rows, fit.equations.rows.kind)
        self.steps: dict[str, Callable[..., Message]] = {
            "judge.examine": self.examine,
            "judge.toggle": self.toggle,
        }

    def begin(self) -> None:
        count = len(self.fit.judged)
        self._toggles, self._searched = np.zeros(count, np.int8), np.full(count, np.inf)
        self.lag: Floats | float = 0.0  # by row, in σ: from an unrefined estimate to that fit
        self.rivals: list[Exchange] = []
        self.unsettled: list[Exchange] = []  # the changes that pay, best first

    def examine(self, boundary_covariance: Floats) -> Message:
        """Price every change of verdict. Replies with how many may be made, and the best gain
        among those that would go back and forth."""
        self.variance, row_variance = self.fit.system.invert(boundary_covariance)
        self.leverage = np.maximum(row_variance * self.fit.precision, 0)
        fit, value = self.fit, self.fit.equations.rows.value
        within_reach = fit.possible & fit.plausibility.within_reach(value, fit.residual)
        movable = fit.judged & (fit.accepted | within_reach)
        changes = self._exchanges(movable) + self._singles(movable)
        insists = fit.plausibility.insists
        sane = [
            one
            for one in changes
            if not insists(
                one.rows, value, fit.accepted[one.rows] * one.after * fit.sigma[one.rows]
            ).any()
        ]
        self.unsettled = sorted(sane, key=lambda one: one.change)
        allowed = [
            (one, n) for one in self.unsettled if (n := self._most_toggles(one)) < MOST_TOGGLES
        ]
        contested = max((-one.change for one, toggles in allowed if toggles > 1), default=0.0)
        return (np.array([len(allowed), contested]),)

    def toggle(self, has_turn: Floats) -> Message:
        """Make the best changes that share no bus. Neighbouring areas could undo each other's for
        ever, so a reading that has gone back and forth waits for its area's turn."""
        taken: set[int] = set()
        limit = MOST_TOGGLES if has_turn[0] else 2
        for one in self.unsettled:
            if self._most_toggles(one) < limit and taken.isdisjoint(reach := self._reach(one.rows)):
                # A well-predicted reading that comes back changes little around it.
                if self.fit.accepted[one.rows].any() or self.leverage[one.rows].max() > 1:
                    taken |= reach
                self.fit.toggle(one.rows)
                self._toggles[one.rows] += 1
                self._searched[one.rows] = np.inf
        return ()

    def residual(self) -> Floats:
        """In σ, at the least-squares fit: every price and variance here assumes that point."""
        return (self.fit.residual + self.fit.carried) / self.fit.sigma - self.lag

    def normalized(self) -> Floats:
        """The same whether or not the reading is in the fit. NaN if nothing checks it."""
        spread = self._spread()
        return self.residual() / np.sqrt(np.where(spread > NO_REDUNDANCY, spread, np.nan))

    def critical(self, redundancy: float = CRITICAL) -> Bools:
        return self.fit.accepted & self.fit.judged & (1 - self.leverage <= redundancy)

    def _spread(self) -> Floats:
        """The variance of each residual."""
        return np.where(self.fit.accepted, 1 - self.leverage, 1 + self.leverage)

    def _singles(self, movable: Bools) -> list[Exchange]:
        """Readings on the wrong side of the threshold, and voltmeters that must come back."""
        accepted, residual, spread = self.fit.accepted, self.residual(), self._spread()
        value = self.fit.equations.rows.value
        excess = residual**2 - REJECT_AT**2 * spread
        wrong = movable & (spread > NO_REDUNDANCY) & np.where(accepted, excess > 0, excess < 0)
        insisting = self.fit.plausibility.insists(slice(None), value, self.fit.residual)
        wrong |= movable & ~accepted & insisting
        return [
            Exchange(-1, -abs(excess[k]) / spread[k], np.array([k]), residual[[k]] / spread[k])
            for k in np.flatnonzero(wrong)
        ]

    def _exchanges(self, movable: Bools) -> list[Exchange]:
        """Search where the residuals have changed, and wherever something was found before."""
        fit, rows, residual = self.fit, self.fit.equations.rows, self.residual()
        stale = np.flatnonzero(np.abs(residual - self._searched) > STALE)
        self._searched[stale] = residual[stale]
        wanted = np.zeros(fit.layout.size + 1, bool)
        wanted[self._search.buses_of(stale)] = True
        wanted[[one.bus for one in self.rivals + self.unsettled]] = True
        power = np.where(IS_POWER[rows.kind], rows.value / fit.sigma, np.nan)
        evidence = Evidence(residual, self.leverage, 1 / fit.sigma, power, fit.accepted, movable)
        buses = np.flatnonzero(wanted[:-1])
        found, self.rivals = self._search.run(fit.system, evidence, buses, REJECT_AT**2)
        return [one for one in found if one.change < -LEAST_GAIN]

    def _reach(self, rows: Ints) -> set[int]:
        """The buses of these rows. A voltmeter or angle meter that has much say in its own fit sets
        the level for all the others, however far away, so such meters share an imagined bus."""
        kind = self.fit.equations.rows.kind[rows]
        far = kind[(kind <= Kind.VA) & (self.leverage[rows] > FAR_REACHING)]
        return {*self._search.buses_of(rows).tolist(), *(-1 - far.astype(int)).tolist()}

    def _most_toggles(self, exchange: Exchange) -> int:
        return int(self._toggles[exchange.rows].max())
