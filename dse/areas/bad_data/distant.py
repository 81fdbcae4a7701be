"""Distant swaps: an accepted reading m is rejected in place of a rejected one n, wherever it is.

With c the response of m to a load on n, z the normalized residual of n, and r and ρ the residual
and redundancy of m, the loss changes by ΔJ = z² − (r − c z)² / (ρ + c²). That is also z′² − r² / ρ,
where z′ = (z √ρ + c r / √ρ) / √(ρ + c²) is what z becomes without m. So ΔJ is under the margin only
if |z′| < left = √(margin + r² / ρ), and that takes

    |c| × hidden > |z| − left,    where hidden = (|r| / √ρ + left) / √ρ.

Since |c| < 1, most rows are ruled out before any response is known.
"""

from collections.abc import Iterator

import numpy as np

from dse.areas.bad_data.identification import BadDataIdentification
from dse.areas.bad_data.thresholds import (
    ALTERNATIVE_MARGIN,
    COUPLED,
    LARGEST_USUAL_ERROR,
    LONG_ODDS,
    NO_REDUNDANCY,
    REJECT_AT,
)
from dse.arrays import Bools, Floats, Ints
from dse.linalg.columns import Loads, times
from dse.protocol.bad_data import CheckColumns
from dse.protocol.boundary import BoundaryColumns


def distant_swaps(
    verdicts: BadDataIdentification,
    residual: Floats,
    loads: Loads,
    checks: CheckColumns,
    boundary: BoundaryColumns,
) -> Iterator[tuple[Ints, Floats, Bools]]:
    """For swaps that cost little: the row m, the load on it, and whether that makes it suspect."""
    fit, size = verdicts.fit, np.abs(checks.residual)
    redundancy = np.maximum(1 - verdicts.leverage, 0) + NO_REDUNDANCY**2
    normalized = np.abs(residual) / (root := np.sqrt(redundancy))
    left = np.sqrt(ALTERNATIVE_MARGIN + normalized**2)
    hidden = (normalized + left) / root
    most = (hidden + left) * (fit.accepted & fit.equations.judged)  # the largest z within reach
    # A reading that fits as it is speaks against no other.
    columns = np.flatnonzero((size >= REJECT_AT) & (size < most.max(initial=0)))
    columns = columns[np.argsort(-size[columns], kind="stable")]
    for block, steps in loads.solved(checks.own[columns], boundary.values[columns]):
        z = checks.residual[columns[block]]
        rows = np.flatnonzero(most > abs(z[-1]))
        # Where nothing that m could hide moves n, the two verdicts have no bearing on each other.
        reach = times(fit.system, steps, hidden[rows] / fit.sigma[rows], rows)
        place, lane = np.divmod(np.flatnonzero(np.abs(reach) > COUPLED), reach.shape[1])
        rows, z = rows[place], z[lane]
        response = reach[place, lane] / hidden[rows]
        spread = redundancy[rows] + response**2
        error = (residual[rows] - response * z) / spread
        change = z**2 - error**2 * spread
        change += 4 * np.log(np.maximum(np.abs(error) / LARGEST_USUAL_ERROR, 1))
        if len(likely := np.flatnonzero(change < ALTERNATIVE_MARGIN)):
            odds, lane = np.exp(-np.maximum(change[likely], -ALTERNATIVE_MARGIN) / 2), lane[likely]
            weight = np.sqrt(odds / (1 + np.bincount(lane, odds)[lane]))
            yield rows[likely], -error[likely] * weight, change[likely] < LONG_ODDS
