"""An area's side of bad-data identification: which readings to reject."""

import numpy as np

from dse.areas.bad_data.conflicts import ConflictSearch, Evidence, Swap
from dse.areas.bad_data.thresholds import (
    CRITICAL,
    FAR_REACHING,
    LARGEST_GROWTH,
    LARGEST_OUTVOTE,
    LEAST_GAIN,
    MOST_TOGGLES,
    NO_REDUNDANCY,
    REJECT_AT,
    STALE,
    USUAL_LEVEL,
)
from dse.areas.refinement.gauss_newton import GaussNewton
from dse.areas.start import InitialEstimate
from dse.arrays import Bools, Floats, Ints
from dse.grid.readings import IS_POWER, Kind
from dse.protocol import bad_data
from dse.protocol.boundary import BoundaryCovariance, BoundaryValues
from dse.protocol.step import handles
from dse.protocol.wire import EMPTY, Message
from dse.settings import Settings


class BadDataIdentification:
    """It reads the fit, and never changes it: `next_verdicts` says what should change."""

    def __init__(
        self, fit: GaussNewton, search: ConflictSearch, settled: Floats | None = None
    ) -> None:
        """With `settled`, an earlier fit's normalized residuals, a change is made only if one of
        its rows has moved from there."""
        self.fit, self._search, self._settled = fit, search, settled
        self._moved = np.full(len(fit.accepted), settled is None)
        count = len(fit.accepted)
        self._toggles, self._searched = np.zeros(count, np.int8), np.full(count, np.inf)
        # As last examined:
        self.variance = np.zeros(2 * fit.layout.size)  # the diagonal of G⁻¹
        self.leverage = np.zeros(count)  # h, the diagonal of W H G⁻¹ Hᵀ
        self.alternatives: list[Swap] = []
        self.unsettled: list[Swap] = []  # the changes that pay, best first
        # From an unrefined estimate to the least-squares fit: Δx, and H Δx in σ.
        self.state_lag: Floats | None = None
        self.lag: Floats | float = 0.0

    @handles(bad_data.LAG)
    def note_lag(self, boundary: BoundaryValues) -> Message:
        self.state_lag = self.fit.system.expand(boundary.values)
        self.lag = self.fit.system.times(self.state_lag) / self.fit.sigma
        return EMPTY

    @handles(bad_data.EXAMINE)
    def examine(self, covariance: BoundaryCovariance) -> bad_data.Changes:
        """Price every change of verdict."""
        fit, value = self.fit, self.fit.equations.rows.value
        self.variance, row_variance = fit.system.invert(covariance.matrix)
        self.leverage = np.maximum(row_variance * fit.weighting.precision, 0)
        within_reach = fit.possible & fit.structure.plausibility.within_reach(value, fit.residual)
        movable = fit.equations.judged & (fit.accepted | within_reach)
        changes = self._swaps(movable) + self._singles(movable)
        sane = [one for one in changes if self._is_sane(one)]
        self.unsettled = sorted(sane, key=lambda one: one.change)
        if self._settled is not None:
            self._moved |= ~(np.abs(np.nan_to_num(self.normalized()) - self._settled) < STALE)
        allowed = [
            (one, n) for one in self.unsettled if (n := self._most_toggles(one)) < MOST_TOGGLES
        ]
        contested = max((-one.change for one, toggles in allowed if toggles > 1), default=0.0)
        return bad_data.Changes(len(allowed), -allowed[0][0].change if allowed else 0.0, contested)

    def next_verdicts(self, turn: bad_data.Turn) -> Bools | None:
        """The accepted rows after the best changes that share no bus; None if there is none.

        Neighbouring areas could undo each other's changes for ever, so a reading that has gone
        back and forth waits for its area's turn.
        """
        taken: set[int] = set()
        accepted, changed = self.fit.accepted.copy(), False
        limit = MOST_TOGGLES if turn.may_contest else 2
        for one in self.unsettled:
            if -one.change < turn.least_gain:
                break
            if self._most_toggles(one) < limit and taken.isdisjoint(reach := self._reach(one.rows)):
                # A well-predicted reading that comes back changes little around it.
                if accepted[one.rows].any() or self.leverage[one.rows].max() > 1:
                    taken |= reach
                accepted[one.rows] ^= True
                self._toggles[one.rows] += 1
                self._searched[one.rows] = np.inf
                changed = True
        return accepted if changed else None

    def residual(self) -> Floats:
        """In σ, at the least-squares fit: every price and variance here assumes that point."""
        return (self.fit.residual + self.fit.multiplier) / self.fit.sigma - self.lag

    def normalized(self) -> Floats:
        """The same whether or not the reading is in the fit. NaN if nothing checks it."""
        spread = self._spread()
        return self.residual() / np.sqrt(np.where(spread > NO_REDUNDANCY, spread, np.nan))

    def cost(self) -> Floats:
        """Each row's share of the truncated loss."""
        return np.where(self.fit.accepted, self.residual() ** 2, REJECT_AT**2)

    def critical(self, redundancy: float = CRITICAL) -> Bools:
        return self.fit.accepted & self.fit.equations.judged & (1 - self.leverage <= redundancy)

    def _spread(self) -> Floats:
        """The variance of each residual."""
        return np.where(self.fit.accepted, 1 - self.leverage, 1 + self.leverage)

    def _singles(self, movable: Bools) -> list[Swap]:
        """Readings on the wrong side of the threshold, and voltmeters that must come back."""
        accepted, residual, spread = self.fit.accepted, self.residual(), self._spread()
        value = self.fit.equations.rows.value
        excess = residual**2 - REJECT_AT**2 * spread
        wrong = movable & (spread > NO_REDUNDANCY) & np.where(accepted, excess > 0, excess < 0)
        insisting = self.fit.structure.plausibility.insists(slice(None), value, self.fit.residual)
        wrong |= movable & ~accepted & insisting
        return [
            Swap(-1, -abs(excess[k]) / spread[k], np.array([k]), residual[[k]] / spread[k])
            for k in np.flatnonzero(wrong)
        ]

    def _swaps(self, movable: Bools) -> list[Swap]:
        """Search where the residuals have changed, and wherever something was found before."""
        fit, rows, residual = self.fit, self.fit.equations.rows, self.residual()
        stale = np.flatnonzero(np.abs(residual - self._searched) > STALE)
        self._searched[stale] = residual[stale]
        wanted = np.zeros(fit.layout.size + 1, bool)
        wanted[self._search.buses_of(stale)] = True
        wanted[[one.bus for one in self.alternatives + self.unsettled]] = True
        power = np.where(IS_POWER[rows.kind], rows.value / fit.sigma, np.nan)
        evidence = Evidence(residual, self.leverage, 1 / fit.sigma, power, fit.accepted, movable)
        buses = np.flatnonzero(wanted[:-1])
        found, self.alternatives = self._search.run(fit.system, evidence, buses, REJECT_AT**2)
        found += self._level_swaps(movable)
        return [one for one in found if one.change < -LEAST_GAIN]

    def _level_swaps(self, movable: Bools) -> list[Swap]:
        """Where one voltmeter sets the level against another, the tie goes to the reading nearer
        1 p.u., however far apart they are."""
        fit, rows = self.fit, self.fit.equations.rows
        voltmeters = np.flatnonzero(movable & (rows.kind == Kind.VM))
        component, found = fit.layout.component[rows.element[voltmeters]], []
        for kept in np.flatnonzero(self.critical()[voltmeters]):
            for other in voltmeters[~fit.accepted[voltmeters] & (component == component[kept])]:
                pair = np.array([other, voltmeters[kept]])
                then, now = ((rows.value[pair] - 1) / USUAL_LEVEL) ** 2
                after = np.array([0, -fit.residual[other] / fit.sigma[pair[1]]])
                found.append(Swap(rows.element[other], then - now, pair, after))
        return found

    def _is_sane(self, swap: Swap) -> bool:
        fit, rows, value = self.fit, swap.rows, self.fit.equations.rows.value
        dropped = fit.accepted[rows]
        left = dropped * swap.after * fit.sigma[rows]
        if fit.structure.plausibility.insists(rows, value, left).any():
            return False
        if swap.bus < 0:
            return True
        if not dropped.any():
            size = np.abs(fit.residual[rows]) / (fit.sigma[rows] * np.sqrt(1 + self.leverage[rows]))
            return bool(size.min() < LARGEST_OUTVOTE)
        largest = max(np.abs(value[rows]).max(), 1.0)
        return bool(np.abs(value[rows] - left).max() < LARGEST_GROWTH * largest)

    def _reach(self, rows: Ints) -> set[int]:
        """The buses of these rows. A voltmeter or angle meter that has much say in its own fit sets
        the level for all the others, however far away, so such meters share an imagined bus."""
        kind = self.fit.equations.rows.kind[rows]
        far = kind[(kind <= Kind.VA) & (self.leverage[rows] > FAR_REACHING)]
        return {*self._search.buses_of(rows).tolist(), *(-1 - far.astype(int)).tolist()}

    def _most_toggles(self, swap: Swap) -> int:
        return int(self._toggles[swap.rows].max()) if self._moved[swap.rows].any() else MOST_TOGGLES


def own_verdicts(fit: GaussNewton, initial: InitialEstimate, settings: Settings) -> Bools:
    """The rows that a starting method accepts: by what it removed, by its outlier vector, or else
    by its residuals."""
    equations, rows = fit.equations, fit.equations.rows
    if initial.removed is not None:
        return ~(equations.judged & np.append(initial.removed, False)[equations.source])
    misfit = fit.structure.model.residuals(rows.value, fit.state)
    if initial.outliers is not None and settings.loss != "wls":
        outliers = np.append(initial.outliers, np.nan)[equations.source]
        allowed = 0 if settings.loss == "wlav" else settings.huber_lambda
        own = np.where(outliers == 0, 0, np.abs(outliers) + allowed * rows.sigma)
        misfit = np.where(np.isnan(own), misfit, own)
    return ~equations.judged | (np.abs(misfit) <= REJECT_AT * rows.sigma)
