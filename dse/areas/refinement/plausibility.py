"""Readings too wild to be fitted. Where few meters check it, one could drag |V| to any size."""

import numpy as np

from dse.arrays import Bools, Complexes, Floats, Ints
from dse.grid.readings import IS_ANGLE, IS_POWER, Kind, Readings

HIGHEST_VOLTAGE = 1.4  # behind a power or a current
HIGHEST_VOLTMETER = 2.0
NOISE = 6.0  # σ


class Plausibility:
    """fit.h has the rules that depend on the residuals."""

    def __init__(self, sizes: tuple[Floats, Floats, Complexes], kind: Ints) -> None:
        """`sizes` are the model's."""
        largest, swing, own = sizes  # the angles can add `swing` to a power, or take it away
        is_angle, is_power, square = IS_ANGLE[kind], IS_POWER[kind], HIGHEST_VOLTAGE**2
        self.is_voltmeter = kind == Kind.VM
        self.strongest = np.where(is_angle, np.inf, largest)
        self._low = square * (np.minimum(own.real, 0) - swing)
        self._high = square * (np.maximum(own.real, 0) + swing)
        rest = np.flatnonzero(~is_power)
        reach = np.maximum(HIGHEST_VOLTAGE * (swing[rest] + np.abs(own[rest])), HIGHEST_VOLTMETER)
        reach[is_angle[rest]] = np.inf
        self._low[rest], self._high[rest] = -reach, reach

    def possible(self, readings: Readings) -> Bools:
        """Readings that some voltages of a sane size would produce, at whatever angles."""
        noise = NOISE * readings.sigma
        return (readings.value >= self._low - noise) & (readings.value <= self._high + noise)
