"""The rejected readings that a model error could explain.

No branch parameter can reconcile readings that contradict each other by Kirchhoff's current law
alone. So a reading is no symptom if accepted ones fix the same flows by that law.
"""

import numpy as np

from dse.areas.bad_data.thresholds import REJECT_AT
from dse.areas.refinement.equations import Role
from dse.areas.refinement.gauss_newton import GaussNewton
from dse.arrays import Bools, Floats, Ints
from dse.grid.readings import AT_BUS, IS_ACTIVE, IS_INJECTION, IS_POWER, IS_REACTIVE, Kind
from dse.partition.live import LivePart

SWEEPS = 4  # of the current law. Each reaches one bus further.
# The fit's variance of a flow over its meter's. It takes two other readings to get this low.
CONFIRMED = 0.7


def find_symptoms(fit: GaussNewton, leverage: Floats, beside_open: Bools) -> Ints:
    """`beside_open` marks the buses at which a branch that is open in the model may carry power."""
    rows, network = fit.equations.rows, fit.layout.network
    believed = fit.accepted & (fit.equations.role <= Role.LAW)
    explained = np.zeros(len(rows), bool)
    for sort, loose in ((IS_ACTIVE, beside_open), (IS_REACTIVE, beside_open | _shunts(fit))):
        injections = np.flatnonzero((sort & IS_INJECTION)[rows.kind])
        flows = np.flatnonzero((sort & ~AT_BUS)[rows.kind])
        fixed, balanced = np.zeros(network.n_branches, bool), np.zeros(network.n_buses, bool)
        fixed[rows.element[flows[believed[flows]]]] = True
        balanced[rows.element[injections[believed[injections]]]] = True
        confirmed = np.zeros(network.n_branches, bool)
        confirmed[rows.element[flows[leverage[flows] < CONFIRMED]]] = True
        for _ in range(SWEEPS):
            last = balanced & (_count_at_buses(fit, ~fixed) == 1)
            settles = last & ~loose
            fixed |= settles[network.from_bus] | settles[network.to_bus]
            last &= ~beside_open  # a wrong shunt alone cannot move a flow that others confirm
            fixed |= confirmed & (last[network.from_bus] | last[network.to_bus])
        all_fixed = ~loose & (_count_at_buses(fit, ~fixed) == 0)
        explained[flows] = fixed[rows.element[flows]]
        explained[injections] = all_fixed[rows.element[injections]]

    # A voltmeter is contradicted by one at the other end of a line whose reactive flow is fixed.
    voltmeters = np.flatnonzero(rows.kind == Kind.VM)
    measured, checked = np.zeros((2, network.n_buses), bool)
    measured[rows.element[voltmeters[believed[voltmeters]]]] = True
    lines = fixed & ~network.is_transformer
    checked[network.from_bus[lines & measured[network.to_bus]]] = True
    checked[network.to_bus[lines & measured[network.from_bus]]] = True
    explained[voltmeters] = (checked | measured)[rows.element[voltmeters]]
    return np.flatnonzero(~fit.accepted & ~explained)


def buses_of(fit: GaussNewton, chosen: Ints) -> Ints:
    """Two for each of these rows: its branch's ends, or its bus twice."""
    rows, network = fit.equations.rows, fit.layout.network
    element, on_branch = rows.element[chosen], ~AT_BUS[rows.kind[chosen]]
    branch = element * on_branch
    return np.where(on_branch, [network.from_bus[branch], network.to_bus[branch]], element)


def may_be_open(live: LivePart, fit: GaussNewton) -> Bools:
    """By held branch: it is closed, and fewer than two accepted readings show power in it."""
    rows = fit.equations.rows
    shows = fit.accepted & (IS_POWER & ~AT_BUS)[rows.kind]
    shows &= np.abs(rows.value) > REJECT_AT * fit.sigma
    count = np.bincount(live.branches[rows.element[shows]], minlength=live.held.network.n_branches)
    return live.held.network.closed & (count < 2)


def _shunts(fit: GaussNewton) -> Bools:
    """The buses at which a wrong shunt could upset the balance of reactive power unseen, or would
    explain the injection meter."""
    rows, network = fit.equations.rows, fit.layout.network
    meters = np.flatnonzero(rows.kind == Kind.Q_INJ)
    bus, noise = rows.element[meters], REJECT_AT * fit.sigma[meters]
    drawn = network.shunt.imag[bus] * np.abs(fit.state[bus]) ** 2
    rejected, idle = ~fit.accepted[meters], np.abs(rows.value[meters]) < noise
    fits = np.abs(fit.residual[meters] - drawn) < 2 * noise
    doubtful = np.where(rejected, fits | (idle & network.is_passive[bus]), np.abs(drawn) > noise)
    doubtful |= fit.equations.role[meters] == Role.LAW
    return np.bincount(bus[doubtful], minlength=network.n_buses) > 0


def _count_at_buses(fit: GaussNewton, branches: Bools) -> Ints:
    network = fit.layout.network
    ends = np.append(network.from_bus[branches], network.to_bus[branches])
    return np.bincount(ends, minlength=network.n_buses)
