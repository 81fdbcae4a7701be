"""How far an estimate of simulated data is from the truth, and how close it could have come."""

from dataclasses import dataclass, replace

import numpy as np

from dse.analysis.honesty import score_findings, score_verdicts
from dse.analysis.impedance_priors import fit_with_impedance_priors
from dse.analysis.observability import analyse
from dse.areas.regression import Regression
from dse.arrays import Bools, Complexes, Floats
from dse.estimators.wls import MAX_ITERATIONS, least_squares
from dse.grid.findings import amended
from dse.grid.network import Network
from dse.grid.readings import AT_BUS, Readings
from dse.grid.simulate import Scan
from dse.records import Estimate, MeterStatus

Scores = dict[str, float | int | bool | None]

BEST_SHARE = 0.99
# The oracle stops at steps of this many σ, which leave its error right to four digits.
ORACLE_TOLERANCE = 1e-2
# It needs about four steps. But a huge grid has a spur whose flow readings are all bad, where it
# never settles, so its steps times its readings are limited too.
ORACLE_ROWS = 20_000_000
# An oracle's error below this is rounding, as on noiseless data, and no ratio is taken to it.
ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Oracle:
    """Weighted least squares, started at the true state and told which readings are bad.

    It has the true statuses, taps and σ. Of inexact impedances it knows the spread.
    """

    regression: Regression
    voltage: Complexes  # NaN where the good readings do not determine it
    converged: bool


def fit_oracle(network: Network, scan: Scan, exact: Readings | None = None) -> Oracle:
    """`exact` holds the pseudo-measurements that the estimator had too."""
    good = scan.readings.take(~scan.bad)
    good = replace(good, sigma=good.sigma * scan.understated)
    if scan.grid is not None:
        network = amended(scan.grid.model, scan.grid.errors)
        good = good.take(_on_live_parts(network, good))
    good = good if exact is None else good + exact
    regression = Regression(network, good)
    limit = int(np.clip(ORACLE_ROWS // max(len(good), 1), 6, MAX_ITERATIONS))
    fit = least_squares(regression, scan.state, tolerance=ORACLE_TOLERANCE, max_iterations=limit)
    # Where the good readings say nothing the fit stays at the truth, which is no estimate.
    known = network.energized.copy()
    if _leans_on_damping(regression):
        known &= ~analyse(network, good).unobservable
    if scan.spread:
        fit = fit_with_impedance_priors(regression, scan.state, scan.spread)
    return Oracle(regression, np.where(known, fit.state[: network.n_buses], np.nan), fit.converged)


def _on_live_parts(network: Network, readings: Readings) -> Bools:
    site = readings.element + network.n_buses * ~AT_BUS[readings.kind]
    return np.append(network.energized, network.closed)[site]


def _leans_on_damping(regression: Regression) -> bool:
    """Whether the last gain matrix is all but singular: one solve that spares most analyses."""
    free = regression.free.copy()
    free[: 2 * regression.network.n_buses] &= np.repeat(regression.network.energized, 2)
    probe = free * np.random.default_rng(0).normal(size=len(free))
    return bool(np.abs(regression.normal.solve(regression.damping * probe)).max() > 1e-3)


def score(network: Network, scan: Scan, estimate: Estimate, oracle: Oracle | None = None) -> Scores:
    """The estimate's error beside the oracle's, and how well it found the bad readings.

    A bus without an estimate is counted in `unscored_buses`, and left out of the oracle's error
    too. One that only bad readings see is left out of the oracle's error alone.
    A figure that does not exist is None.
    """
    oracle = oracle or fit_oracle(network, scan)
    estimated = network.energized & np.isfinite(estimate.voltage)
    errors = bus_errors(network, estimate.voltage, scan.state)
    floor = bus_errors(network, np.where(estimated, oracle.voltage, np.nan), scan.state)
    flagged = estimate.meter_status[: len(scan.bad)] == MeterStatus.BAD
    return {
        **_compare("", rms(errors), rms(floor)),
        **_compare("_99", rms(errors, BEST_SHARE), rms(floor, BEST_SHARE)),
        "precision": _share(scan.bad[flagged]),
        "recall": _share(flagged[scan.bad]),
        "unscored_buses": int(np.count_nonzero(network.energized & ~estimated)),
        "oracle_blind_buses": int(np.count_nonzero(estimated & np.isnan(oracle.voltage))),
        "oracle_converged": oracle.converged,
        **score_verdicts(network, scan, estimate),
        **score_findings(scan, estimate),
    }


def bus_errors(network: Network, voltage: Complexes, truth: Complexes) -> Floats:
    """|v̂ − v| by bus, after each island's best rotation. NaN where there is no estimate."""
    island, truth = network.island, truth[: network.n_buses]
    voltage = np.where(network.energized, voltage, np.nan)
    overlap = np.nan_to_num(truth * voltage.conj(), posinf=0, neginf=0)
    turn = np.arctan2(np.bincount(island, overlap.imag), np.bincount(island, overlap.real))
    return np.abs(voltage * np.exp(1j * turn[island]) - truth)


def cramer_rao_bound(network: Network, scan: Scan, oracle: Oracle, buses: Bools) -> float | None:
    """The least RMS error over these buses that an unbiased estimator can expect.

    It is the trace of the good readings' inverse Fisher information at the true state, less each
    island's common rotation, which the error leaves out as well.
    """
    regression, count = oracle.regression, network.n_buses
    buses = buses & np.isfinite(oracle.voltage)
    if not buses.any():
        return None
    jacobian, normal = regression.jacobian(scan.state), regression.normal
    normal.factor(jacobian.data, regression.working_sigma(jacobian) ** -2.0, regression.damping)
    variance = normal.invert()[0] * regression.free
    squared = buses * np.abs(scan.state[:count]) ** 2
    angles, magnitudes = slice(0, 2 * count, 2), slice(1, 2 * count, 2)
    total = squared @ variance[angles] + buses @ variance[magnitudes]

    rotation = np.zeros(len(variance))  # islands are independent, so one solve serves them all
    size = np.bincount(network.island, squared)[network.island]
    rotation[angles] = np.divide(squared, np.sqrt(size), out=np.zeros(count), where=buses)
    rotation *= regression.free
    return float(np.sqrt(max(total - rotation @ normal.solve(rotation), 0) / buses.sum()))


def rms(errors: Floats, best_share: float = 1.0) -> float | None:
    """Over the smallest `best_share` of the errors that are not NaN."""
    sizes = np.sort(np.abs(errors[~np.isnan(errors)]))
    sizes = sizes[: int(np.ceil(best_share * len(sizes)))]
    return float(np.sqrt(np.mean(sizes**2))) if len(sizes) else None


def _compare(suffix: str, error: float | None, floor: float | None) -> Scores:
    ratio = error / floor if error is not None and floor and floor > ROUNDING else None
    return {f"error{suffix}": error, f"oracle_error{suffix}": floor, f"error_ratio{suffix}": ratio}


def _share(flags: Bools) -> float:
    """1 for none at all: no alarm was false, or no bad reading was missed."""
    return float(flags.mean()) if len(flags) else 1.0
