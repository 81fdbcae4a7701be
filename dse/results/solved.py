"""One scan's inputs and estimate, side by side. Tables, summary and report are views of this."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dse.arrays import Bools, Floats, Ints, Texts
from dse.grid.findings import Parameter, Verdict
from dse.grid.measurements import Measurements
from dse.grid.model import wrapped
from dse.grid.network import Network
from dse.grid.readings import AT_BUS, IS_ANGLE, Kind, Readings
from dse.records import BusStatus, Estimate, MeterStatus
from dse.results.names import Names

_MISSED = 3.0  # in σ; a suspect reading this far from the fit is one that was set aside


@dataclass(frozen=True, eq=False)
class SolvedScan:
    network: Network
    measurements: Measurements
    estimate: Estimate  # its readings are the usable rows of `measurements`
    area: Texts  # by bus
    reported: Ints  # the buses to report on: all, or a utility's own

    @cached_property
    def names(self) -> Names:
        return Names.of(self.network, self.measurements)

    @cached_property
    def usable(self) -> Ints:
        return self.measurements.usable

    @cached_property
    def readings(self) -> Readings:
        return self.measurements.readings_in(self.usable)

    @cached_property
    def meter_status(self) -> Ints:
        """By input row."""
        status = np.full(len(self.measurements), MeterStatus.UNUSED, dtype=np.int8)
        status[self.usable] = self.estimate.meter_status
        if len(rows := self.measurements.reports):
            status[rows] = self._report_status(self.measurements.readings.take(rows))
        return self.measurements.as_lead(status)

    @cached_property
    def reported_states(self) -> Floats:
        """For each `status` or `tap` reading, what the estimate takes that to be."""
        network, reports = self.network, self.measurements.readings.take(self.measurements.reports)
        branch, is_status = reports.element, reports.kind == Kind.STATUS
        states = np.where(is_status, network.in_service[branch], np.abs(network.tap[branch]))
        for row in np.flatnonzero(~is_status).tolist():
            if changer := network.tap_changers.get(int(branch[row])):
                states[row] = changer.nearest(network.tap[branch[row]])
        # Of a branch's several switches, one that is open leaves the others free to be closed.
        opened = np.isin(branch, branch[is_status & (reports.value == 0)])
        return np.where(is_status & opened & (states == 0), reports.value, states)

    def _report_status(self, reports: Readings) -> Ints:
        """Such a reading is bad if a finding overrules it, and suspect if one doubts it."""
        status = np.full(len(reports), MeterStatus.OK)
        for one in (one for one in self.estimate.findings if one.is_listed and not one.at_bus):
            kind = {Parameter.STATUS: Kind.STATUS, Parameter.IMPEDANCE: -1}.get(
                one.parameter, Kind.TAP
            )
            rows = (reports.element == one.element) & (reports.kind == kind)
            status[rows] = (
                MeterStatus.BAD if one.verdict == Verdict.CORRECTED else MeterStatus.SUSPECT
            )
        return status

    @cached_property
    def reason(self) -> Texts:
        """By input row: why it is unused, or ""."""
        reason = self.measurements.unused.astype(object)
        dropped = self.usable[self.estimate.meter_status == MeterStatus.UNUSED.value]
        reason[dropped] = "depends on an unobservable bus"
        return self.measurements.as_lead(reason)

    def of_kind(self, kind: Kind) -> Ints:
        """The positions in `readings` of this kind."""
        return np.flatnonzero(self.readings.kind == kind.value)  # an enum would widen the array

    @cached_property
    def set_aside(self) -> Bools:
        """One bad reading can make a whole loop `suspect`. Only those that the fit misses count."""
        readings, status = self.readings, self.estimate.meter_status
        aside = status == MeterStatus.BAD.value
        rows = np.flatnonzero(status == MeterStatus.SUSPECT.value)
        misfit = np.abs(readings.value[rows] - self.estimate.fitted[rows])
        aside[rows] = misfit > _MISSED * readings.sigma[rows]
        return np.asarray(aside)

    def metered(self, kind: Kind) -> tuple[Floats, Floats]:
        """One reading of this kind and its σ for each bus or branch; NaN where there is none."""
        if kind not in self._metered:
            meters = self.readings.take(self.of_kind(kind))
            count = self.network.n_buses if AT_BUS[kind] else self.network.n_branches
            value, sigma = self._metered[kind] = np.full(count, np.nan), np.full(count, np.nan)
            value[meters.element], sigma[meters.element] = meters.value, meters.sigma
            value.flags.writeable = sigma.flags.writeable = False
        return self._metered[kind]

    @cached_property
    def _metered(self) -> dict[Kind, tuple[Floats, Floats]]:
        return {}

    def by_row(self, values: Floats) -> Floats:
        """Spread one value for each reading over the input rows, with NaN in the unused ones."""
        if len(values) < len(self.measurements):
            spread = np.full(len(self.measurements), np.nan)
            spread[self.usable] = values
            values = self.measurements.as_lead(spread)
        return np.where(self.meter_status == MeterStatus.UNUSED.value, np.nan, values)

    @cached_property
    def as_given(self) -> tuple[Floats, Floats, Floats]:
        """By input row: the value, the estimate and the residual, in the row's own unit."""
        measurements, fitted = self.measurements, self.by_row(self.estimate.fitted)
        fitted[measurements.reports] = self.reported_states
        value, estimate, residual = measurements.as_given(fitted)
        angles = np.flatnonzero(IS_ANGLE.take(measurements.readings.kind))
        turned = wrapped(measurements.readings.value[angles] - fitted[angles])
        residual[angles] = measurements.unit[angles] * turned
        return value, estimate, residual

    def meter_names(self, rows: Ints) -> list[str]:
        """Such as "p_from at branch 7 (4 to 5)", after the user's own id if there is one."""
        meters, columns = self.measurements.readings.take(rows), self.measurements.columns
        names = self.names.meters(meters.kind, meters.element, with_ends=True)
        if {"type", "from_bus", "to_bus"} <= columns.keys():
            # A row that names a branch against the case's direction is held as its other end.
            for k, row in enumerate(rows.tolist()):
                kind, near, far = (columns[name][row] for name in ("type", "from_bus", "to_bus"))
                if near and not names[k].startswith(f"{kind} "):
                    names[k] = (
                        f"{kind} from bus {near} to bus {far} (branch {meters.element[k] + 1})"
                    )
        if self.measurements.terminal is not None:
            terminals = self.network.equipment.terminals
            for k, row in enumerate(self.measurements.terminal[rows].tolist()):
                if row >= 0 and self.network.equipment.device_of[row] >= 0:
                    names[k] += f" ({self.names.equipment(terminals[row])})"
        ids = columns.get("id", columns.get("tag"))
        if ids is None:
            return names
        return [
            name if i == "" else f"{i}: {name}" for i, name in zip(ids[rows], names, strict=True)
        ]

    def buses_with(self, status: BusStatus) -> Ints:
        return self.reported[self.estimate.bus_status[self.reported] == status]
