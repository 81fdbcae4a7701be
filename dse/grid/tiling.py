"""A large connected grid, made of copies of a case on a square lattice."""

import math
from dataclasses import replace

import numpy as np

from dse.arrays import Complexes, Ints
from dse.errors import InputError
from dse.grid.admittance import admittances
from dse.grid.network import Dispatch, Network
from dse.grid.power_flow import PowerFlow

MAX_BUSES = 10_000_000
TIES_PER_SIDE = 4
TIE_IMPEDANCE = 0.002 + 0.02j
TILE_ANGLE = 0.005  # radians, either way: it drives up to 0.5 p.u. through a tie line


def tile(network: Network, copies: int) -> Network:
    """Join copies of the network by tie lines between like buses of neighbouring copies.

    Each copy keeps the case's solved voltages, turned by a small angle of its own, and its own
    slack. The loads at the tie lines' ends take up the flows that result, so the stored voltages
    solve the whole grid's power flow without that ever being run.
    """
    if copies == 1:
        return network
    if copies * network.n_buses > MAX_BUSES:
        raise InputError(
            f"simulate.tiles: {copies:,} copies of {network.name} exceed the limit of "
            f"{MAX_BUSES:,} buses. Use at most {MAX_BUSES // network.n_buses:,}."
        )
    turn = TILE_ANGLE * np.sin(np.arange(copies))  # irregular, yet the same on every run
    near, far = _tie_lines(network, copies)
    dispatch = _tiled_dispatch(network, turn, near, far)
    grid = _copies(network, copies)
    ties = np.ones(len(near))
    return replace(
        grid,
        slack_angle=grid.is_slack * (grid.slack_angle + np.repeat(turn, network.n_buses)),
        is_passive=grid.is_passive & (dispatch.load == 0),
        from_bus=np.append(grid.from_bus, near),
        to_bus=np.append(grid.to_bus, far),
        impedance=np.append(grid.impedance, TIE_IMPEDANCE * ties),
        shunt_from=np.append(grid.shunt_from, 0 * ties),
        shunt_to=np.append(grid.shunt_to, 0 * ties),
        tap=np.append(grid.tap, ties),
        in_service=np.append(grid.in_service, ties > 0),
        dispatch=dispatch,
    )


def _copies(network: Network, copies: int) -> Network:
    """Unconnected copies. Bus 17 of the fourth copy of a 118-bus case is bus 3017, in area 4."""
    n, m = network.n_buses, network.n_branches
    grid = network.part(np.tile(np.arange(n), copies), np.tile(np.arange(m), copies))
    copy, first_bus = np.repeat(np.arange(copies), n), np.repeat(n * np.arange(copies), m)
    ids = grid.bus_ids + copy * 10 ** len(str(network.bus_ids.max()))
    return replace(
        grid,
        name=f"{network.name}x{copies}",
        bus_ids=ids,
        internal_buses=tuple(ids[np.isin(grid.bus_ids, network.internal_buses)].tolist()),
        bus_area=copy + 1,
        from_bus=np.tile(network.from_bus, copies) + first_bus,
        to_bus=np.tile(network.to_bus, copies) + first_bus,
    )


def _tie_lines(network: Network, copies: int) -> tuple[Ints, Ints]:
    """Each copy is tied to the next in its row and in its column, at its best-connected buses."""
    ends = np.concatenate([network.from_bus[network.closed], network.to_bus[network.closed]])
    degree = np.bincount(ends, minlength=network.n_buses)
    mainland = np.flatnonzero(network.island == np.bincount(network.island).argmax())
    hubs = mainland[np.argsort(-degree[mainland], kind="stable")[: 2 * TIES_PER_SIDE]]
    width, n, copy = math.isqrt(copies - 1) + 1, network.n_buses, np.arange(copies)
    across = (n * copy[(copy % width < width - 1) & (copy + 1 < copies), None] + hubs[::2]).ravel()
    down = (n * copy[copy + width < copies, None] + hubs[1::2]).ravel()
    return np.append(across, down), np.append(across + n, down + n * width)


def _tiled_dispatch(network: Network, turn: Complexes, near: Ints, far: Ints) -> Dispatch:
    power_flow, n, copies = PowerFlow(network), network.n_buses, len(turn)
    state, dispatch = power_flow.solve(), power_flow.dispatch
    injection = state[:n] * (admittances(network).bus @ state).conj()
    generation = np.where(power_flow.regulated, injection + dispatch.load, dispatch.generation)
    voltage = np.outer(np.exp(1j * turn), state[:n]).ravel()
    load, current = np.tile(dispatch.load, copies), (voltage[near] - voltage[far]) / TIE_IMPEDANCE
    np.subtract.at(load, near, voltage[near] * current.conj())
    np.add.at(load, far, voltage[far] * current.conj())
    return Dispatch(load, np.tile(generation, copies), np.tile(dispatch.regulated, copies), voltage)
