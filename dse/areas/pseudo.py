"""Which of the pseudo-measurements on offer an area takes."""

from dataclasses import dataclass, replace

import numpy as np

from dse.areas.layout import AreaLayout
from dse.areas.observability import ObservableSet
from dse.arrays import Bools
from dse.grid.readings import Readings


@dataclass(frozen=True, eq=False)
class Supplement:
    used: Bools  # by reading
    needy: Bools | None  # by bus: the meters alone leave it unknown

    @classmethod
    def of(
        cls, layout: AreaLayout, readings: Readings, is_pseudo: Bools, alone: ObservableSet
    ) -> "Supplement":
        """The injections at the unknown buses, and at their neighbours."""
        network, needy = layout.network, ~(alone.angle_known & alone.magnitude_known)
        beside, touches = needy.copy(), needy[network.from_bus] | needy[network.to_bus]
        beside[network.from_bus[touches]] = beside[network.to_bus[touches]] = True
        return cls(~is_pseudo | beside[readings.element * is_pseudo], needy)

    def over_all(self, found: ObservableSet) -> ObservableSet:
        """What was found for the readings in use, for all on offer."""
        relevant = np.zeros(len(self.used), bool)
        relevant[self.used] = found.relevant
        return replace(found, relevant=relevant, rests_on_pseudo=self.needy)
