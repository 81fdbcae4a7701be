"""IEEE 118 as it truly is, read by meters, and models of it with one thing wrong."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dse.formats.meters.table import measurements_from_readings
from dse.grid.simulate import simulate
from dse.grid.simulation import BadData, Simulation
from tests.results.meter_tables import load

CASE = load("case118")
# Branch rows, from 0: a meshed line of 69 MW, one of two twin lines, and a transformer.
LINE, TWIN, TRANSFORMER = 3, 65, 35
SHUNT_BUS = 4  # a reactor of 40 Mvar


def changed(network, column, place, value):
    values = getattr(network, column).copy()
    values[place] = value
    return replace(network, **{column: values})


def opened(network, branch):
    return changed(network, "in_service", branch, False)


def metered(truth, bad_share=0.01, **spec):
    """The table of readings and the true voltages."""
    scan = simulate(truth, Simulation(bad_data=BadData(share=bad_share), **spec))
    table = pd.DataFrame(measurements_from_readings(truth, scan.readings, "engineering").columns)
    return table.assign(planted=scan.bad), scan.state[: truth.n_buses]


def findings(result):
    rows = result.model_errors
    return set(zip(rows.kind, rows.branch.fillna(rows.bus), rows.verdict, strict=True))


def deviations(result, truth):
    """By `ok` bus: the larger of its two errors, in its own standard deviations."""
    buses = result.buses
    turn = buses.va_deg - np.angle(truth, deg=True)
    angle = (turn - turn.median()).abs() / buses.va_std_deg.where(buses.va_std_deg > 0)
    return np.fmax((buses.vm - np.abs(truth)).abs() / buses.vm_std, angle)[buses.status == "ok"]


def assert_sound(result, truth, least_ok=0.95):
    assert (result.buses.status == "ok").mean() >= least_ok
    assert deviations(result, truth).max() < 5
    meters = result.measurements
    assert (meters.status[~meters.planted.astype(str).eq("True")] == "bad").sum() <= 1
