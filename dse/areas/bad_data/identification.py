"""An area's side of bad-data identification: which readings to reject."""

from collections import Counter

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
    SMEAR,
    STALE,
    USUAL_LEVEL,
)
from dse.areas.refinement.gauss_newton import GaussNewton
from dse.areas.start import InitialEstimate
from dse.arrays import Bools, Floats
from dse.grid.readings import Kind
from dse.linalg.native import call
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
        self._evidence = Evidence(search.sort)
        # By row: how often its verdict has changed, and in how many of the area's earlier turns.
        self._toggles, self._turns = Counter[int](), Counter[int]()
        self._in_this_turn: set[int] = set()
        # As last examined:
        self.variance = np.zeros(2 * fit.layout.size)  # the diagonal of G⁻¹
        self.leverage = self._evidence.leverage  # h, the diagonal of W H G⁻¹ Hᵀ
        self.alternatives: list[Swap] = []
        self.unsettled: list[Swap] = []  # the changes that pay, best first
        self._open: list[Swap] = []  # those that may be made
        self.covariance: Floats | None = None  # of the boundary, if there are any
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
        self.variance, row_variance = self.fit.system.invert(covariance.matrix)
        singles = self._weigh(row_variance)
        sane = [one for one in self._swaps() + singles if self._is_sane(one)]
        self.unsettled = sorted(sane, key=lambda one: one.change)
        if self._settled is not None:
            self._moved |= ~(np.abs(np.nan_to_num(self.normalized()) - self._settled) < STALE)
        self._open = allowed = [one for one in self.unsettled if self._may_change(one)]
        self.covariance = covariance.matrix if allowed else None
        contested = max((-one.change for one in allowed if self._is_contested(one)), default=0.0)
        return bad_data.Changes(len(allowed), -allowed[0].change if allowed else 0.0, contested)

    def next_verdicts(self, turn: bad_data.Turn) -> tuple[Bools, bool] | None:
        """The accepted rows after the best changes that share no bus, and whether those will
        disturb other readings. None if there is no change to make.

        Neighbouring areas could undo each other's changes for ever, so a reading that has gone
        back and forth waits for its area's turn.
        """
        if not self._open:
            return None
        taken: set[int] = set()
        accepted, changed = self.fit.accepted.copy(), set[int]()
        smear = -SMEAR * self._open[0].change
        least_gain = max(turn.least_gain, smear if smear > REJECT_AT**2 else 0.0)
        for one in self._open:
            if -one.change < least_gain:
                break
            rows = one.rows.tolist()
            may = changed.isdisjoint(rows) and (turn.may_contest or not self._is_contested(one))
            if may and taken.isdisjoint(reach := self._reach(rows)):
                # A well-predicted reading that comes back changes little around it.
                if any(accepted[row] or self.leverage[row] > 1 for row in rows):
                    taken |= reach
                accepted[one.rows] ^= True
                changed.update(rows)
        self._toggles.update(changed)
        self._in_this_turn |= changed
        self._evidence.searched[list(changed)] = np.inf
        return (accepted, bool(taken)) if changed else None

    def end_turn(self) -> None:
        self._turns.update(self._in_this_turn)
        self._in_this_turn, self.covariance = set(), None

    def residual(self) -> Floats:
        """In σ, at the least-squares fit: every price and variance here assumes that point."""
        fit = self.fit
        target = fit.residual if fit.multiplier is None else fit.residual + fit.multiplier
        return target / fit.sigma - self.lag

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

    def _weigh(self, row_variance: Floats) -> list[Swap]:
        """Bring the evidence up to date. Returns the changes of a single reading."""
        fit, evidence, price = self.fit, self._evidence, REJECT_AT**2
        lag, rows = None if self.state_lag is None else self.lag, np.empty(len(row_variance), int)
        limits = price, NO_REDUNDANCY, STALE
        count = call(
            "weigh_evidence", fit.record, evidence.record, row_variance, lag, *limits, rows
        )
        if not count:
            return []
        rows = rows[:count].copy()
        residual, leverage = evidence.residual[rows], self.leverage[rows]
        spread = np.where(fit.accepted[rows], 1 - leverage, 1 + leverage)
        changes, after = (-np.abs(residual**2 / spread - price)).tolist(), residual / spread
        return [Swap(-1, *one) for one in zip(changes, rows[:, None], after[:, None], strict=True)]

    def _swaps(self) -> list[Swap]:
        """Search where the residuals have changed, and wherever something was found before."""
        wanted = np.zeros(self.fit.layout.size + 1, bool)
        wanted[[one.bus for one in self.alternatives + self.unsettled]] = True
        found, self.alternatives = self._search.run(self.fit, self._evidence, wanted, REJECT_AT**2)
        return [one for one in found + self._level_swaps() if one.change < -LEAST_GAIN]

    def _level_swaps(self) -> list[Swap]:
        """Where one voltmeter sets the level against another, the tie goes to the reading nearer
        1 p.u., however far apart they are."""
        fit, rows = self.fit, self.fit.equations.rows
        is_voltmeter = self._evidence.movable & fit.structure.plausibility.is_voltmeter
        critical, found = np.flatnonzero(self.critical() & is_voltmeter), []
        for kept in critical:
            rejected = np.flatnonzero(is_voltmeter & ~fit.accepted)
            component = fit.layout.component[rows.element[[kept, *rejected]]]
            for other in rejected[component[1:] == component[0]]:
                pair = np.array([other, kept])
                then, now = ((rows.value[pair] - 1) / USUAL_LEVEL) ** 2
                after = np.array([0, -fit.residual[other] / fit.sigma[kept]])
                found.append(Swap(rows.element[other], then - now, pair, after))
        return found

    def _is_sane(self, swap: Swap) -> bool:
        fit, rows, value = self.fit, swap.rows, self.fit.equations.rows.value
        dropped = fit.accepted[rows]
        left = dropped * swap.after * fit.sigma[rows]
        if call("any_insists", fit.record, len(rows), rows, left):
            return False
        if swap.bus < 0:
            return True
        if not dropped.any():
            size = np.abs(fit.residual[rows]) / (fit.sigma[rows] * np.sqrt(1 + self.leverage[rows]))
            return bool(size.min() < LARGEST_OUTVOTE)
        largest = max(np.abs(value[rows]).max(), 1.0)
        return bool(np.abs(value[rows] - left).max() < LARGEST_GROWTH * largest)

    def _reach(self, rows: list[int]) -> set[int]:
        """The buses of these rows. A voltmeter or angle meter that has much say in its own fit sets
        the level for all the others, however far away, so such meters share an imagined bus."""
        kind, reach = self.fit.equations.rows.kind, set()
        for row in rows:
            reach.update(self._search.buses_of(row))
            if self.leverage[row] > FAR_REACHING and int(kind[row]) <= Kind.VA:
                reach.add(-1 - int(kind[row]))
        return reach

    def _may_change(self, swap: Swap) -> bool:
        if self._settled is not None and not self._moved[swap.rows].any():
            return False
        return all(self._toggles[row] < MOST_TOGGLES for row in swap.rows.tolist())

    def _is_contested(self, swap: Swap) -> bool:
        return any(self._turns[row] > 1 for row in swap.rows.tolist())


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
