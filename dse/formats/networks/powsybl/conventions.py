"""Reads a CGMES model as the tool that solved it did, on the points where tools differ.

The files do not record these, but the stored solution shows them: it balances under one reading.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dse.arrays import Bools, Floats
from dse.formats.networks.powsybl.layout import Layout
from dse.formats.networks.powsybl.solution import injections, stored_voltages
from dse.grid.admittance import admittances
from dse.grid.network import Network
from dse.grid.tap_changer import TapChanger

Change = Callable[[Network, Bools], Network]  # applied to the marked branches
_ROUNDING = 1e-7  # per unit; mismatches below this say nothing of the model


def as_solved(network: Network, layout: Layout) -> Network:
    """Each operator's branches are judged apart, since each may have used another tool."""
    if not np.isfinite([bus.voltage for bus in layout.buses]).any():
        return network
    balance = _Balance(network, layout)
    lumped = np.array([branch.lumped_shunt for branch in layout.branches])
    lumped[network.shunt_from == 0] = ""
    shifts_at_end_2 = np.array([branch.shifts_at_end_2 for branch in layout.branches])
    halved, moved = partial(_shunts_moved, share=0.5), partial(_shunts_moved, share=1.0)
    points: list[tuple[Bools, dict[str, Change]]] = [
        (shifts_at_end_2, {"Phase shifts on a second winding are reversed": _shifts_reversed}),
        (
            lumped == "transformer",
            {
                "Magnetizing admittances are split between the two ends": halved,
                "Magnetizing admittances stand on the second winding": moved,
            },
        ),
        (lumped == "boundary", {"Boundary lines' charging is split between the two ends": halved}),
    ]
    notices = list(network.notices)
    for branches, readings in points:
        for words, chosen in balance.choose(network, branches, readings).items():
            network = readings[words](network, chosen)
            notices.append(
                f"{words} in {chosen.sum()} of {branches.sum()} branches, since the stored "
                "solution balances best that way."
            )
    return replace(network, notices=tuple(notices))


class _Balance:
    """The stored solution's power mismatch, summed over the buses that couplers join."""

    def __init__(self, network: Network, layout: Layout) -> None:
        self._layout = layout
        self._injection = np.where([bus.takes_power for bus in layout.buses], np.nan, 0j)
        for bus, device in injections(layout):
            self._injection[bus] -= device.power
        joined = np.isin(np.arange(network.n_branches), network.couplers)
        self._group = replace(network, in_service=joined).island
        stored = np.isfinite([bus.voltage for bus in layout.buses])
        self._is_stored = np.bincount(self._group, stored) > 0

    def choose(
        self, network: Network, branches: Bools, readings: dict[str, Change]
    ) -> dict[str, Bools]:
        """The branches that are better read another way than pypowsybl's, by that way.

        The measure is the geometric mean of the mismatch at their buses, which a few wrong
        injections do not sway. It must halve, so that a solution which fits no way changes nothing.
        """
        if not branches.any():
            return {}
        now, area = self._log_mismatch(network), network.bus_area[network.from_bus]
        gains = {
            words: now - self._log_mismatch(change(network, branches))
            for words, change in readings.items()
        }
        chosen: dict[str, Bools] = {}
        for number in np.unique(area[branches]):
            own = branches & (area == number)
            ends = np.stack([network.from_bus, network.to_bus])[:, own & network.closed]
            near = np.unique(self._group[ends])
            near = near[np.isfinite(now[near]) & self._is_stored[near]]
            gain = {words: gains[words][near].sum() for words in readings}
            best = max(gain, key=gain.__getitem__)
            if gain[best] > len(near) * np.log(2):
                chosen[best] = chosen.get(best, False) | own
        return chosen

    def _log_mismatch(self, network: Network) -> Floats:
        voltage = stored_voltages(network, self._layout)
        current = admittances(network, stand_in=True).bus @ voltage
        mismatch = voltage * current.conj() - self._injection
        sums = (np.bincount(self._group, part) for part in (mismatch.real, mismatch.imag))
        return np.log(np.hypot(*sums) + _ROUNDING)


def _shifts_reversed(network: Network, branches: Bools) -> Network:
    return replace(
        network,
        tap=np.where(branches, network.tap.conj(), network.tap),
        tap_changers=_changers(network, branches, lambda own: replace(own, taps=own.taps.conj())),
    )


def _shunts_moved(network: Network, branches: Bools, share: float) -> Network:
    """From the from end, where pypowsybl has all of it, `share` moves to the to end."""

    def moved(changer: TapChanger) -> TapChanger:
        whole = changer.shunts_from
        assert whole is not None
        return replace(changer, shunts_from=(1 - share) * whole, shunts_to=share * whole)

    return replace(
        network,
        shunt_from=(1 - share * branches) * network.shunt_from,
        shunt_to=network.shunt_to + share * branches * network.shunt_from,
        tap_changers=_changers(network, branches, moved),
    )


def _changers(
    network: Network, branches: Bools, change: Callable[[TapChanger], TapChanger]
) -> dict[int, TapChanger]:
    return {
        k: replace(change(own), second=own.second and change(own.second)) if branches[k] else own
        for k, own in network.tap_changers.items()
    }
