"""The σ that the conic stage works with when it only has to land near the answer."""

from dataclasses import dataclass

import numpy as np

from dse.areas.conic.lifted_readings import LiftedReadings
from dse.arrays import Floats
from dse.grid.readings import IS_CURRENT, Kind
from dse.protocol.conic import ReadingSums

SIGMA_RANGE = 0.1, 100.0  # in multiples of the typical σ
VOLTMETER_SIGMA_RANGE = 2e-4, 0.2  # of |V|²
RESOLUTION = 1e-7  # no row is asked to resolve an entry of W more finely
# Past this many typical sizes, a reading's σ grows in proportion to it, up to a limit.
LARGE_READING, MOST_DOUBT = 2.0, 100.0


@dataclass(frozen=True)
class Typical:
    """Geometric means over the power and current readings of all areas, per unit."""

    sigma: float = 0.01
    size: float = 1.0

    @classmethod
    def from_sums(cls, sums: ReadingSums) -> "Typical":
        logs = np.array([sums.log_sigma, sums.log_size])
        return cls(*np.exp(logs / sums.count)) if sums.count else cls()


def reading_sums(readings: LiftedReadings) -> ReadingSums:
    rows = (readings.kind != Kind.VM) & (readings.sigma > 0)
    size, slope = _sizes(readings)[rows], _slopes(readings, readings.sigma**0.5)[rows]
    sigma = np.clip(readings.sigma[rows] / slope, 1e-6, 1.0)
    return ReadingSums(len(size), np.log(sigma).sum(), np.log(np.maximum(size, 10 * sigma)).sum())


def conditioned_sigma(readings: LiftedReadings, typical: Typical) -> Floats:
    """Each row's σ, held to a range that a solver takes in its stride."""
    # An ammeter stuck at zero must not gain weight from the squaring.
    usual = typical.sigma * _slopes(readings, typical.size)
    sigma = np.where(
        readings.kind == Kind.VM,
        np.clip(readings.sigma, *VOLTMETER_SIGMA_RANGE),
        np.clip(readings.sigma, SIGMA_RANGE[0] * usual, SIGMA_RANGE[1] * usual),
    )
    largest = np.maximum.reduceat(np.abs(readings.matrix.data), readings.matrix.indptr[:-1])
    return np.maximum(sigma, RESOLUTION * largest)


def doubt(readings: LiftedReadings, typical: Typical) -> Floats:
    """A factor on σ, so that where wild readings outnumber sound ones they still lose the vote.

    It depends on the readings alone. Weights that follow the residuals would change the problem
    under the multipliers, and ADMM then fails to settle.
    """
    ratio = _sizes(readings) / (LARGE_READING * typical.size)
    return np.where(readings.kind == Kind.VM, 1.0, np.clip(ratio, 1.0, MOST_DOUBT))


def _sizes(readings: LiftedReadings) -> Floats:
    size = np.abs(readings.value)
    return np.where(IS_CURRENT[readings.kind], np.sqrt(size), size)


def _slopes(readings: LiftedReadings, least_current: Floats | float) -> Floats:
    """By how much squaring has multiplied a current's σ; 1 for any other row."""
    return np.where(IS_CURRENT[readings.kind], 2 * np.maximum(_sizes(readings), least_current), 1.0)
