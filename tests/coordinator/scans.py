"""Simulated scans, and the default method run on them in one process."""

from dataclasses import replace
from functools import cache

import numpy as np

from dse.formats.networks.load import load_network
from dse.grid.readings import AT_BUS, IS_INJECTION
from dse.grid.simulate import simulate
from dse.grid.simulation import BadData, Simulation
from dse.runs.session import Session
from dse.settings import Settings

case = cache(load_network)


def scan_of(network, share=0.0, model="gross", **spec):
    return simulate(network, Simulation(bad_data=BadData(share=share, model=model), **spec))


def solve(network, readings, areas=3, **settings):
    return Session(network, Settings(areas=areas, **settings)).solve(readings)


def changed(network, field, at, value):
    values = getattr(network, field).copy()
    values[at] = value
    return replace(network, **{field: values})


def bearing_on(network, readings, buses):
    """The readings at these buses, on their branches, and the injections beside them."""
    branches = np.flatnonzero(np.isin(network.from_bus, buses) | np.isin(network.to_bus, buses))
    beside = np.concatenate([network.from_bus[branches], network.to_bus[branches]])
    at_bus = np.isin(readings.element, buses) | (
        IS_INJECTION[readings.kind] & np.isin(readings.element, beside)
    )
    return np.where(AT_BUS[readings.kind], at_bus, np.isin(readings.element, branches))


def row(readings, kind, element):
    return int(np.flatnonzero((readings.kind == kind) & (readings.element == element))[0])


def with_errors(readings, errors):
    value = readings.value.copy()
    for (kind, element), error in errors.items():
        value[row(readings, kind, element)] += error
    return replace(readings, value=value)
