"""The rejected readings that a model error could explain.

No branch parameter can reconcile readings that contradict each other by Kirchhoff's current law
alone. So a reading is no symptom if accepted ones fix the same flows by that law.
"""

from dataclasses import dataclass

import numpy as np

from dse.areas.bad_data.thresholds import REJECT_AT
from dse.areas.model.elements import Elements
from dse.areas.model.thresholds import CURVATURE
from dse.areas.refinement.equations import Role
from dse.areas.refinement.gauss_newton import GaussNewton
from dse.arrays import Bools, Floats, Ints
from dse.grid.readings import AT_BUS
from dse.linalg.native import Record, call

# The fit's variance of a flow over its meter's. It takes two other readings to get this low.
CONFIRMED = 0.7


@dataclass(frozen=True, eq=False)
class Symptoms:
    rows: Ints
    spread: Floats  # of each one's residual, in σ, with what the linear model may miss
    # By bus: the model has no load there and its reactive meter agrees, but the flows overrule it.
    is_idle: Bools


def find_symptoms(
    elements: Elements, fit: GaussNewton, residual: Floats, leverage: Floats, may_flow: Bools
) -> Symptoms:
    """`may_flow` marks the held branches that are open in the model but may carry power."""
    rows, network = fit.equations.rows, fit.layout.network
    beside_open = np.zeros(network.n_buses + 1, bool)  # the last stands for a dead bus
    beside_open[elements.ends[np.flatnonzero(may_flow)]] = True
    is_idle, shunt_in_doubt = _shunts(fit, elements.reactive_injections)
    ends = (np.ascontiguousarray(end, np.int64) for end in (network.from_bus, network.to_bus))
    graph = Record(
        network.n_buses,
        network.n_branches,
        *ends,
        network.is_transformer,
        beside_open,
        shunt_in_doubt,
    )
    meters = len(rows), rows.kind.astype(np.uint8), np.ascontiguousarray(rows.element, np.int64)
    believed, rejected = (
        fit.accepted & (fit.equations.role <= Role.LAW.value),
        np.flatnonzero(~fit.accepted),
    )
    explained = np.empty(len(rejected), bool)
    scratch = np.zeros(5 * network.n_buses + 2 * network.n_branches, np.uint8)
    asked = len(rejected), rejected, explained
    call("explain", graph, *meters, believed, leverage < CONFIRMED, *asked, scratch)
    found = rejected[~explained]
    return Symptoms(
        found, np.sqrt(1 + leverage[found] + (CURVATURE * residual[found]) ** 2), is_idle
    )


def buses_of(fit: GaussNewton, chosen: Ints) -> Ints:
    """Two for each of these rows: its branch's ends, or its bus twice."""
    rows, network = fit.equations.rows, fit.layout.network
    element, on_branch = rows.element[chosen], ~AT_BUS[rows.kind[chosen]]
    branch = element * on_branch
    return np.where(on_branch, [network.from_bus[branch], network.to_bus[branch]], element)


def may_be_open(elements: Elements, fit: GaussNewton) -> Bools:
    """By held branch: it is closed, and fewer than two accepted readings show power in it."""
    rows, live = fit.equations.rows, elements.live
    shows = fit.accepted & elements.is_flow & (np.abs(rows.value) > REJECT_AT * fit.sigma)
    few = np.zeros(elements.n_branches, bool)
    few[live.branches] = np.bincount(rows.element[shows], minlength=len(live.branches)) < 2
    return few


def _shunts(fit: GaussNewton, meters: Ints) -> tuple[Bools, Bools]:
    """The idle buses; and those at which a wrong shunt could upset the balance of reactive power
    unseen, or would explain the injection meter. `meters` are the rows of those injections."""
    rows, network = fit.equations.rows, fit.layout.network
    bus, noise = rows.element[meters], REJECT_AT * fit.sigma[meters]
    drawn = network.shunt.imag[bus] * np.abs(fit.state[bus]) ** 2
    rejected = ~fit.accepted[meters]
    idle = rejected & network.is_passive[bus] & (np.abs(rows.value[meters]) < noise)
    fits = np.abs(fit.residual[meters] - drawn) < 2 * noise
    doubtful = np.where(rejected, fits | idle, np.abs(drawn) > noise)
    doubtful |= fit.equations.role[meters] == Role.LAW.value
    is_idle, in_doubt = np.zeros((2, network.n_buses), bool)
    is_idle[bus[idle]] = in_doubt[bus[doubtful]] = True
    return is_idle, in_doubt
