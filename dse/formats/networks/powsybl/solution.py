"""The model's stored solution: its dispatch, its angle references, and where it put its shunts."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dse.arrays import Complexes, Floats
from dse.formats.networks.powsybl.layout import Layout
from dse.formats.networks.powsybl.parts import Device
from dse.grid.admittance import admittances
from dse.grid.equipment import Role
from dse.grid.network import Dispatch, Network
from dse.grid.tap_changer import TapChanger

# The share of a lumped shunt that stands at the to end, besides pypowsybl's own 0.
_PLACES = {
    "transformer": {0.5: "split between their ends", 1.0: "on their second winding"},
    "boundary": {0.5: "split between their ends"},
}
_SHUNTS = {"transformer": "transformers' magnetizing", "boundary": "boundary lines' charging"}
_ROUNDING = 1e-7  # per unit; mismatches below this say nothing of the model


def with_dispatch(network: Network, layout: Layout) -> Network:
    """Stored powers and voltages where the file has them, and otherwise its set points."""
    stored = _stored_voltages(network, layout)
    load, generation = np.zeros((2, network.n_buses), dtype=complex)
    magnitude, regulated = np.abs(stored), np.zeros(network.n_buses, dtype=bool)
    for bus, device in _injections(layout):
        power = np.nan_to_num(device.power if np.isfinite(device.power) else device.scheduled)
        if device.kind == "load":
            load[bus] += power
        else:
            generation[bus] -= power
        if device.set_point is not None:
            regulated[bus] = True
            magnitude[bus] = device.set_point if np.isnan(magnitude[bus]) else magnitude[bus]
    angle = np.nan_to_num(np.angle(stored))
    voltage = np.nan_to_num(magnitude, nan=1.0) * np.exp(1j * angle)

    # One slack for each island: the file's choice, or else the largest regulating generation.
    chosen = np.full(network.n_buses, np.inf)
    for rank, node in reversed(list(enumerate(layout.parts.references))):
        if layout.bus_of[node] >= 0:
            chosen[layout.bus_of[node]] = rank
    order = np.lexsort((-generation.real, network.is_passive, ~regulated, chosen))
    order = order[network.energized[order]]
    is_slack = np.zeros(network.n_buses, dtype=bool)
    is_slack[order[np.unique(network.island[order], return_index=True)[1]]] = True
    dispatch = Dispatch(load, generation, regulated, voltage)
    return replace(network, dispatch=dispatch, is_slack=is_slack, slack_angle=is_slack * angle)


def with_shunts_as_solved(network: Network, layout: Layout) -> Network:
    """Place each operator's lumped shunts where the stored solution balances best.

    Tools differ in this, and CGMES does not record it. The measure is the geometric mean of the
    power mismatch at the branches' buses, which a few wrong injections do not sway. A place must
    halve it, so that a solution which fits none leaves the model as pypowsybl reads it.
    """
    injection = np.where([bus.takes_power for bus in layout.buses], np.nan, 0j)
    for bus, device in _injections(layout):
        injection[bus] -= device.power
    joined = np.isin(np.arange(network.n_branches), network.couplers)
    group = replace(network, in_service=joined).island
    kinds = np.array([branch.lumped_shunt for branch in layout.branches])
    has_shunt = network.closed & (network.shunt_from != 0)
    area = network.bus_area[network.from_bus]

    def misfit(trial: Network) -> Floats:
        voltage = _stored_voltages(trial, layout)
        mismatch = voltage * (admittances(trial, stand_in=True).bus @ voltage).conj() - injection
        total = np.bincount(group, mismatch.real) + 1j * np.bincount(group, mismatch.imag)
        return np.log(np.abs(total) + _ROUNDING)

    is_stored = np.bincount(group, np.isfinite([bus.voltage for bus in layout.buses])) > 0
    notices = []
    for kind, places in _PLACES.items():
        movable = has_shunt & (kinds == kind)
        if not (movable.any() and is_stored.any()):
            continue
        now, shares = misfit(network), np.zeros(network.n_branches)
        gains = {share: now - misfit(_placed(network, movable * share)) for share in places}
        for number in np.unique(area[movable]):
            own = movable & (area == number)
            near = np.unique(group[np.append(network.from_bus[own], network.to_bus[own])])
            near = near[np.isfinite(now[near]) & is_stored[near]]
            gain = {share: gains[share][near].sum() for share in places}
            best = max(gain, key=lambda share: gain[share])
            if gain[best] > len(near) * np.log(2):
                shares[own] = best
        network = _placed(network, shares)
        notices += [
            f"{np.count_nonzero(shares == share)} {_SHUNTS[kind]} admittances are {words}, "
            "since the stored solution balances best that way."
            for share, words in places.items()
            if share in shares
        ]
    return replace(network, notices=(*network.notices, *notices))


def _placed(network: Network, shares: Floats) -> Network:
    def moved(changer: TapChanger | None, share: float) -> TapChanger | None:
        if changer is None or changer.shunts_from is None or share == 0:
            return changer
        whole, second = changer.shunts_from, moved(changer.second, share)
        return replace(
            changer, shunts_from=(1 - share) * whole, shunts_to=share * whole, second=second
        )

    return replace(
        network,
        shunt_from=(1 - shares) * network.shunt_from,
        shunt_to=network.shunt_to + shares * network.shunt_from,
        tap_changers={k: moved(c, shares[k]) or c for k, c in network.tap_changers.items()},
    )


def _injections(layout: Layout) -> list[tuple[int, Device]]:
    return [
        (layout.bus_of[device.node], device)
        for device in layout.parts.devices
        if device.role == Role.INJECTION and device.connected
    ]


def _stored_voltages(network: Network, layout: Layout) -> Complexes:
    """NaN where unknown. Files leave out star points and open ends: there, Y v = 0 gives them."""
    voltage = np.array([bus.voltage for bus in layout.buses], dtype=complex)
    known = np.isfinite(voltage)
    wanted = ~known & network.energized
    unsolved = network.island[wanted & ~network.is_passive]
    wanted &= np.isin(network.island, network.island[known]) & ~np.isin(network.island, unsolved)
    if wanted.any():
        rows = admittances(network, stand_in=True).bus[np.flatnonzero(wanted)]
        with suppress(RuntimeError):  # singular
            inner = splu(sparse.csc_array(rows[:, np.flatnonzero(wanted)]))
            voltage[wanted] = inner.solve(-(rows @ np.where(known, voltage, 0)))
    return voltage
