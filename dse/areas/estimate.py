"""Turn an area's finished fit into its `Estimate`."""

import numpy as np

from dse.areas.bad_data.identification import BadDataIdentification
from dse.areas.bad_data.sensitivity import ErrorSensitivity
from dse.areas.refinement.equations import COUPLER_FLOW_SIGMA, Role
from dse.areas.start import AreaScan
from dse.arrays import Bools, Complexes, Floats, Ints
from dse.grid.readings import Kind
from dse.records import BusStatus, Estimate, MeterStatus, Reason

# Beyond these standard deviations the linearization that they come from no longer holds.
WIDE_MAGNITUDE = 0.1
WIDE_ANGLE = 0.3


def summarize(sensitivity: ErrorSensitivity, scan: AreaScan, outliers: Floats | None) -> Estimate:
    fit, verdicts, observable = sensitivity.fit, sensitivity.verdicts, scan.observable
    n = fit.layout.network.n_buses
    va_std, vm_std = np.sqrt(sensitivity.variance[: 2 * n]).reshape(n, 2).T.copy()
    va_std[observable.pinned_angles] = 0
    wide = (vm_std > WIDE_MAGNITUDE) | (va_std > WIDE_ANGLE)
    unknown = ~(observable.angle_known & observable.magnitude_known)
    unknown |= wide & observable.level_guessed
    causes = {
        Reason.UNMETERED: unknown,
        Reason.PSEUDO: np.zeros(n, bool)
        | (observable.rests_on_pseudo is not None and observable.rests_on_pseudo),
        Reason.UNREFERENCED: observable.frame > 0,
    }
    reason = np.where(sensitivity.reason[:n], sensitivity.reason[:n], wide * Reason.WIDE)
    reason = np.select(list(causes.values()), list(causes), reason)
    status = np.select(
        [unknown, reason > 0], [BusStatus.UNOBSERVABLE, BusStatus.UNCERTAIN], BusStatus.OK
    )
    injection, flow_from, flow_to = _powers(verdicts, unknown, observable.frame)

    meter_status = np.select(
        [sensitivity.suspect, ~fit.accepted, verdicts.critical()],
        [MeterStatus.SUSPECT, MeterStatus.BAD, MeterStatus.CRITICAL],
        MeterStatus.OK,
    )
    source, count = fit.equations.source, len(scan.readings)
    return Estimate(
        voltage=np.where(unknown, np.nan, fit.state[:n]),
        injection=injection,
        vm_std=np.where(unknown, np.nan, vm_std),
        va_std=np.where(unknown, np.nan, va_std),
        bus_status=status,
        bus_reason=reason,
        flow_from=flow_from,
        flow_to=flow_to,
        fitted=_by_reading(fit.structure.model.values(fit.state), source, count, np.nan),
        normalized_residual=_by_reading(verdicts.normalized(), source, count, np.nan),
        outlier=np.full(count, np.nan) if outliers is None else outliers,
        meter_status=_by_reading(meter_status, source, count, MeterStatus.UNUSED),
    )


def _powers(
    verdicts: BadDataIdentification, unknown: Bools, frame: Ints
) -> tuple[Complexes, Complexes, Complexes]:
    """Injections and flows at both ends; NaN where they rest on something unknown."""
    fit, layout = verdicts.fit, verdicts.fit.layout
    network, y, state, rows = layout.network, layout.admittances, fit.state, fit.equations.rows
    near, far = network.from_bus, network.to_bus
    blind = unknown[near] | unknown[far] | (frame[near] != frame[far])
    guessed = (fit.equations.role == Role.PRIOR) & (rows.sigma == COUPLER_FLOW_SIGMA)
    blind[rows.element[guessed & (verdicts.leverage > 1e-3)]] = True
    beside_blind = np.zeros(network.n_buses, bool)
    beside_blind[near[blind]] = beside_blind[far[blind]] = True
    beside_blind[rows.element[(rows.kind == Kind.Q_INJ) & fit.accepted]] = False
    _, injected, into_from, into_to, _ = np.split(y.table @ state, y.first_rows[1:-1])
    nothing = complex(np.nan, np.nan)
    return (
        np.where(beside_blind | unknown, nothing, state[: len(unknown)] * injected.conj()),
        np.where(blind, nothing, state[near] * into_from.conj()),
        np.where(blind, nothing, state[far] * into_to.conj()),
    )


def _by_reading(by_row: Floats, source: Ints, count: int, missing: float) -> Floats:
    """The rows that stand for no reading all land in one spare place at the end."""
    spread = np.full(count + 1, missing, dtype=by_row.dtype)
    spread[source] = by_row
    return spread[:count]
