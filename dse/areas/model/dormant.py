"""Readings on open branches and dead buses. They are evidence too: each should read zero."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dse.areas.bad_data.thresholds import REJECT_AT
from dse.areas.model.hypotheses import Hypothesis
from dse.areas.model.thresholds import DEAD_VOLTAGE, ONE_READING, PRICE
from dse.arrays import Bools, Floats, Ints
from dse.grid.findings import Finding, Parameter
from dse.grid.readings import AT_BUS, IS_ANGLE, Kind, Readings
from dse.partition.area import Area


def cost_at_zero(readings: Readings, scale: float) -> Floats:
    """Each reading's share of the truncated loss, if its true value is 0."""
    size = np.abs(readings.value) / np.maximum(scale * readings.sigma, 1e-30)
    return np.minimum(size, REJECT_AT) ** 2 * ~IS_ANGLE[readings.kind]


def dormant_evidence(
    held: Area, readings: Readings, cost: Callable[[], Floats]
) -> tuple[Floats, list[Hypothesis]]:
    """By branch, the loss of its readings if it is open and has any, or else −1; and the hypotheses
    that need no linear model. `cost` gives `cost_at_zero`, which most areas have no need of."""
    network, open_cost = held.network, np.full(held.network.n_branches, -1.0)
    zero = np.flatnonzero((readings.kind == Kind.VM.value) & (readings.value < DEAD_VOLTAGE))
    zero = zero[network.energized[readings.element[zero]]]
    found = _dead_sections(held, readings, zero, cost()) if len(zero) else []
    if network.closed.all():
        return open_cost, found
    rows, costs = np.flatnonzero(~AT_BUS[readings.kind]), cost()
    rows = rows[~network.closed[readings.element[rows]]]
    branch = readings.element[rows]
    open_cost[branch] = np.bincount(branch, costs[rows])[branch]
    return open_cost, _closings(held, readings, costs, np.maximum(open_cost, 0)) + found


def _closings(held: Area, readings: Readings, cost: Floats, on_branch: Floats) -> list[Hypothesis]:
    """A section that is wrongly dead, and an open tie that is its neighbour's to screen and whose
    readings here show a flow."""
    network, price = held.network, PRICE[Parameter.STATUS]
    at_bus = np.flatnonzero(AT_BUS[readings.kind])
    unexplained = np.bincount(readings.element[at_bus], cost[at_bus], network.n_buses)
    unexplained *= ~network.energized
    gain = on_branch + unexplained[network.from_bus] + unexplained[network.to_bus]
    unscreened = (network.from_bus >= held.n_owned) | (gain > on_branch)
    promising = ~network.closed & network.can_close & unscreened & (gain >= ONE_READING)
    closings = [
        Hypothesis((Finding(Parameter.STATUS, k, 0, 1),), gain[k], price, ONE_READING)
        for k in np.flatnonzero(promising).tolist()
    ]
    return closings + _live_sections(held, unexplained, on_branch)


def reads_live(readings: Readings, n_buses: int) -> Bools:
    voltmeters = (readings.kind == Kind.VM) & (readings.value >= DEAD_VOLTAGE)
    return np.bincount(readings.element[voltmeters], minlength=n_buses) > 0


def _live_sections(held: Area, by_bus: Floats, by_branch: Floats) -> list[Hypothesis]:
    """Buses out of service whose readings are not zero, with each open branch that could feed them.

    The costs are those of the readings at zero.
    """
    network, found = held.network, []
    near, far, is_out = network.from_bus, network.to_bus, ~network.bus_in_service
    feeds = np.flatnonzero(~network.in_service & (is_out[near] != is_out[far]))
    section = _components(held, is_out, network.in_service) if len(feeds) else near[:0]
    for k in feeds.tolist():
        inside = is_out & np.isin(section, section[[near[k], far[k]]])
        gain = by_bus[inside].sum() + by_branch[inside[near] | inside[far]].sum()
        if gain >= ONE_READING and not (network.in_service & (inside[near] != inside[far])).any():
            live = [Finding(Parameter.ENERGIZED, b, 0, 1) for b in np.flatnonzero(inside).tolist()]
            findings = Finding(Parameter.STATUS, k, 0, 1), *live
            found.append(Hypothesis(findings, gain, PRICE[Parameter.STATUS], ONE_READING))
    return found


def _dead_sections(held: Area, readings: Readings, zero: Ints, cost: Floats) -> list[Hypothesis]:
    """Buses whose voltmeters read `zero`, with those that only they link to a live voltmeter."""
    network, n = held.network, held.network.n_buses
    lives = reads_live(readings, n) | (np.arange(n) >= held.n_owned)
    is_dead = (np.bincount(readings.element[zero], minlength=n) > 0) & ~lives
    rest = _components(held, ~is_dead, network.closed)
    is_dead |= network.energized & ~np.isin(rest, rest[lives])
    section, found = _components(held, is_dead, network.closed), []
    for label in np.unique(section[readings.element[zero]][is_dead[readings.element[zero]]]):
        inside = is_dead & (section == label)
        feeds = network.closed & (inside[network.from_bus] != inside[network.to_bus])
        findings = [Finding(Parameter.STATUS, k, 1, 0) for k in np.flatnonzero(feeds).tolist()]
        findings += [Finding(Parameter.ENERGIZED, k, 1, 0) for k in np.flatnonzero(inside).tolist()]
        gain = max(cost[zero[inside[readings.element[zero]]]].sum(), REJECT_AT**2)
        found.append(Hypothesis(tuple(findings), gain, PRICE[Parameter.STATUS], ONE_READING))
    return found


def _components(held: Area, among: Bools, branches: Bools) -> Ints:
    network = held.network
    links = branches & among[network.from_bus] & among[network.to_bus]
    ends = network.from_bus[links], network.to_bus[links]
    graph = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(network.n_buses,) * 2)
    return np.asarray(connected_components(graph, directed=False)[1])
