"""Hypotheses for a cluster of symptoms that the linear model does not explain.

A wrong status can leave the fit in a minimum so far from the truth that no tangent leads back. It
then rejects readings that agree with each other, and only a trial can tell which branch is wrong.
"""

from collections.abc import Sequence

import numpy as np

from dse.areas.bad_data.thresholds import REJECT_AT
from dse.areas.model.hypotheses import Hypothesis
from dse.areas.model.symptoms import buses_of
from dse.areas.model.thresholds import CLUSTER, CURVATURE, NEARLY, PRICE
from dse.areas.refinement.gauss_newton import GaussNewton
from dse.arrays import Bools, Ints
from dse.grid.findings import Finding, Parameter
from dse.grid.readings import Kind
from dse.partition.live import LivePart

MOST_PROPOSED = 3  # for one area at a time: the stiffest branches, which can drag the fit furthest


def cluster_hypotheses(
    live: LivePart,
    fit: GaussNewton,
    symptoms: Ints,
    numbers: Ints,
    may_change: Bools,
    screened: Sequence[Hypothesis],
) -> list[Hypothesis]:
    """The other status of each branch in such a cluster that `may_change`.

    `symptoms` are rows, and `numbers` what the hypotheses call them.
    """
    if not (agreed := _agree_across_a_branch(fit, symptoms)).any():
        return []
    held, touched = live.held.network, live.buses[buses_of(fit, symptoms)]
    at_bus = np.bincount(
        np.append(touched[0], touched[1, touched[0] != touched[1]]), minlength=held.n_buses
    )
    beside = np.flatnonzero(may_change & (at_bus[held.from_bus] + at_bus[held.to_bus] >= 2))

    found, price, ends = [], PRICE[Parameter.STATUS], np.stack([held.from_bus, held.to_bus])
    for k in beside[np.argsort(np.abs(held.impedance[beside]), kind="stable")].tolist():
        around = ends[:, np.isin(ends, ends[:, k]).any(axis=0)]
        is_near = np.isin(touched, around).any(axis=0)
        near = numbers[is_near]
        explained = max((np.isin(near, one.explains).sum() for one in screened), default=0)
        if len(near) >= CLUSTER and 2 * explained <= len(near) and agreed[is_near].any():
            finding = Finding(Parameter.STATUS, k, int(held.closed[k]), int(not held.closed[k]))
            gain = REJECT_AT**2 * len(near)
            found.append(Hypothesis((finding,), gain, price, price - NEARLY, near, near))
    return found[:MOST_PROPOSED]


def _agree_across_a_branch(fit: GaussNewton, symptoms: Ints) -> Bools:
    """By symptom: it is an active flow, and another that is rejected misses by just as much, at
    the branch's other end or as the injection at its own."""
    rows, network = fit.equations.rows.take(symptoms), fit.layout.network
    residual, sigma = fit.residual[symptoms], fit.sigma[symptoms]
    starts, is_flow = rows.kind == Kind.P_FROM, np.isin(rows.kind, (Kind.P_FROM, Kind.P_TO))
    branch = rows.element * is_flow
    bus = np.where(starts, network.from_bus[branch], network.to_bus[branch])
    opposite = (rows.kind == Kind.P_TO) & starts[:, None] & (rows.element == branch[:, None])
    injected = (rows.kind == Kind.P_INJ) & is_flow[:, None] & (rows.element == bus[:, None])
    gap = np.abs(residual[:, None] + np.where(opposite, residual, -residual))
    noise = np.hypot(np.hypot(sigma[:, None], sigma), CURVATURE * residual[:, None])
    return np.asarray(((opposite | injected) & (gap < 2 * noise)).any(axis=1))
