"""Simulated meter tables as a user would hold them: DataFrames in MW, Mvar, kA and degrees."""

from functools import cache

import pandas as pd

import dse
from dse.formats.meters.table import measurements_from_readings
from dse.grid.simulate import simulate
from dse.grid.simulation import BadData, Simulation

load = cache(dse.load_network)


def meter_table(case, bad_share=0.0, **spec):
    network = load(case)
    scan = simulate(network, Simulation(bad_data=BadData(share=bad_share), **spec))
    return pd.DataFrame(measurements_from_readings(network, scan.readings, "engineering").columns)


def solve(case, table, units="engineering", **settings):
    network = load(case) if isinstance(case, str) else case
    return dse.estimate(network, dse.read_measurements(table, network, units), **settings)
