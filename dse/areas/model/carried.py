"""A fit in terms that outlast a change of the model, so that another fit can start from it."""

from dataclasses import dataclass

import numpy as np

from dse.areas.layout import AreaLayout
from dse.arrays import Bools, Complexes, Floats, Ints
from dse.partition.live import LivePart


@dataclass(frozen=True, eq=False)
class Verdicts:
    accepted: Bools
    normalized: Floats  # NaN for a reading that was in no fit
    cost: Floats  # its share of the truncated loss

    def take(self, rows: Ints) -> "Verdicts":
        return Verdicts(self.accepted[rows], self.normalized[rows], self.cost[rows])


@dataclass(frozen=True, eq=False)
class Carried:
    """By held bus, branch and reading. NaN where the part was not live."""

    voltage: Complexes
    current: Complexes  # through the series impedance, toward the to end
    verdicts: Verdicts | None = None

    @classmethod
    def of(cls, live: LivePart, layout: AreaLayout, state: Complexes) -> "Carried":
        held = live.held.network
        voltage, current = (np.full(n, np.nan, complex) for n in (held.n_buses, held.n_branches))
        voltage[live.buses] = state[: len(live.buses)]
        current[live.branches] = layout.series_current(state)
        return cls(voltage, current)

    def state(self, live: LivePart, layout: AreaLayout) -> Complexes:
        """A bus that has come alive takes a neighbour's voltage, and a branch its Ohmic current."""
        network, voltage = layout.network, self.voltage[live.buses]
        near, far, tap = network.from_bus, network.to_bus, network.tap
        while (unknown := np.isnan(voltage)).any():
            down, up = unknown[far] & ~unknown[near], unknown[near] & ~unknown[far]
            if not (down.any() or up.any()):
                voltage[unknown] = 1.0
            voltage[far[down]] = voltage[near[down]] / tap[down]
            voltage[near[up]] = voltage[far[up]] * tap[up]
        current = self.current[live.branches]
        current[network.couplers] = np.nan_to_num(current[network.couplers])
        inner = voltage[near] / tap - current / network.admittance
        return np.append(voltage, np.where(np.isnan(inner), voltage[far], inner)[layout.inner])
