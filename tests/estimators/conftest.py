from dataclasses import replace

import numpy as np
import pytest

from dse.formats.networks.load import load_network
from dse.runs.session import Session
from dse.settings import Settings


@pytest.fixture(scope="session")
def ieee14():
    return load_network("case14")


@pytest.fixture(scope="session")
def ieee118():
    return load_network("case118")


@pytest.fixture(scope="session")
def solve():
    """A method's own estimate, and its outcome."""

    def run(network, readings, method, **settings):
        return Session(network, Settings(method=method, refine=False, **settings)).solve(readings)

    return run


@pytest.fixture(scope="session")
def awkward_grid(ieee14):
    """IEEE 14 with two couplers, Yd5 windings above buses 6 to 14, and bus 8 cut off."""
    impedance, tap, in_service = (
        ieee14.impedance.copy(),
        ieee14.tap.copy(),
        ieee14.in_service.copy(),
    )
    impedance[[6, 15]] = 0, 1e-8j
    tap[[7, 8, 9]] *= np.exp(1j * np.radians([150, 150, -210]))
    in_service[13] = False
    voltage = ieee14.dispatch.voltage * np.exp(-1j * np.radians(150) * (ieee14.bus_ids >= 6))
    dispatch = replace(ieee14.dispatch, voltage=voltage)
    return replace(ieee14, impedance=impedance, tap=tap, in_service=in_service, dispatch=dispatch)
