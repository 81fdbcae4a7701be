"""The estimate of an area's live part, spread over all that it holds, with the model's doubts."""

from dataclasses import replace

import numpy as np

from dse.areas.bad_data.thresholds import REJECT_AT, SHIFTED
from dse.areas.model.trials import Trials
from dse.arrays import Bools, Ints
from dse.grid.findings import Parameter, Verdict
from dse.grid.readings import IS_ANGLE, Readings
from dse.partition.live import LivePart
from dse.records import BusStatus, Estimate, MeterStatus, Reason


def held_estimate(
    part: Estimate, live: LivePart, rows: Ints, readings: Readings, trials: Trials
) -> Estimate:
    """`rows` are the readings on the live part."""
    whole = part
    if live.area is not live.held:
        whole = Estimate.blank(live.held.network, len(readings))
        whole.fill(part, live.buses, live.branches, rows)
        for one in trials.findings:
            if one.parameter == Parameter.ENERGIZED and one.is_correction and not one.value:
                whole.bus_reason[one.element] = Reason.DEAD
        _judge_dormant(whole, readings, np.setdiff1d(np.arange(len(readings)), rows))
    if not trials.findings and not trials.alternatives:
        return whole
    doubted = _doubted(whole, live, trials) & (whole.bus_status == BusStatus.OK)
    whole.bus_status[doubted], whole.bus_reason[doubted] = BusStatus.UNCERTAIN, Reason.MODEL
    for ratio in trials.alternatives:
        whole.vm_std[:] = np.hypot(whole.vm_std, np.nan_to_num(np.abs(ratio) - 1))
        whole.va_std[:] = np.hypot(
            whole.va_std, np.nan_to_num(np.angle(ratio)) * (whole.va_std > 0)
        )
    whole.meter_status[trials.disputed & (whole.meter_status == MeterStatus.BAD)] = (
        MeterStatus.SUSPECT
    )
    return replace(whole, findings=trials.findings)


def _judge_dormant(whole: Estimate, readings: Readings, rows: Ints) -> None:
    """They should read zero. An angle there means nothing."""
    rows = rows[~IS_ANGLE[readings.kind[rows]] & (readings.sigma[rows] > 0)]
    size = readings.value[rows] / readings.sigma[rows]
    whole.fitted[rows], whole.normalized_residual[rows] = 0.0, size
    whole.meter_status[rows] = np.where(np.abs(size) > REJECT_AT, MeterStatus.BAD, MeterStatus.OK)


def _doubted(whole: Estimate, live: LivePart, trials: Trials) -> Bools:
    """The buses of each unsettled finding, and those that it would move, or kill."""
    network = live.held.network
    doubted = np.zeros(network.n_buses, bool)
    for one in trials.findings:
        if one.verdict in (Verdict.SUSPECTED, Verdict.LIKELIEST):
            at = one.element
            doubted[[at] if one.at_bus else [network.from_bus[at], network.to_bus[at]]] = True
    for ratio in trials.alternatives:
        doubted |= np.abs(np.abs(ratio) - 1) > SHIFTED * whole.vm_std
        doubted |= np.abs(np.angle(ratio)) > SHIFTED * np.maximum(whole.va_std, 1e-6)
    return doubted
