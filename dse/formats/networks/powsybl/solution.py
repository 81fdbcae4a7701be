"""The model's stored solution: its voltages, its dispatch and its angle references."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dse.arrays import Complexes
from dse.formats.networks.powsybl.layout import Layout
from dse.formats.networks.powsybl.parts import Device
from dse.grid.admittance import admittances
from dse.grid.equipment import Role
from dse.grid.network import Dispatch, Network


def with_dispatch(network: Network, layout: Layout) -> Network:
    """Stored powers and voltages where the file has them, and otherwise its set points."""
    stored = stored_voltages(network, layout)
    load, generation = np.zeros((2, network.n_buses), dtype=complex)
    magnitude, regulated = np.abs(stored), np.zeros(network.n_buses, dtype=bool)
    for bus, device in injections(layout):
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


def injections(layout: Layout) -> list[tuple[int, Device]]:
    return [
        (layout.bus_of[device.node], device)
        for device in layout.parts.devices
        if device.role == Role.INJECTION and device.connected
    ]


def stored_voltages(network: Network, layout: Layout) -> Complexes:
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
