"""A utility's network and readings on the agreed MVA base, still in its own numbering."""

from dataclasses import replace

import numpy as np

from dse.arrays import Floats
from dse.federation.folder import Folder
from dse.federation.ties import Tie
from dse.grid.measurements import Measurements
from dse.grid.network import Network
from dse.grid.readings import IS_ANGLE, IS_CURRENT, IS_POWER, IS_REPORT, Readings, meter_bus

_FOREIGN_METER = "the meter is at a neighbour's bus, and only its owner may enter it"


class UtilityNetwork:
    def __init__(self, folder: Folder, utility: int, base_mva: float) -> None:
        self.network = _rebased(folder.network, base_mva)
        self.is_own = folder.owner == utility
        self.passive, self._folder = folder.passive, folder
        self.passive_by_model = folder.passive_by_model
        branches = np.array([tie.branch for tie in folder.ties], int)
        far = np.array([tie.far_bus for tie in folder.ties], int)
        own = self.network.from_bus[branches] + self.network.to_bus[branches] - far
        self.tie_branches, self.tie_ends = branches, np.stack([own, far], axis=1)

    def ties(self) -> list[Tie]:
        network = self.network
        numbers = np.unique(self.tie_ends, return_inverse=True)[1].reshape(-1, 2).tolist()
        return [
            Tie(
                name=row.name,
                neighbour=row.neighbour,
                own_end=own_number,
                far_end=far_number,
                starts_here=network.from_bus[row.branch] == own,
                closed=network.closed[row.branch],
                own_kv=network.base_kv[own],
                far_kv=network.base_kv[far],
                impedance=network.impedance[row.branch],
                shunt_from=network.shunt_from[row.branch],
                shunt_to=network.shunt_to[row.branch],
                tap=network.tap[row.branch],
                can_close=bool(network.can_close[row.branch]),
            )
            for row, (own, far), (own_number, far_number) in zip(
                self._folder.ties, self.tie_ends, numbers, strict=True
            )
        ]

    def adopt(self, measurements: Measurements) -> Measurements:
        """The table on the agreed base, with the meters at neighbours' buses marked unused."""
        readings = measurements.readings
        scales = (IS_POWER | (IS_CURRENT & ~IS_ANGLE))[readings.kind]
        ratio = np.where(scales, self._folder.network.base_mva / self.network.base_mva, 1.0)
        foreign = ~self.is_own[meter_bus(self.network, readings.kind, readings.element)]
        foreign &= ~IS_REPORT[readings.kind]  # either side may report a tie's switch or tap
        return replace(
            measurements.without(np.where(foreign, _FOREIGN_METER, "").astype(object)),
            readings=_scaled(readings, ratio),
            unit=measurements.unit / ratio,
            unused=np.where(foreign, _FOREIGN_METER, measurements.unused),
        )


def _rebased(network: Network, base_mva: float) -> Network:
    ratio, dispatch = network.base_mva / base_mva, network.dispatch
    return replace(
        network,
        base_mva=base_mva,
        dispatch=dispatch
        and replace(dispatch, load=dispatch.load * ratio, generation=dispatch.generation * ratio),
        shunt=network.shunt * ratio,
        impedance=network.impedance / ratio,
        shunt_from=network.shunt_from * ratio,
        shunt_to=network.shunt_to * ratio,
        tap_changers={
            k: replace(c, impedances=c.impedances / ratio) for k, c in network.tap_changers.items()
        },
    )


def _scaled(readings: Readings, ratio: Floats) -> Readings:
    scaled = replace(readings, value=readings.value * ratio, sigma=readings.sigma * ratio)
    if not readings.bounded:
        return scaled
    lower, upper = readings.bounds()
    return replace(scaled, lower=lower * ratio, upper=upper * ratio)
